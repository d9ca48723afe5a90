"""Checks the simulator's settings, which come as plain data from station files and scripts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distimator.core import BELL_STATES, InputError, checks
from distimator.estimator import (
    Catalogue,
    Define,
    Noise,
    bell_index,
    checked_weights,
    circuit_shares,
)

from .density_matrix import Matrix, bell_mixture, rotated, single_click_pair

DEFAULT_Q = (0.88, 0.02, 0.05, 0.05)
_PSI_PLUS, _PSI_MINUS = bell_index("psi+"), bell_index("psi-")


def trial_number(name: str, value: Any, low: int = 0) -> int:
    """Return a trial's id or a number of trials. A fraction is cut off."""
    checks.number(name, value, low, 2**64 - 1)
    return int(value)


def with_catalogue(source: Mapping[str, Any] | None, define: Define) -> dict[str, Any]:
    """Return a source's arguments with its own circuits and its detector's, read once for all."""
    settings = dict(source or {})
    return settings | {"define": Catalogue.of(define).joined(Catalogue.of(settings.get("define")))}


def recorded(source: Mapping[str, Any]) -> dict[str, Any]:
    """Return a source's arguments for the run file, where a resume compares them.

    A ``Noise`` object is saved as its text, and released runs must go on matching that. But the
    text leaves out later calibrations, so those are written out. Of ``define``, it saves the
    definitions that the mix uses, since neither their file nor any others change the trials.
    """
    settings = dict(source)
    noise = settings.get("noise")
    if isinstance(noise, Noise) and noise.later:
        settings["noise"] = noise.to_dict()
    catalogue = Catalogue.of(settings.pop("define", None))
    if catalogue.own and (mix := settings.get("circuits")):
        used = Catalogue().with_circuits(map(catalogue.named, circuit_shares(mix, catalogue)))
        if used.own:
            settings["define"] = used.to_dict()
    return settings


def starting_pair(
    q: Sequence[float] | None,
    density_matrix: ArrayLike | None,
    single_click: float | None,
    coherence: float,
) -> Matrix:
    """Return the source's first state, relative to the heralded one, which is written as Φ+."""
    ways = {"q": q, "density_matrix": density_matrix, "single_click": single_click}
    given = [name for name, value in ways.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"give the source either `{given[0]}` or `{given[1]}`, not both")
    coherence = checks.number("coherence", coherence, 0, 1)
    if single_click is not None:
        bright = checks.number("single_click", single_click, 0, 1)
        return rotated(single_click_pair(bright, coherence), _PSI_PLUS)
    if coherence != 1:
        raise InputError("`coherence` is that of a single-click source; give `single_click` too")
    if density_matrix is not None:
        return _checked_matrix(density_matrix)
    return bell_mixture(checked_weights(DEFAULT_Q if q is None else q))


def single_click_state(state: str, heralds: Sequence[str]) -> int:
    """Return the state to XOR onto a single-click source's heralds. Each must give Ψ+ or Ψ-.

    The Pauli operator that made a Φ state of the pair would also turn its |00> into |01>.
    """
    index = bell_index(state)
    if not heralds and state == "phi+":  # This is the default, which stands for no choice.
        return _PSI_PLUS
    for herald in heralds or ["phi+"]:
        if (made := bell_index(herald) ^ index) not in (_PSI_PLUS, _PSI_MINUS):
            cause = f"the herald {herald} on top of the state {state}" if heralds else "its state"
            raise InputError(
                f"a `single_click` source makes psi+ or psi-, but {cause} is {BELL_STATES[made]}. "
                "Name those either as the state and target, or in `heralds`, and not in both"
            )
    return index


def _checked_matrix(values: ArrayLike) -> Matrix:
    try:
        matrix = np.array(values).astype(complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"the density matrix must hold numbers: {error}") from error
    if matrix.shape != (4, 4):
        raise InputError(f"the density matrix must be 4×4, got shape {matrix.shape}")
    if not np.allclose(matrix, matrix.conj().T, atol=1e-6):
        raise InputError("the density matrix must be Hermitian")
    if abs(matrix.trace() - 1) > 1e-6:
        raise InputError(f"the density matrix must have trace 1, got {matrix.trace().real:.8g}")
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-6:
        raise InputError(f"the density matrix has a negative eigenvalue, {lowest:.3g}")
    return matrix
