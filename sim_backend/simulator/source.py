"""A simulated source of Bell pairs, and the bits that double selection makes of them."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import InputError
from distimator.estimator import Noise, bell_index, checked_weights

from .density_matrix import Matrix, bell_mixture, outcome_probabilities, rotated

DEFAULT_Q = (0.88, 0.02, 0.05, 0.05)
_RAMP_STEPS = 32
_BUCKET_BITS = 16
_UNDECIDED = 0xFFFF


def random_words(seed: int, stream: int, start: int, count: int) -> NDArray[np.uint64]:
    """Return one random word for each id from ``start``, the same however the ids are batched."""
    generator = np.random.PCG64([seed, stream])
    generator.advance(start)
    return generator.random_raw(count)


class Source:
    """Gives triplet i the same bits in every process that has the same settings.

    Args:
        q: The pairs' weights, relative to the heralded state.
        density_matrix: Any two-qubit state, in place of ``q``. Entries may be text like "0.1j".
        state: The Bell state that the source really makes. It is XORed onto every herald.
        heralds: The Bell states that a pair may be heralded as, all equally likely.
        changes: Each ``{"start": id, "q": [...]}`` is a step; with ``"end": id`` it is a ramp.
        noise: The apparatus, as in a noise file. An interval counts as its middle.
        seed: Chooses the run.
    """

    def __init__(
        self,
        *,
        q: Sequence[float] | None = None,
        density_matrix: ArrayLike | None = None,
        state: str = "phi+",
        heralds: Sequence[str] = (),
        changes: Sequence[Mapping[str, Any]] = (),
        noise: Noise | Mapping[str, Any] | None = None,
        seed: int = 0,
    ) -> None:
        if q is not None and density_matrix is not None:
            raise InputError("give the source either q or a density matrix, not both")
        if seed < 0:
            raise InputError(f"the seed cannot be negative, got {seed}")
        self.seed = seed
        self.heralded = bool(heralds)
        self._noise = noise if isinstance(noise, Noise) else Noise.from_dict(noise)
        self._state = bell_index(state)
        self._heralds = [bell_index(herald) for herald in heralds] or [0]
        if density_matrix is None:
            first = bell_mixture(checked_weights(DEFAULT_Q if q is None else q))
        else:
            first = _checked_matrix(density_matrix)
        self._stages = _stages(first, changes)
        self._sampler: tuple[int, _Sampler] | None = None

    def sample(self, side: str, start: int, count: int) -> dict[str, NDArray[np.uint8]]:
        """Return one node's columns ``z``, ``x`` and ``frame`` for ``count`` ids from ``start``."""
        words = random_words(self.seed, 0, start, count)
        codes = np.empty(count, np.uint16)
        ends = [first for first, _ in self._stages[1:]] + [start + count]
        for stage, ((first, pair), end) in enumerate(zip(self._stages, ends, strict=True)):
            part = slice(max(first - start, 0), max(end - start, 0))
            if words[part].size:
                if self._sampler is None or self._sampler[0] != stage:
                    self._sampler = stage, _Sampler(self._joint(pair))
                codes[part] = self._sampler[1].draw(words[part])
        bits = codes.astype(np.uint8)
        z, x = (8, 4) if side == "alice" else (2, 1)
        return {
            "z": ((bits & z) > 0).view(np.uint8),
            "x": ((bits & x) > 0).view(np.uint8),
            "frame": (codes >> 4).astype(np.uint8),
        }

    def _joint(self, pair: Matrix) -> NDArray[np.float64]:
        """Return the probability of each code, 16 × frame + outcome."""
        joint = np.zeros((64, 16))
        for heralds in itertools.product(self._heralds, repeat=3):
            pairs = [rotated(pair, herald ^ self._state) for herald in heralds]
            frame = heralds[0] + 4 * heralds[1] + 16 * heralds[2]
            joint[frame] += outcome_probabilities(pairs, self._noise)
        return joint.ravel()


class _Sampler:
    """Inverts a distribution by table. Only words in a bucket that holds an edge are searched."""

    def __init__(self, probabilities: NDArray[np.float64]) -> None:
        cumulative = probabilities.cumsum()
        self._edges = cumulative / cumulative[-1]
        bounds = self._search(np.arange(2**_BUCKET_BITS + 1) / 2**_BUCKET_BITS)
        self._table = np.where(bounds[:-1] == bounds[1:], bounds[:-1], _UNDECIDED).astype(np.uint16)

    def draw(self, words: NDArray[np.uint64]) -> NDArray[np.uint16]:
        codes = self._table.take((words >> (64 - _BUCKET_BITS)).view(np.int64))
        undecided = np.flatnonzero(codes == _UNDECIDED)
        codes[undecided] = self._search((words[undecided] >> 11) / 2**53)
        return codes

    def _search(self, uniform: NDArray[np.floating]) -> NDArray[np.intp]:
        return np.searchsorted(self._edges, uniform, side="right")


def _stages(first: Matrix, changes: Sequence[Mapping[str, Any]]) -> list[tuple[int, Matrix]]:
    """List each first id with the state that holds from there. A ramp is many small steps."""
    stages = [(0, first)]
    for change in changes:
        if not {"start", "q"} <= set(change) <= {"start", "end", "q"}:
            raise InputError(f"a change has the keys start, q and perhaps end, got {dict(change)}")
        start, end = int(change["start"]), int(change.get("end", change["start"]))
        if not stages[-1][0] <= start <= end:
            raise InputError(f"changes must follow one another in order of id, got {dict(change)}")
        old, new = stages[-1][1], bell_mixture(checked_weights(change["q"]))
        if end > start:
            for step in range(_RAMP_STEPS):
                part = (step + 0.5) / _RAMP_STEPS
                stages.append(
                    (start + (end - start) * step // _RAMP_STEPS, old + part * (new - old))
                )
        stages.append((end, new))
    return stages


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
