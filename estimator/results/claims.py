"""Each fidelity of a result as a claim: what it is of, what it rests on, and its conditions."""

from collections.abc import Iterator
from dataclasses import dataclass

from distimator.core import MOST_PAIRS

from ..bounds.intervals import Bounded, BoundedState
from ..stream.mean.sums import Average
from . import alarms
from .alarms import Standing
from .quantities import Quantities, evidence_of, state_of

BEFORE_MEMORY, AFTER_MEMORY = "before the memory's noise", "after the memory's noise"


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A fidelity whose interval holds.

    Attributes:
        name: ``state``, ``average``, ``measured_input``, ``since_change``, ``measured_kept`` or
            ``distilled``.
        value: None where the data bound the fidelity without fixing it.
        basis: What it rests on, with its conditions, in words that can follow the number.
        conditions: The codes of the warnings and notes on which it depends.
        after_memory: Whether its pairs have suffered memory noise that the settings declare.
    """

    name: str
    label: str
    value: float | None
    low: float
    high: float
    basis: str
    conditions: tuple[str, ...] = ()
    after_memory: bool = False


def mean_part(average: Average | None) -> str:
    """Return the part, in the table of alarms, that a mean fidelity is."""
    return alarms.DIRECT_MEAN if average and average.window == 1 else alarms.WINDOW_MEAN


def waits(result: Quantities, pairs: int) -> bool:
    """Whether the settings declare memory noise for a trial of this many pairs."""
    return any(noise.has_memory(pairs) for noise in evidence_of(result).histograms)


def any_waits(result: Quantities) -> bool:
    return any(waits(result, pairs) for pairs in range(1, MOST_PAIRS + 1))


def claims_of(result: Quantities, standing: Standing) -> Iterator[Claim]:
    """Yield every fidelity that the result has and that holds."""
    any_memory = any_waits(result)

    def claim(
        name: str,
        label: str,
        fidelity: Bounded,
        basis: str,
        *,
        part: str = "",
        after_memory: bool = False,
        also: tuple[str, ...] = (),
    ) -> Iterator[Claim]:
        if not standing.holds(part or name):
            return
        conditions = tuple(dict.fromkeys([*standing.conditions(part or name), *also]))
        if any_memory:
            basis += f", {AFTER_MEMORY if after_memory else BEFORE_MEMORY}"
        if conditions:
            basis += f"; it holds only if {alarms.in_words(conditions)}"
        yield Claim(
            name=name,
            label=label,
            **vars(fidelity),
            basis=basis,
            conditions=conditions,
            after_memory=after_memory,
        )

    if state := state_of(result):
        yield from claim("state", "Fidelity", state.fidelity, f"method {result.method}")
    if direct := result.measured.input:
        basis, after = f"from {direct.trials:,} direct trials alone", waits(result, 1)
        yield from claim(
            "measured_input", "Measured fidelity", direct.fidelity, basis, after_memory=after
        )
    if mean := result.average:
        fidelity = Bounded(value=mean.fidelity, low=mean.low, high=mean.high)
        basis = _basis_of_mean(mean, result)
        yield from claim("average", "Mean fidelity", fidelity, basis, part=mean_part(mean))
    if (since := result.since_change) and (state := state_of(since)):
        own = Standing([*since.warnings, *since.notes])
        if own.holds(alarms.STATE):
            label, also = "Fidelity since the change", own.conditions(alarms.STATE)
            basis = f"from the last {since.triplets:,} trials, method {since.method}"
            yield from claim("since_change", label, state.fidelity, basis, also=also)
    if kept := result.measured.kept:
        label = "Measured fidelity of the kept pair"
        basis = f"from {kept.trials:,} measured kept pairs alone"
        yield from claim("measured_kept", label, kept.fidelity, basis, after_memory=any_memory)
    if predicted := result.distilled:
        label, basis = "Predicted distilled fidelity", f"for one round of {predicted.circuit}"
        yield from claim("distilled", label, predicted.fidelity, basis, after_memory=any_memory)


def state_behind(result: Quantities, claim: Claim) -> tuple[BoundedState | None, float | None]:
    """Return the state whose first weight a claim is, and its standard error. A mean has none."""
    own = {"state": result, "since_change": result.since_change}.get(claim.name)
    if own:
        return state_of(own), own.standard_error
    measured = {"measured_input": result.measured.input, "measured_kept": result.measured.kept}
    if state := measured.get(claim.name):
        return state, state.standard_error
    return (result.distilled if claim.name == "distilled" else None), None


def _basis_of_mean(mean: Average, result: Quantities) -> str:
    if mean.window == 1:
        return f"from {mean.trials:,} direct trials"
    left_out = result.triplets - mean.trials
    if left_out <= 0:
        basis = f"over {mean.trials:,} trials"
    elif left_out < mean.window:
        basis = f"over the {mean.trials:,} trials in whole windows"
    else:
        basis = f"over {mean.trials:,} of the {result.triplets:,} trials"
    if len(result.circuits) > 1:
        basis += f", from those of {', '.join(mean.circuits)} among them"
    return f"{basis}, taken as steady within each {mean.window:,}"
