"""CI installs the wheel, so what can be imported there is what users get."""

import tomllib
from importlib import resources

from commands import ROOT


def test_every_module_template_and_style_sheet_is_installed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    packages = project["tool"]["setuptools"]["package-dir"]
    in_checkout = {path.parent.name for path in ROOT.glob("*/__init__.py")}
    assert set(packages.values()) == in_checkout
    missing = [
        f"{folder}/{path.relative_to(ROOT / folder)}"
        for package, folder in packages.items()
        for path in (ROOT / folder).rglob("[!.]*")
        if path.is_file() and path.suffix != ".pyc"
        if not resources.files(package).joinpath(*path.relative_to(ROOT / folder).parts).is_file()
    ]
    assert missing == []
