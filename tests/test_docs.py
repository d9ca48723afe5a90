"""Each page is run from top to bottom in an empty folder, as a reader would."""

import importlib
import re
import shlex
import shutil

import pytest
import qcodes
from commands import ROOT, call, call_json

from distimator.cli.dispatch import COMMANDS, _parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def commands(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("distimator ")
    ]


@each_page
def test_the_examples_run(page, tmp_path, monkeypatch):
    """A text block needs hardware or never ends, so its commands are only parsed."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(qcodes.config.core, "db_location", qcodes.config.core.db_location)
    monkeypatch.setattr(qcodes.station.Station, "default", None)
    names = {}
    for language, block in blocks(page):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language == "yaml" and (name := re.match(r"# (\S+\.yaml)\n", block)):
            (tmp_path / name[1]).write_text(block, "utf-8")
        for arguments in commands(block):
            assert _parser(arguments[0]).parse_args(arguments)
            if language == "sh":
                done = call(*arguments)
                assert done.code == 0, (arguments, done.out, done.err)


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_each_guide_is_one_page_and_the_readme_leads_to_every_page():
    readme, *pages = PAGES
    assert [page.name for page in pages if f"{page.name})" not in readme.read_text("utf-8")] == []
    guides = {page.name: page.read_text("utf-8") for page in pages if page.parent.name == "guides"}
    assert guides
    assert [name for name, text in guides.items() if len(text.split()) > 550] == []


def test_the_reference_lists_exactly_the_public_names_and_commands():
    sections = (ROOT / "docs/reference/python.md").read_text("utf-8").split("## `")[1:]
    assert len(sections) == 7
    for section in sections:
        names = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|(.*?)\|", section, re.MULTILINE)))
        assert sorted(names) == sorted(importlib.import_module(section.split("`")[0]).__all__)
    listed = (ROOT / "docs/reference/commands.md").read_text("utf-8")
    assert all(f"`{command}`" in listed for command in COMMANDS)


def test_the_reference_explains_every_key_of_a_result(tmp_path):
    (tmp_path / "counts.csv").write_text("both,z_only,x_only,neither\n710,45,159,85\n")
    result = call_json("analyze", tmp_path / "counts.csv", "--xx", "90,10", "--rounds", 1)
    listed = (ROOT / "docs/reference/commands.md").read_text("utf-8")
    assert [key for key in result if f"`{key}`" not in listed] == []


def test_the_first_guide_shows_what_its_first_run_prints(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (_, command), (_, shown), *_ = blocks(ROOT / "docs/guides/try-it.md")
    assert call(*commands(command)[0]).out.splitlines()[1:] == shown.splitlines()[1:]


def test_the_guide_to_tomography_quotes_the_advice_that_its_counts_give(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs/guides/find-what-to-turn.md"
    (_, counts), (_, readout), (_, command), *_ = blocks(page)
    exec(counts, {})
    (tmp_path / "readout.yaml").write_text(readout, "utf-8")
    advice = call_json(*commands(command)[0])["tomography"]["advice"]
    assert f"\n> {advice}\n" in page.read_text("utf-8")
