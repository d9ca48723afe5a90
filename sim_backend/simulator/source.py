"""A simulated source of Bell pairs, and the bits that the circuits make of them."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import InputError, checks
from distimator.estimator import Noise, bell_index, checked_weights, circuit_number, circuit_shares

from .density_matrix import Experiment, Matrix, bell_mixture, rotated, with_phase
from .sampling import OUTCOME_STREAM, Sampler, random_words
from .schedule import Schedule
from .settings import checked_matrix

DEFAULT_Q = (0.88, 0.02, 0.05, 0.05)
_SAMPLER_BYTES = 64 << 20
# A trial is drawn as one code. These are the positions in it of Alice's bits and of Bob's. Their
# order decides which bits a seed gives, and a simulated run resumes from its seed.
_BIT_SHIFTS = {"z": (5, 3), "x": (4, 2), "kept": (1, 0)}
_FRAME_SHIFT, _CIRCUIT_SHIFT = 6, 12


class Source:
    """Gives trial i the same bits in every process that has the same settings.

    Args:
        q: The pairs' weights, relative to the heralded state.
        density_matrix: Any two-qubit state, in place of ``q``. Entries may be text like "0.1j".
        state: The Bell state that the source really makes. It is XORed onto every herald.
        heralds: The Bell states that a pair may be heralded as, all equally likely.
        changes: Each ``{"start": id, "q": [...]}`` is a step; with ``"end": id`` it is a ramp.
        noise: The apparatus, as in a noise file. An interval counts as its middle.
        seed: Chooses the run.
        circuits: A mix such as ``"double-zx:9,direct:1"``, or a share for each name. Each trial's
            circuit is drawn at random. Without it, all are ``double-zx`` and the rows name none.
        repeat_every: The source starts again, with its ``changes``, after this many trials.
        phase_rad: A phase on Alice's half of every pair. At π, Φ+ has become Φ-.
        common_phase_rad: The standard deviation of a further phase, which is drawn for each trial
            and shared by its pairs. 10 is as good as no lock at all.
        wander_over: The phase glides to a new random angle in the course of this many trials.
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
        circuits: str | Mapping[str, float] | None = None,
        repeat_every: int | None = None,
        phase_rad: float = 0.0,
        common_phase_rad: float = 0.0,
        wander_over: int | None = None,
    ) -> None:
        if q is not None and density_matrix is not None:
            raise InputError("give the source either `q` or `density_matrix`, not both")
        seed = checks.whole("seed", seed)
        if heralds and isinstance(heralds, str):
            raise InputError(f"`heralds` must be a list of Bell states, got {heralds!r}")
        self.seed = seed
        self.heralded = bool(heralds)
        self.circuits = None if circuits is None else circuit_shares(circuits)
        self._noise = noise if isinstance(noise, Noise) else Noise.from_dict(noise)
        self._state = bell_index(state)
        self._heralds, repeats = np.unique(
            [bell_index(herald) for herald in heralds] or [0], return_counts=True
        )
        self._herald_shares = repeats / repeats.sum()
        self._common_phase_rad = checks.number("common_phase_rad", common_phase_rad, 0, 1e6)
        if density_matrix is None:
            first = bell_mixture(checked_weights(DEFAULT_Q if q is None else q))
        else:
            first = checked_matrix(density_matrix)
        self._schedule = Schedule(
            first,
            changes=changes,
            repeat_every=repeat_every,
            phase_rad=phase_rad,
            wander_over=wander_over,
            seed=seed,
        )
        self._samplers: dict[int, Sampler] = {}

    def sample(self, side: str, start: int, count: int) -> dict[str, NDArray[np.uint8]]:
        """Return one node's columns ``z``, ``x`` and ``frame`` for ``count`` ids from ``start``.

        A source that was given ``circuits`` adds the columns ``kept`` and ``circuit``.
        """
        own = checks.side_index(side)
        words = random_words(self.seed, OUTCOME_STREAM, start, count)
        codes = np.empty(count, np.int32)
        for state, rows in self._schedule.states(start, count):
            if state not in self._samplers:
                if sum(each.nbytes for each in self._samplers.values()) > _SAMPLER_BYTES:
                    self._samplers.clear()
                self._samplers[state] = self._sampler(self._schedule.pair(state))
            codes[rows] = self._samplers[state].draw(words[rows])
        bits = codes.astype(np.uint8)
        names = ("z", "x", "kept") if self.circuits else ("z", "x")
        columns = {name: (bits & 1 << _BIT_SHIFTS[name][own] > 0).view(np.uint8) for name in names}
        columns["frame"] = (codes >> _FRAME_SHIFT & 63).astype(np.uint8)
        if self.circuits:
            columns["circuit"] = (codes >> _CIRCUIT_SHIFT).astype(np.uint8)
        return columns

    def mean_q(self, start: int, count: int) -> tuple[float, ...]:
        """Return the true weights of a pair, averaged over ``count`` trials from id ``start``.

        Like ``q``, they are relative to the heralded state, before any noise of the apparatus.
        """
        if count < 1:
            raise InputError(f"a mean needs at least one trial, got {count}")
        total = np.zeros((4, 4), complex)
        for state, rows in self._schedule.states(start, count):
            trials = count if isinstance(rows, slice) else len(rows)
            total += trials * self._schedule.pair(state)
        flipped = -np.expm1(-(self._common_phase_rad**2) / 2) / 2
        total += flipped * (with_phase(total, math.pi) - total)
        bell_states = map(bell_mixture, np.eye(4).tolist())
        return tuple(float((bell @ total).trace().real) / count for bell in bell_states)

    @cached_property
    def _experiments(self) -> list[tuple[int, float, Experiment]]:
        return [
            (circuit_number(name), share, Experiment(name, self._noise, self._common_phase_rad))
            for name, share in (self.circuits or {"double-zx": 1.0}).items()
        ]

    def _sampler(self, pair: Matrix) -> Sampler:
        states = [rotated(pair, herald ^ self._state) for herald in self._heralds]
        codes, chances = [], []
        for circuit, share, experiment in self._experiments:
            given = experiment.probabilities(states)
            possible = np.nonzero(given > 1e-15)
            chance = share * given[possible]
            code = np.full(len(chance), circuit << _CIRCUIT_SHIFT)
            for k, herald in enumerate(possible[: experiment.pairs]):
                chance *= self._herald_shares[herald]
                code |= self._heralds[herald] << _FRAME_SHIFT + 2 * k
            shifts = [each[side] for side in (0, 1) for each in _BIT_SHIFTS.values()]
            for bit, shift in zip(possible[experiment.pairs :], shifts, strict=True):
                code |= bit << shift
            order = code.argsort()
            codes.append(code[order])
            chances.append(chance[order])
        return Sampler(np.concatenate(codes).astype(np.int32), np.concatenate(chances))
