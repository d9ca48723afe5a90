"""A program written against a release keeps working. Additions pass; removals and changes fail."""

import json
from pathlib import Path

import pytest
from commands import needs
from surface import PARTS, REQUIRED, signature, surface
from surface_outputs import NULL

RELEASES = sorted(Path(__file__).parent.glob("*.jsonl"))
# Defaults that became None only so that "not given" can be told apart.
NONE_MEANS_THE_OLD_DEFAULT = {"drivers.Outcomes(x)", "storage.RunFile.batches(columns)"}


def broken_calls(name, old, new):
    """Yield each way in which a call that fitted the old signature fails or changes meaning."""
    now = {argument: (place, kind, default) for place, (argument, kind, default) in enumerate(new)}
    for place, (argument, kind, default) in enumerate(old):
        if argument not in now:
            yield f"{name} has lost {argument}"
            continue
        new_place, new_kind, new_default = now.pop(argument)
        if kind != "KEYWORD_ONLY" and (new_place, new_kind) != (place, kind):
            yield f"{name} has moved {argument}"
        if new_default == "None" and f"{name}({argument})" in NONE_MEANS_THE_OLD_DEFAULT:
            continue
        if default not in (REQUIRED, new_default) and (
            default != "optional" or new_default == REQUIRED
        ):
            yield f"{name}({argument}) had the default {default}, and is now {new_default}"
    yield from (f"{name} now needs {each}" for each in now if now[each][2] == REQUIRED)


def breaks(released, now):
    for name, old in released.items():
        new = now.get(name, "gone")
        if old == NULL and name in now:
            continue  # A key that was null promised only to be there.
        if isinstance(old, list) and isinstance(new, list):
            yield from broken_calls(name, old, new)
        elif old != new and not (new == "None" and name in NONE_MEANS_THE_OLD_DEFAULT):
            yield f"{name} was {old}, and is {new}"


@pytest.mark.parametrize("part", PARTS)
def test_all_that_was_released_is_still_there(part):
    if part == "swabian":
        needs("Swabian.TimeTagger")
    now = surface(part)
    pinned = set()
    for release in RELEASES:
        rows = map(json.loads, release.read_text("utf-8").splitlines())
        released = {name: value for its_part, name, value in rows if its_part == part}
        pinned.update(released)
        broken = list(breaks(released, now))
        assert not broken, "\n".join([f"since {release.stem}:", *broken])
    assert pinned


@pytest.mark.parametrize(
    ("new", "works"),
    [
        (lambda path, size=1, *, delta=0.01: 0, True),
        (lambda path="a", size=1, more=2, *, extra=3, delta=0.01: 0, True),
        (lambda path, size=1, delta=0.01: 0, True),
        (lambda file, size=1, *, delta=0.01: 0, False),
        (lambda path, more=2, size=1, *, delta=0.01: 0, False),
        (lambda path, *, size=1, delta=0.01: 0, False),
        (lambda path, size, *, delta=0.01: 0, False),
        (lambda path, size=1, *, delta=0.05: 0, False),
        (lambda path, size=1, *, delta=0.01, extra: 0, False),
        (lambda path, size=1: 0, False),
    ],
)
def test_only_a_change_that_breaks_a_caller_is_reported(new, works):
    old = {"f": signature(lambda path, size=1, *, delta=0.01: 0)}
    assert any(breaks(old, {"f": signature(new), "g": True})) != works
    assert any(breaks(old, {}))


def test_a_null_key_may_gain_a_value_but_no_key_may_go_or_lose_its_value():
    assert not any(breaks({"key": NULL}, {"key": "number"}))
    assert any(breaks({"key": NULL}, {}))
    assert any(breaks({"key": "number"}, {"key": NULL}))
