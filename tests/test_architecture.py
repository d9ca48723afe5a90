"""What docs/architecture.md and docs/reference/python.md say about names."""

import ast
import doctest
import graphlib
import importlib
import inspect
import re
from collections import defaultdict
from pathlib import Path

from commands import ROOT

from distimator.estimator.results.alarms import RULES

PACKAGES = [path.parent for path in sorted(ROOT.glob("*/__init__.py"))]
WITH_A_CATALOGUE = [
    *("Header", "Histogram", "Recorder.catalogue", "RunFile.catalogue", "RunFile.define"),
    *(f"Outcomes.{name}" for name in ("catalogue", "under", "fits")),
    *(f"CoincidenceChannel.{name}" for name in ("catalogue", "known_circuits", "use_catalogue")),
]
OPAQUE = {
    "Noise": {"NodeNoise", "Decay"},
    "Tally": {"MeanSums", "Stratified"},
    **{name: {"Catalogue"} for name in WITH_A_CATALOGUE},
    "CoincidenceChannel.check_carries": {"Circuit"},
    "Histogram.cells": {"Cells"},
    **{name: {"Grounds"} for name in ("Estimate", "RunEstimate")},  # in `_source`
}


def public_names():
    for folder in PACKAGES:
        if folder.name != "core":
            module = importlib.import_module(f"distimator.{folder.name}")
            yield from ((name, getattr(module, name)) for name in module.__all__)


def public_signatures():
    for name, value in public_names():
        members = vars(value) if inspect.isclass(value) else {}
        for member, each in [("", value), *members.items()]:
            each = getattr(each, "fget", None) or getattr(each, "__func__", each)
            own = inspect.isclass(each) and inspect.isfunction(each.__init__)
            if (own or inspect.isfunction(each)) and not member.startswith("_"):
                yield f"{name}.{member}".rstrip("."), str(inspect.signature(each))


def test_the_types_in_public_signatures_are_public():
    public = {name for name, _ in public_names()}
    hidden = {
        name: types
        for name, signature in public_signatures()
        if (types := set(re.findall(r"distimator\.[\w.]+\.(\w+)", signature)) - public)
    }
    assert hidden == OPAQUE


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for file in (file for folder in PACKAGES for file in folder.rglob("*.py")):
        for node in ast.parse(file.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(file)
    assert "Estimate" in homes
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}


def source_trees():
    for file in (file for folder in PACKAGES for file in folder.rglob("*.py")):
        yield file.relative_to(ROOT), ast.parse(file.read_text("utf-8"))


def test_only_the_table_of_alarms_knows_what_a_code_means():
    """Any other file may raise an alarm by its code, but not look for one."""
    looking = (ast.Compare, ast.Set, ast.Tuple, ast.List, ast.Subscript)
    found = {
        (file.as_posix(), each.value)
        for file, tree in source_trees()
        for node in ast.walk(tree)
        if isinstance(node, looking)
        for each in ast.iter_child_nodes(node)
        if isinstance(each, ast.Constant) and each.value in RULES
    }
    # A count of rows and an episode of the recorder share these names with their alarms.
    assert {each for each in found if each[1] not in ("unmatched", "silent_node")} == set()


def test_no_modules_import_each_other_in_a_circle():
    """Late imports and those for type checkers count too."""
    imports = {}
    for file, tree in source_trees():
        relative = [n for n in ast.walk(tree) if isinstance(n, ast.ImportFrom) and n.level]
        imports[file.with_suffix("")] = {
            file.parents[node.level - 1].joinpath(
                *filter(None, [*(node.module or "").split("."), name])
            )
            for node in relative
            for name in ("", *(each.name for each in node.names))
        }
    assert any(each in imports for each in imports[Path("estimator/tally")])
    graphlib.TopologicalSorter(imports).prepare()


def test_the_examples_in_docstrings_run():
    files = [file for file, _ in source_trees() if ">>>" in (ROOT / file).read_text("utf-8")]
    modules = [".".join(("distimator", *file.with_suffix("").parts)) for file in files]
    results = [doctest.testmod(importlib.import_module(each)) for each in modules]
    assert len(results) >= 10
    assert [each for each, result in zip(modules, results, strict=True) if result.failed] == []
