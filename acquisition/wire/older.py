"""Which rows a recorder of protocol version 1 or 2 may be given."""

import numpy as np
from numpy.typing import NDArray

from distimator.core import NO_CIRCUIT, InputError
from distimator.drivers import Outcomes
from distimator.estimator import BUILT_IN

_CIRCUITS_KNOWN_IN = {1: 1, 2: 39}  # Version 1 names none, and takes every row for double-zx.


def readable_in(version: int, rows: Outcomes) -> Outcomes:
    """Return the rows up to the first that this version would misread. Refuse to begin there."""
    if version not in _CIRCUITS_KNOWN_IN:
        return rows
    if (readable := _readable(version, rows)).all():
        return rows.under(BUILT_IN)
    if stop := int(readable.argmin()):
        return Outcomes.concatenate([rows[:stop], Outcomes(lost=rows.lost)]).under(BUILT_IN)
    what = "has the further bits or heralds of a lab's own circuit"
    if rows.circuit[0] != NO_CIRCUIT:
        what = f"is of the circuit {rows.catalogue[rows.circuit[0]].name}"
    release = "0.2 or later" if _readable(2, rows)[0] else "later than 0.2"
    raise InputError(
        f"its next row {what}, which version {version} of the protocol cannot carry; record with "
        f"distimator {release}"
    )


def _readable(version: int, rows: Outcomes) -> NDArray[np.bool_]:
    is_unnamed = rows.circuit == NO_CIRCUIT
    is_known = rows.circuit < _CIRCUITS_KNOWN_IN[version]
    readable: NDArray[np.bool_] = (is_unnamed | is_known) & rows.fits(BUILT_IN)
    return readable
