"""Reads an entry of a file of circuits, and refuses one from which no bound could be proven."""

from collections.abc import Mapping
from typing import Any

from distimator.core import CHECK_BITS, MOST_PAIRS, SIDES, InputError

from .circuit import Definition
from .steps import BASES, read_steps

_KEYS = ("pairs", "alice", "bob", "keep")


def read_definition(entry: object) -> Definition:
    """Read ``pairs``, ``alice``, ``bob`` and ``keep``, as in docs/reference/circuits.md."""
    if not isinstance(entry, Mapping):
        raise InputError(f"it must be a mapping with keys from {', '.join(_KEYS)}")
    for key in entry:
        if key not in _KEYS:
            raise InputError(f"unknown key {str(key)[:40]!r}; use {', '.join(_KEYS)}")
    pairs = _read_pairs(entry.get("pairs"))
    given = [side for side in SIDES if side == "alice" or entry.get(side) is not None]
    steps = {side: read_steps(entry.get(side), pairs, side) for side in given}
    checks = sum(1 for step in steps["alice"] if step.basis)
    if not checks:
        raise InputError("alice measures nothing; add a line such as M 1")
    definition = Definition(
        pairs=pairs,
        alice=steps["alice"],
        bob=steps.get("bob"),
        keep=None if entry.get("keep") is None else _read_keep(entry["keep"], checks),
        texts=tuple(entry[side] for side in given),
    )
    _check_the_checks(definition)
    _check_the_kept_pair(definition)
    return definition


def _read_pairs(given: Any) -> int:
    if isinstance(given, bool) or given not in range(1, MOST_PAIRS + 1):
        too_large = "it is too large: " if isinstance(given, int) and given > MOST_PAIRS else ""
        raise InputError(
            f"{too_large}the line 'pairs: {str(given)[:20]}' must give 1 to {MOST_PAIRS} pairs"
        )
    return int(given)


def _read_keep(given: object, checks: int) -> frozenset[str]:
    listed = given if isinstance(given, list | tuple | set | frozenset) else [given]
    # YAML reads 11 as a number. One with a leading 0 comes out too short, and is refused.
    outcomes = ["".join(str(each).split()) for each in listed]
    wrong = [each for each in outcomes if len(each) != 2 * checks or set(each) - {"0", "1"}]
    if wrong or not outcomes:
        raise InputError(
            f"keep must list raw outcomes in quotes, each with Alice's bits and then Bob's, as in "
            f'["{"1" * 2 * checks}"]; got {str(wrong[0] if wrong else given)[:40]!r}'
        )
    return frozenset(outcomes)


def _comes_back_alike(definition: Definition, mask: int, kept_axis: int | None) -> bool:
    """Whether perfect pairs give this agreement for certain. Otherwise it is a fair coin."""
    alice, bob = (definition.pushed_back(side, mask, kept_axis).pauli for side in SIDES)
    return alice in (bob, -bob)


def _check_the_checks(definition: Definition) -> None:
    """If each check comes back alike at both nodes, then so does every product of them."""
    alice, bob = (definition.measurements(side) for side in SIDES)
    if len(alice) != len(bob):
        unpaired = max(alice, bob, key=len)[min(len(alice), len(bob))]
        raise InputError(f"{unpaired.line} has a measurement that the other node lacks")
    if definition.pairs == 1:
        return  # A single pair may be measured in any two bases, as a setting of tomography.
    for place, (hers, his) in enumerate(zip(alice, bob, strict=True)):
        if not _comes_back_alike(definition, 1 << place, None):
            raise InputError(
                f"perfect pairs would fail the check {CHECK_BITS[place]} at random, which is "
                f"{hers.line} and {his.line}. Bob's gates must be the complex conjugates of "
                "Alice's, up to Pauli gates; leave bob out to get those"
            )


def _check_the_kept_pair(definition: Definition) -> None:
    measuring = [
        step for side in SIDES for step in definition.measurements(side) if step.qubits == (0,)
    ]
    if len(measuring) == 1:
        raise InputError(f"{measuring[0].line} measures pair 0, which the other node keeps")
    if measuring and definition.keep is not None:
        raise InputError(f"keep has no pair to keep, since {measuring[0].line} measures pair 0")
    if measuring:
        return
    for axis, basis in enumerate(BASES):
        if not _comes_back_alike(definition, 0, axis):
            steps = [step for side in SIDES for step in definition.steps(side) if 0 in step.qubits]
            raise InputError(
                f"perfect pairs would leave pair 0 in no Bell state, as its {basis.upper() * 2} "
                f"would be random after {steps[-1].line}. Bob's gates must be the complex "
                "conjugates of Alice's, up to Pauli gates; leave bob out to get those"
            )
