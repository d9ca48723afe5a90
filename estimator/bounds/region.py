"""Finds the state and its confidence region, by whichever search is valid and tightest."""

from collections.abc import Sequence
from dataclasses import dataclass

from scipy import special

from distimator.core import InputError

from ..circuits.catalogue import BASE_CIRCUITS, Circuit
from ..data.counts import Counts
from ..data.histogram import Cells
from ..data.packing import UNKNOWN
from ..model.apparatus import Apparatus, Distillation
from ..model.noise import Noise
from ..model.readout import Readout
from ..model.scoring import kind_of, mean_signs
from ..model.states import Array
from .binomials import confidence_region
from .blocks import Block, blocks_of, seen_axes, signed_axes
from .cover import extremes
from .least_squares import best_fit
from .likelihood import apparatus_of, deviance, most_likely
from .polytope import Polytope
from .prediction import Symbols, predicted_extremes
from .search import SLACK_SHARE, search

# The chance of a χ² below which the direct trials are searched apart from the others.
_WORTH_A_LOOK = 0.01


@dataclass(frozen=True, kw_only=True, eq=False)
class Region:
    """The states that fit, and over them the extremes of ``prediction.quantities_of``."""

    states: Polytope
    predicted: Array | None


class Fit:
    """The data of one or more calibrations. ``counts`` are their four counts, with the target.

    Attributes:
        point: The (a, b, c) that fits best.
        circuit: The most used distillation, if there is one, and one apparatus to predict for.
    """

    def __init__(
        self,
        parts: Sequence[tuple[Cells, Noise]],
        counts: Counts,
        method: str,
        delta: float,
        precision: float | None = None,
    ) -> None:
        self._counts, self._method, self._delta, self._precision = counts, method, delta, precision
        self._blocks = blocks_of(parts, delta * SLACK_SHARE)
        self.seen, self.signed = seen_axes(self._blocks), signed_axes(self._blocks)
        self.uncertain = any(block.uncertain for block in self._blocks)
        cells, self._noise = parts[0]
        self.circuit = most_used_distillation(cells) if len(parts) == 1 else None
        own = cells.where(cells.base == (self.circuit or BASE_CIRCUITS[0]).number)
        self._signs, self.kind = mean_signs(own), kind_of(own if len(own.trials) else cells)
        first = self._blocks[0]
        only = len(parts) == 1 and len(self._blocks) == 1 and not first.model.circuit.number
        symmetric = Readout(self._noise).symmetric(3)
        agreements = only and bool((cells.heralds == UNKNOWN).all())
        # Four counts are all there is, or else all that the outcomes can tell about the state.
        self._sufficient = agreements or (only and symmetric and not first.pulls.any())
        self._by_counts = self._sufficient and (method == "exact" or not symmetric)
        if not self._by_counts and not all(_can_be_scored(*part) for part in parts):
            raise InputError(
                "four counts with varying heralds cannot join other data under asymmetric readout; "
                "give the raw outcomes"
            )
        if self._sufficient:
            apparatus = apparatus_of(counts, self._noise)
            self.point = most_likely(counts, apparatus)
            self._misfit = deviance(counts, apparatus, self.point)
        else:
            self.point, self._misfit = best_fit(self._blocks, self.signed)

    def region(self) -> Region | None:
        """Search over every setting in the noise's intervals; None if no state fits."""
        if self._by_counts:
            return self._covered(self._delta, over_intervals=True)
        # Bets test directions, not the fit. With nothing to spend it on, the slack's share does.
        spare = self._delta * SLACK_SHARE
        doubtful = (
            self._sufficient
            and self._misfit > confidence_region(self._counts, "anytime", spare).level
        )
        if doubtful and not self._covered(spare, over_intervals=True):
            return None
        parts = self._search(self._blocks)
        if not parts:
            return None
        predicted = None
        if self.circuit and all(self.seen):
            symbols = Symbols(self._noise, self.circuit)
            apparatus = Apparatus.of(
                self._noise, self.circuit, signs=self._signs, kind=self.kind, value_of=symbols
            )
            predicted = predicted_extremes(parts, Distillation(apparatus), symbols.count)
        return Region(states=Polytope.around(parts), predicted=predicted)

    def states_at_centre(self) -> Polytope | None:
        """Search with every setting at the value that gives ``point``."""
        if self._by_counts:
            found = self._covered(self._delta, over_intervals=False)
            return found.states if found else None
        parts = self._search([block.at_centre() for block in self._blocks])
        return Polytope.around(parts) if parts else None

    def distilled(self, circuit: Circuit) -> tuple[list[float], float]:
        apparatus = Apparatus.of(self._noise, circuit, signs=self._signs, kind=self.kind)
        return Distillation(apparatus)(*self.point.tolist())

    def fits_with_other_signs(self) -> bool:
        """Whether a physical state would fit if no correlation were assumed positive."""
        odd = {b.model.circuit.turn[0] for b in self._blocks if b.model.circuit.family == "double"}
        if all(self.signed) or not (odd or any(self.signed)):
            return False
        parts = search(self._blocks, method=self._method, delta=self._delta, signed=[True] * 3)
        shown = odd | {axis for axis in range(3) if self.signed[axis]}
        return any(part.box[1, axis] < 0 for part in parts for axis in shown)

    def direct_trials_disagree(self, *, nothing_fits: bool) -> bool:
        """Whether the direct trials and the distillations each fit a state, but not the same."""
        direct = [block for block in self._blocks if not block.model.circuit.cnots]
        others = [block for block in self._blocks if block.model.circuit.cnots]
        free = max(sum(len(block.slack) for block in self._blocks) - sum(self.seen), 1)
        misfit = nothing_fits or special.chdtrc(free, self._misfit) < _WORTH_A_LOOK
        if not (direct and others and misfit):
            return False
        measured, inferred = self._search(direct), self._search(others)
        apart = nothing_fits or not any(one.meets(other) for one in measured for other in inferred)
        return bool(measured and inferred and apart)

    def _search(self, blocks: Sequence[Block]) -> list[Polytope]:
        return search(
            blocks,
            method=self._method,
            delta=self._delta,
            signed=self.signed,
            precision=self._precision,
        )

    def _covered(self, delta: float, *, over_intervals: bool) -> Region | None:
        tops = extremes(
            self._counts,
            self._method,
            delta,
            self._noise,
            over_intervals=over_intervals,
            misfit=self._misfit,
        )
        states = None if tops is None else Polytope.under(tops[:, :7].ravel())
        return (
            None if tops is None or states is None else Region(states=states, predicted=tops[:, 7:])
        )


def most_used_distillation(cells: Cells) -> Circuit | None:
    sizes = cells.agreements().sum(axis=1) * [bool(each.cnots) for each in BASE_CIRCUITS]
    return BASE_CIRCUITS[sizes.argmax()] if sizes.any() else None


def _can_be_scored(cells: Cells, noise: Noise) -> bool:
    """Asymmetric readout needs the agreements for each pattern of heralds; four counts mix them."""
    patterns = set(cells.inverted[(cells.heralds == UNKNOWN) & (cells.circuit == 0)].tolist())
    return len(patterns) < 2 or Readout(noise).symmetric(3)
