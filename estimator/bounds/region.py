"""Finds the state and its confidence region, by whichever search is valid and tightest.

The table at the top of docs/proofs.md says which data take which proof.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from scipy import special

from ..circuits.catalogue import CIRCUITS
from ..circuits.parities import CHECKS
from ..data.counts import Counts
from ..data.packing import UNKNOWN
from ..model.states import Array
from . import shares
from .binomials import confidence_region
from .blocks import Block, Sample, blocks_of, seen_axes, signed_axes
from .cover import extremes
from .least_squares import best_fit
from .likelihood import apparatus_of, deviance, most_likely
from .polytope import Polytope
from .search import search

_GAUGES = 7
# The chance of a χ² below which the direct trials are searched apart from the others.
_WORTH_A_LOOK = 0.01


@dataclass(frozen=True, kw_only=True, eq=False)
class Region:
    """The states that fit.

    Attributes:
        pieces: One for each pattern of signs.
        predicted: What ``prediction.extremes_over`` would give for ``double-zx``, if the search
            has found that on its way, and more tightly.
    """

    pieces: Sequence[Polytope]
    predicted: Array | None = None

    @property
    def hull(self) -> Polytope:
        return Polytope.around(self.pieces)


class Fit:
    """The data of one or more calibrations, fitted.

    Args:
        counts: The four counts of the samples' ``double-zx`` trials, with the target applied.

    Attributes:
        point: The (a, b, c) that fits best.
        seen, signed: Which of a, b and c leave a trace, and which are measured with their sign.
        uncertain: Whether a calibration adds a systematic error.
    """

    def __init__(
        self,
        samples: Sequence[Sample],
        counts: Counts,
        method: str,
        delta: float,
        precision: float | None = None,
    ) -> None:
        self._counts, self._method, self._delta, self._precision = counts, method, delta, precision
        self._blocks = blocks_of(samples, delta * shares.READOUT_SLACK)
        self.seen, self.signed = seen_axes(self._blocks), signed_axes(self._blocks)
        self.uncertain = any(block.uncertain for block in self._blocks)

        (cells, self._noise), first = samples[0], self._blocks[0]
        symmetric = first.model.readout.symmetric(CHECKS)
        only_double_zx = len(self._blocks) == 1 and first.circuit is CIRCUITS[0]
        only_agreements = bool((cells.heralds == UNKNOWN).all())
        # Four counts are all there is, or else all that the outcomes can tell about the state.
        self._counts_suffice = only_double_zx and (
            only_agreements or (symmetric and not first.pulls.any())
        )
        self._by_binomials = self._counts_suffice and (method == "exact" or not symmetric)
        if self._counts_suffice:
            apparatus = apparatus_of(counts, self._noise)
            self.point = most_likely(counts, apparatus)
            self._misfit = deviance(counts, apparatus, self.point)
        else:
            self.point, self._misfit = best_fit(self._blocks, self.signed)

    def region(self) -> Region | None:
        """Search over every setting in the noise's intervals. Return None if no state fits."""
        if self._by_binomials:
            return self._covered(self._delta, over_intervals=True)
        if self._counts_suffice and self._fails_test_of_fit():
            return None
        pieces = self._search(self._blocks, self.signed)
        return Region(pieces=pieces) if pieces else None

    def region_at_centre(self) -> Region | None:
        """Search with every setting at the value that gives ``point``."""
        if self._by_binomials:
            return self._covered(self._delta, over_intervals=False)
        pieces = self._search([block.at_centre() for block in self._blocks], self.signed)
        return Region(pieces=pieces) if pieces else None

    def needed_signs(self) -> list[int]:
        """Return the axes that are negative in the states that would fit if any sign were allowed.

        Only those count whose sign some circuit shows, by an odd power.
        """
        showing = [block for block in self._blocks if block.circuit.family != "single"]
        shown = sorted({block.circuit.turn[0] for block in showing})
        if all(self.signed) or not shown:
            return []
        tops = [piece.box[1] for piece in self._search(self._blocks, [True] * 3)]
        in_some = [axis for axis in shown if any(top[axis] < 0 for top in tops)]
        in_all = [axis for axis in in_some if all(top[axis] < 0 for top in tops)]
        return in_all or in_some

    def direct_trials_disagree(self, *, nothing_fits: bool) -> bool:
        """The one test of contradiction for a steady source.

        It says whether the direct trials and the distillations each fit a state, but not the same.
        """
        direct = [block for block in self._blocks if not block.circuit.cnots]
        others = [block for block in self._blocks if block.circuit.cnots]
        if not (direct and others):
            return False
        scores = sum(len(block.model.masks) for block in self._blocks)
        chance = special.chdtrc(max(scores - sum(self.seen), 1), self._misfit)
        if not nothing_fits and chance >= _WORTH_A_LOOK:
            return False
        measured, inferred = self._search(direct, self.signed), self._search(others, self.signed)
        if not (measured and inferred):
            return False
        return nothing_fits or not any(one.meets(other) for one in measured for other in inferred)

    def _search(self, blocks: Sequence[Block], signed: Sequence[bool]) -> list[Polytope]:
        return search(
            blocks, method=self._method, delta=self._delta, signed=signed, precision=self._precision
        )

    def _fails_test_of_fit(self) -> bool:
        """Bets test directions, and can miss counts that no state would give.

        Symmetric readout has no slack to bound, so that share of δ is free for this test.
        """
        spare = self._delta * shares.READOUT_SLACK
        if self._misfit <= confidence_region(self._counts, "anytime", spare).level:
            return False
        return self._covered(spare, over_intervals=True) is None

    def _covered(self, delta: float, *, over_intervals: bool) -> Region | None:
        tops = extremes(
            self._counts,
            self._method,
            delta,
            self._noise,
            over_intervals=over_intervals,
            misfit=self._misfit,
        )
        if tops is None:
            return None
        states = Polytope.under(tops[:, :_GAUGES].ravel())
        return None if states is None else Region(pieces=[states], predicted=tops[:, _GAUGES:])
