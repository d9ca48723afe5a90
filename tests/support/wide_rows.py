"""Rows of a lab's own circuits whose every bit follows from their ids, so that a slip shows."""

import numpy as np
from lab_circuits import OWN
from runs import unique
from scripted import Scripted

from distimator.drivers import Outcomes
from distimator.estimator import Catalogue

# The pairs and the bits of each are written out, so that they check the catalogue's too.
SHAPES = {
    "five-pair+x": (5, ("z", "x", "m2", "m3", "kept")),
    "cz": (2, ("z",)),
    "four-pair": (4, ("z", "x", "m2")),
    "double-zx": (3, ("z", "x")),
    "epl": (2, ("z",)),
}
BITS = ("z", "x", "m2", "m3", "kept")
REDEFINED = {"cz": OWN["ms"]}


def defined(*names):
    return {name: OWN[name] for name in names}


DEFINE = defined("cz", "four-pair", "five-pair")


def expected(ids, names=tuple(SHAPES)):
    """The circuits take turns."""
    ids = np.array(ids, np.int64)
    circuits = [names[each % len(names)] for each in ids]
    table = {"id": ids, "circuit": circuits, "time_ps": 10 * ids}
    table["frame"] = ids * 51 % np.array([4 ** SHAPES[each][0] for each in circuits], np.int64)
    for place, bit in enumerate(BITS):
        table[bit] = (ids // 5 >> place & 1) * [bit in SHAPES[each][1] for each in circuits]
    return table


def wide_rows(ids, names=tuple(SHAPES), define=DEFINE, **more):
    catalogue = Catalogue.of(define)
    table = expected(ids, names) | more
    unused = set(BITS) - set(catalogue.row_columns)
    return Outcomes(**{name: table[name] for name in table if name not in unused}, define=catalogue)


def defining(define, *batches):
    return Scripted(unique("node"), batches, define=define)


def is_as_made(table, catalogue, ids, names=tuple(SHAPES), prefix=""):
    """Compare one node's columns. A bit that has no column must be one that no trial measures."""
    made = expected(ids, names)
    assert [catalogue[number].name for number in table["circuit"]] == made.pop("circuit")
    present = table.dtype.names if isinstance(table, np.ndarray) else table
    for name, column in made.items():
        stored = name if name in ("id", "frame") else prefix + name
        assert np.array_equal(table[stored], column) if stored in present else not column.any(), (
            name
        )
    return True


def holds(run, ids, names=tuple(SHAPES)):
    (table,) = run.batches()
    return all(is_as_made(table, run.catalogue, ids, names, side) for side in ("alice_", "bob_"))
