"""Our own circuits, as a lab would define them. docs/reference/circuits.md describes them.

Each turns its kept pair back, so that this is stated in the basis of the input.
"""

from typing import NamedTuple

from .circuit import Circuit
from .defining import read_definition


class _Entry(NamedTuple):
    """Files hold the numbers, so they never change. NAME+x and NAME+y follow NAME+z."""

    number: int
    number_with_z: int | None
    pairs: int
    alice: str
    bob: str | None = None
    keep: tuple[str, ...] | None = None


_ENTRIES = {
    "double-zx": _Entry(0, 12, 3, "CX 0 1 2 1; M 1; MX 2"),
    "double-zy": _Entry(1, 15, 3, "S_DAG 0 1 2; CX 0 1 2 1; M 1; MX 2; S 0"),
    "double-xz": _Entry(2, 18, 3, "H 0 1 2; CX 0 1 2 1; M 1; MX 2; H 0"),
    "double-xy": _Entry(3, 21, 3, "H 0 1 2; S_DAG 0 1 2; CX 0 1 2 1; M 1; MX 2; S 0; H 0"),
    "double-yz": _Entry(4, 24, 3, "S_DAG 0 1 2; H 0 1 2; CX 0 1 2 1; M 1; MX 2; H 0; S 0"),
    "double-yx": _Entry(5, 27, 3, "SQRT_X 0 1 2; CX 0 1 2 1; M 1; MX 2; SQRT_X_DAG 0"),
    "single-z": _Entry(6, 30, 2, "CX 0 1; M 1"),
    "single-x": _Entry(7, 33, 2, "H 0 1; CX 0 1; M 1; H 0"),
    "single-y": _Entry(8, 36, 2, "SQRT_X 0 1; CX 0 1; M 1; SQRT_X_DAG 0"),
    "direct-z": _Entry(9, None, 1, "M 0"),
    "direct-x": _Entry(10, None, 1, "MX 0"),
    "direct-y": _Entry(11, None, 1, "MY 0"),
    "epl": _Entry(39, 40, 2, "CX 0 1; M 1", keep=("11",)),
    "direct-xy": _Entry(43, None, 1, "MX 0", bob="MY 0"),
    "direct-xz": _Entry(44, None, 1, "MX 0", bob="M 0"),
    "direct-yx": _Entry(45, None, 1, "MY 0", bob="MX 0"),
    "direct-yz": _Entry(46, None, 1, "MY 0", bob="M 0"),
    "direct-zx": _Entry(47, None, 1, "M 0", bob="MX 0"),
    "direct-zy": _Entry(48, None, 1, "M 0", bob="MY 0"),
}

OTHER_NAMES = {"direct-zz": "direct-z", "direct-xx": "direct-x", "direct-yy": "direct-y"}

SHORTHANDS = {
    "direct": ("direct-z", "direct-x", "direct-y"),
    "single": ("single-z", "single-x", "single-y"),
    "tomography": tuple(name for name, entry in _ENTRIES.items() if entry.pairs == 1),
}
"""In a mix, each of these stands for several circuits in equal parts."""


def _numbered() -> dict[int, Circuit]:
    circuits = {}
    for name, entry in _ENTRIES.items():
        text = entry.alice.replace("; ", "\n")
        definition = read_definition(
            {"pairs": entry.pairs, "alice": text, "bob": entry.bob, "keep": entry.keep}
        )
        circuit = Circuit(name=name, definition=definition, rank=entry.number)
        circuits[entry.number] = circuit
        if entry.number_with_z is not None:
            circuits |= dict(enumerate(circuit.measuring_kept(), entry.number_with_z))
    return dict(sorted(circuits.items()))


NUMBERED = _numbered()
