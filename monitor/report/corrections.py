"""Which noise was undone for one claim, in words for a paper.

A setting counts only if it acts on that claim: a gate error corrects no direct trial, and a
measured state is corrected for its readout alone.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from distimator.core import MOST_PAIRS, SIDES
from distimator.estimator import (
    DOUBLE_ZX,
    Circuit,
    Claim,
    Histogram,
    Interval,
    NodeNoise,
    Noise,
    trials_by_circuit,
    wording,
)
from distimator.storage import RunEstimate

from .procedure import runs_of
from .prose import Wordings

_KINDS = ("readout", "gate", "memory")


@dataclass(frozen=True, kw_only=True)
class Corrections:
    """What was undone.

    Attributes:
        kinds: Any of ``readout``, ``gate`` and ``memory``.
        values: Every setting of those kinds that acts, under every calibration.
        depolarizing: Whether any gate's error is declared to be of that kind.
        own_waits: Whether each trial was corrected for its own waits.
        has_memory: Whether any memory noise is declared, so that a fidelity is before or after it.
    """

    kinds: Sequence[str]
    values: Sequence[Interval]
    calibrations: int
    depolarizing: bool
    own_waits: bool
    has_memory: bool

    @classmethod
    def of(cls, claim: Claim, result: RunEstimate) -> Self:
        calibrations, circuits = _calibrations(result), circuits_behind(claim, result)
        acting = [
            (getattr(noise, side), side, circuit)
            for noise in calibrations
            for side in SIDES
            for circuit in circuits
        ]
        found: dict[str, list[Interval]] = {kind: [] for kind in _KINDS}
        own_waits = False
        for node, side, circuit in acting:
            found["readout"] += _of_readout(node, circuit, kept=claim.name == "measured_kept")
            if not is_measured(claim):
                found["gate"] += _of_gates(node, len(circuit.definition.two_qubit_gates(side)))
                found["memory"] += _of_memories(node, circuit.pairs)
                own_waits |= any(each.from_column for each in node.memories(circuit.pairs))
        sizes = range(1, MOST_PAIRS + 1)
        return cls(
            kinds=[kind for kind in _KINDS if found[kind]],
            values=[value for kind in _KINDS for value in found[kind]],
            calibrations=len(calibrations),
            depolarizing=any(node.cnot_depolarizing.high for node, _, _ in acting),
            own_waits=own_waits,
            has_memory=any(each.has_memory(pairs) for each in calibrations for pairs in sizes),
        )

    @property
    def errors(self) -> str:
        return f"{wording.listed(self.kinds)} errors"


def is_measured(claim: Claim) -> bool:
    """Whether it is of pairs as they were read, and not inferred through a model."""
    return claim.name in ("measured_input", "measured_kept")


def circuits_behind(claim: Claim, result: RunEstimate) -> list[Circuit]:
    """Return the circuits whose trials a claim is estimated from."""
    histogram = result.histogram + Histogram.of_direct(**result.direct_counts)
    run = [each for each in trials_by_circuit(histogram) if not each.is_crossed]
    if claim.name == "measured_input":
        return [each for each in run if each.is_direct]
    if claim.name == "measured_kept":
        return [each for each in run if each.base.name == result.measured.circuit]
    if claim.name == "average" and result.average:
        names = result.average.circuits
        return [each for each in run if each.name in names or each.base.name in names]
    if claim.name == "state" and result.method == "paper":
        return [each for each in run if each.base == DOUBLE_ZX]
    return run


def corrections(claim: Claim, undone: Corrections) -> Wordings:
    if not undone.kinds:
        what = "readout" if is_measured(claim) else "apparatus"
        return [f"No noise was corrected for: the {what} was taken as perfect."]
    using = (
        "one calibration" if undone.calibrations == 1 else f"{undone.calibrations:,} calibrations"
    )
    if undone.own_waits:
        using = f"each trial's recorded waits and {using}"
    exact = [each.low == each.high for each in undone.values]
    included = "included"
    if any(exact):
        included = "not included" if all(exact) else "only partly included"
    rest, in_short = "Other errors were taken to be absent.", ""
    if "gate" in undone.kinds:
        model = "depolarizing" if undone.depolarizing else "Pauli"
        rest = f"Gate errors were taken to be {model} errors, and other errors to be absent."
        in_short = f"; {model} gate errors"
    return [
        f"The correction used {using}, whose uncertainty is {included} in the interval. {rest}",
        f"The correction used {using} (uncertainty {included}{in_short}).",
    ]


def _calibrations(result: RunEstimate) -> list[Noise]:
    """Return those under which any trial was taken. A cut may leave out some of a run's list."""
    used = []
    for run in runs_of(result):
        if apart := run.tally.stratified:
            used += [apart.noise.calibrations[each.calibration] for each in apart.whole.layers]
        elif run.triplets or run.direct_counts:
            used.append(run.noise.calibrations[0])
    return list(dict.fromkeys(used))


def _of_readout(node: NodeNoise, circuit: Circuit, *, kept: bool) -> Iterator[Interval]:
    """The kept pair's own bits enter only its measured state, and the checks only the rest."""
    for bit in ("kept",) if kept else circuit.base.bits:
        yield from (each for each in getattr(node, f"readout_{bit}") if each.low < 1)


def _of_gates(node: NodeNoise, gates: int) -> Iterator[Interval]:
    for position in range(gates):
        errors = (node.error_of_gate(position), node.cnot_depolarizing)
        yield from (each for each in errors if each.high)


def _of_memories(node: NodeNoise, pairs: int) -> Iterator[Interval]:
    for memory in node.memories(pairs):
        chances_and_wait = (memory.depolarizing, memory.dephasing, memory.wait_s)
        yield from (each for each in chances_and_wait if each.high)
        if memory.from_column or memory.wait_s.high:
            yield from (each for each in (memory.t1_s, memory.t2_s) if math.isfinite(each.low))
