"""What docs/architecture.md and docs/python.md say about names."""

import ast
import importlib
import inspect
import re
from collections import defaultdict

from commands import ROOT

PACKAGES = [path.parent for path in sorted(ROOT.glob("*/__init__.py"))]
OPAQUE = {
    "Noise": {"NodeNoise"},
    "Tally": {"MeanSums"},
    "Histogram.cells": {"Cells"},
    **{name: {"Evidence", "Settings"} for name in ("Estimate", "RunEstimate")},  # in `_source`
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
