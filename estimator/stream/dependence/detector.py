"""Follows every column of a stream, and raises an alarm for those that the outcomes depend on."""

import bisect
import itertools
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distimator.core import number_text, own_columns

from ...circuits.catalogue import Catalogue
from ...circuits.circuit import Circuit
from ...circuits.parities import herald_of
from ...data.alarm import Alarm
from ...data.cells import Cells
from ...data.histogram import Histogram
from ...data.packing import KEYS
from ...model.noise import Noise
from ...model.states import Array
from ..batch import (
    CALIBRATION,
    HERALD,
    HERALDS_IN_A_COLUMN,
    LATER_HERALDS,
    OUR_COLUMNS,
    distinct,
    wait_columns_among,
)
from ..sorting import SortedBatch, most_watched
from .bins import Bins
from .homogeneity import (
    DOUBT,
    FEATURES,
    GAIN,
    RELATIVE_DOUBT,
    TRIALS,
    chance_if_alike,
    features,
    on_the_grain,
)

_FIRST_LOOK, _LOOKS_PER_DOUBLING = 256, 4
_FALSE_ALARM = 2e-4  # at one look, for all the columns together
_GROUPS_TESTED, _GROUPS_ADVISED = (2, 8), 4


class _Scored(NamedTuple):
    """Some trials, each of which is in one of the cells.

    Attributes:
        features: Of the shape (cells, circuits, scores, FEATURES), and 0 for other circuits.
        loss, doubt: As in ``WaitGains``, if any trial is timed.
    """

    cell: NDArray[np.intp]
    features: Array
    loss: Array | None
    doubt: Array | None


class DependenceDetector:
    """Looks at fixed positions, four times in each doubling of the run, so batching has no say.

    The heralds and the calibration are columns like the lab's own. They cost nothing until one of
    them is other than 0.
    """

    def __init__(self, target: str, catalogue: Catalogue) -> None:
        self._target, self._scores = target, most_watched(catalogue)
        self._circuits: list[Circuit] = []
        self._bins: dict[str, Bins] = {}
        self._noticed_at: dict[str, int] = {}

    def add(self, trials: SortedBatch, done: int, earlier: Callable[[], Histogram]) -> None:
        """Take the trials that follow the first ``done``, which ``earlier`` counts."""
        batch = trials.batch
        for name in batch.columns:
            if name not in self._bins:
                self._begin(name, earlier() if name in OUR_COLUMNS else Histogram(), trials)
        if not self._bins:
            return
        scored = self._scored(trials)
        looks = [look - done for look in _looks(done, done + len(batch))]
        for start, stop in itertools.pairwise(sorted({0, *looks, len(batch)})):
            for name, bins in self._bins.items():
                places = bins.places(batch[start:stop].column(name))
                bins.sums += _sums(scored, slice(start, stop), places, len(bins.edges))
            if stop in looks:
                self._look(done + stop)

    def alarms(self, noise: Noise, in_use: Collection[str]) -> Iterator[Alarm]:
        """``in_use`` are the columns by which the analysis cuts or groups the trials."""
        own = [name for name in self._bins if name not in OUR_COLUMNS]
        waits = wait_columns_among(noise, own) if self._noticed_at else []
        names = sorted(self._noticed_at.keys() - {CALIBRATION}, key=self._in_order)
        kinds = (
            (_unexplained, [name for name in names if name in waits]),
            (_still_varies, [name for name in names if name not in waits and name in in_use]),
            (_depends, [name for name in names if name not in waits and name not in in_use]),
        )
        for alarm_of, found in kinds:
            if found:
                short = [own_columns.short_name(name, self._bins) for name in found]
                by = short[0] + self._advised_edges(found[0])
                yield alarm_of(" and ".join(short), by, self._noticed_at[found[0]])
        if CALIBRATION in self._noticed_at:
            yield Alarm(
                code="drift",
                message="With their noise undone, the calibrations' trials differ from each other. "
                "The source has changed, or one of the calibrations is wrong.",
                triplet=self._noticed_at[CALIBRATION],
            )

    def _in_order(self, name: str) -> tuple[int, str]:
        return self._noticed_at[name], name

    def _begin(self, name: str, at_zero: Histogram, trials: SortedBatch) -> None:
        """Trials that came without the column had the value 0, and so the first calibration."""
        cells = at_zero.cells(self._target)
        self._admit(cells)
        bins = self._bins[name] = Bins((len(self._circuits), self._scores, FEATURES))
        if at_zero.trials:
            bins.places(np.zeros(1))
            bins.sums[0] = self._before(name, cells, trials)

    def _admit(self, cells: Cells) -> None:
        if new := sorted(set(cells.bases) - set(self._circuits)):
            places = [bisect.bisect(self._circuits, each) for each in new]
            for bins in self._bins.values():
                bins.sums = np.insert(bins.sums, places, 0, axis=1)
            self._circuits = sorted([*self._circuits, *new])

    def _before(self, name: str, cells: Cells, trials: SortedBatch) -> Array:
        """Sum over the earlier trials. If their settings varied, another column has done that."""
        for other in OUR_COLUMNS:
            if other != name and other in self._bins:
                total: Array = self._bins[other].sums.sum(axis=0)
                return total
        spread = self._by_circuit(cells, features(cells, trials.calibrations[0], self._scores))
        return np.tensordot(cells.trials.astype(float), spread, axes=1)

    def _scored(self, trials: SortedBatch) -> _Scored:
        labels, cell = distinct(trials.labels)
        calibrations, keys = np.divmod(labels.astype(np.int64), KEYS)
        cells = Cells.of(keys, np.ones_like(keys), trials.catalogue, self._target)
        self._admit(cells)
        found = np.zeros((len(keys), self._scores, FEATURES))
        for index in np.unique(calibrations).tolist():
            own = calibrations == index
            found[own] = features(cells.where(own), trials.calibrations[index], self._scores)
        loss, doubt = map(on_the_grain, trials.gains) if trials.gains else (None, None)
        return _Scored(cell, self._by_circuit(cells, found), loss, doubt)

    def _by_circuit(self, cells: Cells, found: Array) -> Array:
        is_own = np.zeros((len(found), len(self._circuits)), np.bool_)
        for place, circuit in enumerate(self._circuits):
            is_own[:, place] = cells.ran(circuit)
        return np.where(is_own[:, :, None, None], found[:, None], 0.0)

    def _look(self, position: int) -> None:
        varying = {name: bins for name, bins in self._bins.items() if len(bins.edges) > 1}
        for name in varying.keys() - self._noticed_at.keys():
            bins = varying[name]
            groupings = _groupings(name, bins)
            chance = min(chance_if_alike(bins.sums, each) for each in groupings)
            if chance * len(groupings) * len(varying) < _FALSE_ALARM:
                self._noticed_at.setdefault(HERALD if name == LATER_HERALDS else name, position)

    def _advised_edges(self, name: str) -> str:
        bins = self._bins[name]
        if name == HERALD or bins.has_few_values:
            return ""
        groups = bins.even_groups(_sizes(bins), _GROUPS_ADVISED)
        edges = bins.edges[np.unique(groups, return_index=True)[1]]
        edges = edges[np.isfinite(edges)]
        # As few digits as keep the edges apart.
        for digits in range(3, 18):
            texts = [f"{float(f'{edge:.{digits}g}'):.17g}" for edge in edges]
            if len(set(texts)) == len(texts):
                break
        return ":" + ",".join(number_text(float(each)) for each in texts)


def _looks(after: int, up_to: int) -> Iterator[int]:
    for step in itertools.count():
        position = round(_FIRST_LOOK * 2 ** (step / _LOOKS_PER_DOUBLING))
        if position > up_to:
            return
        if position > after:
            yield position


def _sums(scored: _Scored, rows: slice, places: NDArray[np.intp], bins: int) -> Array:
    """Sum the features of some trials by their bins: (bins, circuits, scores, FEATURES)."""
    cells = len(scored.features)
    index = places * cells + scored.cell[rows]

    def by_bin_and_cell(weights: Array | None) -> Array:
        return np.bincount(index, weights, bins * cells).reshape(bins, cells).astype(float)

    sums = np.tensordot(by_bin_and_cell(None), scored.features, axes=1)
    if scored.loss is not None and scored.doubt is not None:
        for score in range(len(scored.loss)):
            own = scored.features[:, :, score]
            loss = by_bin_and_cell(scored.loss[score, rows])
            sums[:, :, score, GAIN] -= loss @ own[..., GAIN]
            sums[:, :, score, RELATIVE_DOUBT] -= loss @ own[..., RELATIVE_DOUBT]
            sums[:, :, score, DOUBT] += (
                by_bin_and_cell(scored.doubt[score, rows]) @ own[..., TRIALS]
            )
    return sums


def _sizes(bins: Bins) -> Array:
    sizes: Array = bins.sums[:, :, 0, TRIALS].sum(axis=1)
    return sizes


def _groupings(name: str, bins: Bins) -> list[NDArray[np.intp]]:
    """Return some ways to group the bins. Few groups see a faint trend, and many see any shape."""
    each_by_itself = np.arange(len(bins.edges))
    if name in (HERALD, LATER_HERALDS):
        frames = bins.edges.astype(int).tolist()
        by_pair = [
            [herald_of(frame, pair) for frame in frames] for pair in range(HERALDS_IN_A_COLUMN)
        ]
        return [each_by_itself, *map(np.array, by_pair)]
    counts = [count for count in _GROUPS_TESTED if count < len(bins.edges)]
    return [each_by_itself, *(bins.even_groups(_sizes(bins), count) for count in counts)]


def _depends(columns: str, by: str, position: int) -> Alarm:
    return Alarm(
        code="depends_on_column",
        message=f"The outcomes depend on {columns}, but the estimate takes all trials to be alike. "
        f"That can flatter the fidelity, unless the column only follows from the bits. Analyze "
        f"the trials with `by='{by}'`.",
        triplet=position,
    )


def _still_varies(columns: str, by: str, position: int) -> Alarm:
    return Alarm(
        code="varies_with_column",
        message=f"Among these trials the outcomes vary with {columns}. Taking them together can "
        "flatter the fidelity; a narrower cut or group is more nearly in one state.",
        triplet=position,
    )


def _unexplained(columns: str, by: str, position: int) -> Alarm:
    return Alarm(
        code="waits_misfit",
        message=f"With the waits undone, the outcomes still depend on {columns}. Check the waits' "
        f"scale, which pair has which, t1_s and t2_s, and look at `by='{by}'`.",
        triplet=position,
    )
