"""A simulated source of Bell pairs, and the bits that the circuits make of them."""

import bisect
import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import FURTHER_BITS, InputError, checks, own_columns
from distimator.estimator import (
    DOUBLE_ZX,
    Catalogue,
    Define,
    Noise,
    bell_index,
    check_covers,
    circuit_shares,
)

from .density_matrix import bell_mixture, with_phase
from .draws import Draws
from .sampling import BY_TRIAL_STREAM, OUTCOME_STREAM, Sampler, random_words, uniform
from .schedule import Schedule
from .settings import single_click_state, starting_pair
from .setup import Setup, decoded
from .waits import needed_columns

_SAMPLER_BYTES = 64 << 20
_MOST_SETUPS = 64


class Source:
    """Gives trial i the same bits in every process that has the same settings.

    Args:
        q: The pairs' weights, relative to the heralded state.
        density_matrix: Any two-qubit state, in place of ``q``. Entries may be text like "0.1j".
        single_click: The share α of |00> in a single-click source's pairs, in place of ``q``. The
            rest is Ψ+, or Ψ- where ``state`` and ``heralds`` say so. It makes no Φ state.
        coherence: The factor, from 0 to 1, on the coherence of that Ψ state.
        state: The Bell state that the source really makes. It is XORed onto every herald.
        heralds: The Bell states that a pair may be heralded as, all equally likely.
        changes: Each ``{"start": id, "q": [...]}`` is a step; with ``"end": id`` it is a ramp.
        noise: The apparatus, as in a noise file. An interval counts as its middle. A list gives
            each stretch of ids its own apparatus.
        seed: Chooses the run.
        circuits: A mix such as ``"double-zx:9,direct:1"``, or a share for each name. Each trial's
            circuit is drawn at random. Without it, all are ``double-zx`` and the rows name none.
        define: The lab's own circuits, as a file or a mapping of the same shape.
        repeat_every: The source starts again, with its ``changes``, after this many trials.
        phase_rad: A phase on Alice's half of every pair. At π, Φ+ has become Φ-.
        common_phase_rad: The standard deviation of a further phase, which is drawn for each trial
            and shared by its pairs. 10 is as good as no lock at all.
        wander_over: The phase glides to a new random angle in the course of this many trials.
        draws: Columns with a random value for each trial, from which ``noise`` may take waits,
            as in ``{"attempts": "geometric:300"}``. The kinds are ``geometric:MEAN``, which counts
            from 1, ``exponential:MEAN`` and ``uniform:LOW:HIGH``. Alice gives the columns, except
            those that are written ``bob_NAME``.

    Attributes:
        catalogue: The circuits that the numbers in the rows stand for.
        own_columns: For each node, its drawn columns as its detector declares them.
    """

    def __init__(
        self,
        *,
        q: Sequence[float] | None = None,
        density_matrix: ArrayLike | None = None,
        single_click: float | None = None,
        coherence: float = 1.0,
        state: str = "phi+",
        heralds: Sequence[str] = (),
        changes: Sequence[Mapping[str, Any]] = (),
        noise: Noise | Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        seed: int = 0,
        circuits: str | Mapping[str, float] | None = None,
        define: Define = None,
        repeat_every: int | None = None,
        phase_rad: float = 0.0,
        common_phase_rad: float = 0.0,
        wander_over: int | None = None,
        draws: Mapping[str, str] | None = None,
    ) -> None:
        first = starting_pair(q, density_matrix, single_click, coherence)
        seed = checks.whole("seed", seed)
        if heralds and isinstance(heralds, str):
            raise InputError(f"`heralds` must be a list of Bell states, got {heralds!r}")
        self.seed = seed
        self.heralded = bool(heralds)
        self.catalogue = Catalogue.of(define)
        self.circuits = None if circuits is None else circuit_shares(circuits, self.catalogue)
        self._shares = self.circuits or {DOUBLE_ZX.name: 1.0}
        given = ("z", "x", "kept", "frame", "circuit") if self.circuits else ("z", "x", "frame")
        row = self.catalogue.row_columns
        self._layout = {name: row[name] for name in (*given, *FURTHER_BITS) if name in row}
        self._draws = Draws(draws, seed)
        self.own_columns = {
            side: own_columns.declaration_of(layout) for side, layout in self._draws.layouts.items()
        }
        noise = noise if isinstance(noise, Noise) else Noise.from_dict(noise)
        check_covers(noise, map(self.catalogue.named, self._shares))
        self._calibrations = noise.calibrations
        self._from_ids = [from_id for from_id, _ in noise.later]
        self._wait_columns = [needed_columns(each, self._draws) for each in self._calibrations]
        self._state = bell_index(state)
        if single_click is not None:
            self._state = single_click_state(state, heralds)
        self._heralds = [bell_index(herald) for herald in heralds] or [0]
        self._common_phase_rad = checks.number("common_phase_rad", common_phase_rad, 0, 1e6)
        self._schedule = Schedule(
            first,
            changes=changes,
            repeat_every=repeat_every,
            phase_rad=phase_rad,
            wander_over=wander_over,
            seed=seed,
        )
        self._setups: dict[int, Setup] = {}
        self._samplers: dict[tuple[int, int], Sampler] = {}

    def sample(self, side: str, start: int, count: int) -> dict[str, NDArray[Any]]:
        """Return one node's columns ``z``, ``x`` and ``frame`` for ``count`` ids from ``start``.

        A source that was given ``circuits`` adds the columns ``kept`` and ``circuit``. Then come
        ``m2``, ``m3`` and ``m4``, as far as some circuit in ``define`` measures them. The node's
        own columns from ``draws`` come last, without the node's name.
        """
        side_index = checks.side_index(side)
        start, count = int(start), int(count)  # NumPy's integers would wrap around
        stretches = self._stretches(start, start + count)
        codes = np.concatenate([self._codes(*stretch) for stretch in stretches])
        own = {
            name: self._draws.values(f"{side}_{name}", start, count)
            for name in self._draws.layouts[side]
        }
        return decoded(codes, side_index, self._layout) | own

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

    def _stretches(self, start: int, stop: int) -> Iterator[tuple[int, int, int]]:
        """Cut these ids where the calibration changes. Yield its place, first id and count."""
        passed = bisect.bisect_right(self._from_ids, start)
        ahead = self._from_ids[passed : bisect.bisect_left(self._from_ids, stop)]
        for calibration, (first, end) in enumerate(pairwise([start, *ahead, stop]), passed):
            yield calibration, first, end - first

    def _codes(self, calibration: int, start: int, count: int) -> NDArray[np.int32]:
        """Draw trials that all have one calibration."""
        words = random_words(self.seed, OUTCOME_STREAM, start, count)
        codes = np.empty(count, np.int32)
        for state, rows in self._schedule.states(start, count):
            codes[rows] = self._sampler(calibration, state).draw(words[rows])
        if (setup := self._setup(calibration)).by_trial:
            numbers = uniform(random_words(self.seed, BY_TRIAL_STREAM, start, count))
            needed = self._wait_columns[calibration]
            columns = {name: self._draws.values(name, start, count) for name in needed}
            for state, rows in self._schedule.states(start, count):
                pair = self._schedule.pair(state)
                own = {name: column[rows] for name, column in columns.items()}
                codes[rows] = setup.completed(pair, codes[rows], numbers[rows], own)
        return codes

    def _sampler(self, calibration: int, state: int) -> Sampler:
        if (calibration, state) not in self._samplers:
            if sum(each.nbytes for each in self._samplers.values()) > _SAMPLER_BYTES:
                self._samplers.clear()
            pair = self._schedule.pair(state)
            self._samplers[calibration, state] = self._setup(calibration).sampler(pair)
        return self._samplers[calibration, state]

    def _setup(self, calibration: int) -> Setup:
        if calibration not in self._setups:
            if len(self._setups) >= _MOST_SETUPS:
                self._setups.clear()
            self._setups[calibration] = Setup(
                self._calibrations[calibration],
                catalogue=self.catalogue,
                circuits=self._shares,
                state=self._state,
                heralds=self._heralds,
                common_phase_rad=self._common_phase_rad,
                draws=self._draws,
            )
        return self._setups[calibration]
