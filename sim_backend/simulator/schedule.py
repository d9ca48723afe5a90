"""Which state the source makes at each trial."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distimator.core import InputError, checks, equal_rows
from distimator.estimator import checked_weights

from .density_matrix import Matrix, bell_mixture, with_phase
from .sampling import PHASE_STREAM, random_words, uniform
from .settings import trial_number

_RAMP_STEPS = 32
_PHASE_STEPS = 64


class Schedule:
    """Numbers the few states that a run passes through. :class:`Source` gives the arguments."""

    def __init__(
        self,
        first: Matrix,
        *,
        changes: Sequence[Mapping[str, Any]],
        repeat_every: int | None,
        phase_rad: float,
        wander_over: int | None,
        seed: int,
    ) -> None:
        starts, self._pairs = zip(*_stages(first, changes), strict=True)
        self._starts = np.array(starts, np.uint64)
        self._period = (
            None if repeat_every is None else trial_number("repeat_every", repeat_every, 1)
        )
        self._wander = None if wander_over is None else trial_number("wander_over", wander_over, 1)
        self._phase_rad = checks.number("phase_rad", phase_rad)
        self._seed = seed
        if self._period and not (changes and starts[-1] <= self._period):
            raise InputError(f"`repeat_every` needs `changes`, to end by trial {self._period}")

    def states(self, start: int, count: int) -> Iterator[tuple[int, slice | NDArray[np.intp]]]:
        """Yield each state that occurs in ``count`` trials from ``start``, with its rows."""
        if not self._period and not self._wander and start >= self._starts[-1]:
            yield (len(self._starts) - 1) * _PHASE_STEPS, slice(count)
        elif count:
            ids = np.arange(count, dtype=np.uint64) + np.uint64(start)
            places = ids % np.uint64(self._period) if self._period else ids
            states = (np.searchsorted(self._starts, places, side="right") - 1) * _PHASE_STEPS
            if self._wander:
                states += self._wandered(ids, self._wander)
            yield from equal_rows(states)

    def pair(self, state: int) -> Matrix:
        """Return the density matrix of a state that :meth:`states` gave."""
        stage, step = divmod(state, _PHASE_STEPS)
        return with_phase(self._pairs[stage], self._phase_rad + math.tau * step / _PHASE_STEPS)

    def _wandered(self, ids: NDArray[np.uint64], stretch: int) -> NDArray[np.intp]:
        """Return the phase in steps. It glides the short way from one random angle to the next."""
        knots, past = np.divmod(ids, np.uint64(stretch))
        first, knot = int(knots[0]), (knots - knots[0]).astype(np.intp)
        turns = uniform(random_words(self._seed, PHASE_STREAM, first, int(knot[-1]) + 2))
        glides = (np.diff(turns) + 0.5) % 1 - 0.5
        steps: NDArray[np.float64] = (turns[knot] + glides[knot] * past / stretch) * _PHASE_STEPS
        return np.rint(steps).astype(np.intp) % _PHASE_STEPS


def _stages(first: Matrix, changes: Sequence[Mapping[str, Any]]) -> list[tuple[int, Matrix]]:
    """List each first id with the state that holds from there. A ramp is many small steps."""
    stages = [(0, first)]
    for change in changes:
        if not isinstance(change, Mapping) or set(change) - {"end"} != {"start", "q"}:
            raise InputError(f"a change has the keys start, q and perhaps end, got {change!r}")
        start, end = (
            trial_number(key, change.get(key, change["start"])) for key in ("start", "end")
        )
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
