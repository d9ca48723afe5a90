"""Estimates every group and every cut-off, in one more pass over the rows."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from distimator.core import Columns
from distimator.estimator import HERALD, Bounded, Claim, input_fidelity, joined, verdict

from .conditions import conditions_in, stored_name
from .counting import RowCounter
from .cuts import estimate_of_rows
from .data import Data
from .grouping import SEGMENT, Grouping, Rows, Slot
from .run_estimate import Cutoff, RunEstimate

_MOST_WAITING = 1 << 20  # values, in all the groups' estimators together


class _Part:
    """One group or cut-off, which is analyzed as the same cut would be by itself."""

    def __init__(self, whole: Data, slot: Slot) -> None:
        self._data = whole.with_selection(slot.within(whole.selection))
        self.counter = RowCounter(self._data)

    def estimate(self, **settings: Any) -> RunEstimate:
        return estimate_of_rows(self._data.with_settings(**settings), self.counter)


def with_groups(
    whole: RunEstimate, data: Data, grouping: Grouping, advance: Callable[[int], None] | None
) -> RunEstimate:
    """Add ``groups``, and ``cutoffs`` if there are edges. Those share δ, so they hold together."""
    groups = {slot: _Part(data, slot) for slot in grouping.bins()}
    cutoffs = {slot: _Part(data, slot) for slot in grouping.cutoffs()}
    waiting = 0
    for batch in data.batches(("row",)):
        for slot, rows in _sorted_into(grouping, batch, data):
            if slot not in groups:
                grouping.check_count(len(groups) + 1)
                groups[slot] = _Part(data, slot)
            groups[slot].counter.add({name: column[rows] for name, column in batch.items()})
        for slot, part in cutoffs.items():
            (condition,) = conditions_in([slot.name])
            passed = condition.passes(batch, data.own_columns, data.settings.target, data.catalogue)
            part.counter.add({name: column[passed] for name, column in batch.items()})
        waiting += len(batch["row"]) * (1 + len(data.own_columns))
        if waiting > _MOST_WAITING:
            waiting = 0
            for part in (*groups.values(), *cutoffs.values()):
                part.counter.catch_up()
        if advance:
            advance(len(batch["row"]))

    def share_of(result: RunEstimate) -> float:
        return result.triplets / max(whole.triplets, 1)

    # Left to itself, each part would describe the distillation that it happens to have most of.
    predict = data.settings.predict or _kept_by(whole)
    results = {slot.name: groups[slot].estimate(predict=predict) for slot in sorted(groups)}
    if len(cutoffs) > 1 and (lowest := min(cutoffs)).name not in results:
        del cutoffs[lowest]  # The first edge is an upper one only if some trials lie below it.
    of_cutoffs = {
        slot: part.estimate(predict=predict, delta=data.settings.delta / len(cutoffs))
        for slot, part in cutoffs.items()
    }
    parts: dict[str, Any] = {  # A result turns plain tuples into Groups.
        "groups": tuple(replace(r, group=name, share=share_of(r)) for name, r in results.items()),
        "cutoffs": tuple(_cutoff(slot, r, share_of(r)) for slot, r in of_cutoffs.items()),
    }
    return replace(whole, by=data.given["by"], **parts)


def _kept_by(result: RunEstimate) -> str | None:
    """Return the distillation whose kept pair a result describes."""
    return result.distilled.circuit if result.distilled else result.measured.circuit


def _sorted_into(grouping: Grouping, batch: Columns, data: Data) -> Iterator[tuple[Slot, Rows]]:
    if grouping.column == SEGMENT and data.run is not None:
        return grouping.by_segment(batch["row"], data.selection.of_segments(data.run))
    name = stored_name(grouping.column, data.own_columns)
    if name == HERALD:
        return grouping.by_herald(batch, data.settings.target, data.catalogue)
    return grouping.by_value(batch[name], is_own=name in data.own_columns)


def _cutoff(slot: Slot, result: RunEstimate, share: float) -> Cutoff:
    judged = verdict(result)
    claims = input_fidelity(judged), judged.claim("distilled"), judged.claim("measured_kept")
    fidelity, distilled, measured_kept = map(_interval, claims)
    claim = claims[0].name if claims[0] else None
    if fidelity and claim == "average" and result.average and result.average.window > 1:
        # The trials after the last whole window may have had any fidelity.
        whole = joined([result.average], blind=result.triplets - result.average.trials)
        fidelity = replace(fidelity, low=whole.low, high=whole.high)
    return Cutoff(
        below=slot.place[1],
        share=share,
        trials=result.triplets,
        fidelity=fidelity,
        claim=claim,
        circuit=_kept_by(result),
        distilled=distilled,
        measured_kept=measured_kept,
        conditions=tuple(dict.fromkeys(code for c in claims if c for code in c.conditions)),
        warnings=tuple(alarm.code for alarm in (*judged.alarms, *judged.caveats)),
        status=judged.status,
    )


def _interval(claim: Claim | None) -> Bounded | None:
    return None if claim is None else Bounded(value=claim.value, low=claim.low, high=claim.high)
