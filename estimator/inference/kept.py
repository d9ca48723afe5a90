"""The pair that a distillation keeps: predicted, measured, and the two set against each other."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ..bounds.blocks import Sample, by_calibration, circuits_of
from ..bounds.measured.pairs import Measurement, Terms, measure_kept
from ..bounds.measured.success import measure_success
from ..bounds.merits import best_circuit
from ..bounds.prediction import Prediction, predict, where_it_ran
from ..circuits.catalogue import DOUBLE_ZX
from ..circuits.circuit import Circuit
from ..data.alarm import Alarm
from ..results.estimate import Estimate
from ..results.quantities import Measured, evidence_of, settings_of
from ..results.settings import Settings
from .measured import measured_gain, raw_rule
from .state import Fitted

_LEAST_PAIRS = 2  # a lab that has run no distillation is offered the smallest

KEPT_DIFFERS = Alarm(
    code="kept_differs",
    message="The measured kept pairs differ from what the pooled trials predict. The change of the "
    "source may explain that, and so may noise that the checks cannot see.",
)
_KEPT_ACROSS_CALIBRATIONS = Alarm(
    code="kept_across_calibrations",
    message="The calibrations differ, and the measurements of kept pairs were not spread "
    "evenly through them. So only each by itself has a measured kept pair. Each was checked "
    "against its own prediction.",
)
_KEPT_ACROSS_WAITS = Alarm(
    code="kept_across_calibrations",
    message="Each trial has its own waits, and the measurements of kept pairs were not spread "
    "evenly through the run, so they may be no fair sample. Draw their bases at random.",
)


def with_kept_pair(
    fitted: Fitted, samples: Sequence[Sample], terms: Terms
) -> tuple[Estimate, list[Alarm], list[Alarm]]:
    """Add the kept pair of one circuit. Also return the faults found, and the notes.

    Every circuit whose kept pairs were measured is checked, whichever one is described.
    """
    result, settings = fitted.result, settings_of(fitted.result)
    used, were_measured = _distillations(samples)
    measured = {each: measure_kept(samples, each, terms) for each in were_measured}
    circuit = _described(settings, were_measured, used)
    circuits = dict.fromkeys(filter(None, [circuit, *were_measured]))
    predictions = {each: _predicted(fitted, each, samples) for each in circuits}

    contradicting, notes = [], []
    if circuit in used:
        found = _measured(samples, circuit, measured.get(circuit), terms, settings)
        result = replace(result, measured=found)
    if circuit and circuit.has_raw_rule and not settings.only_kept:
        result = replace(result, gain=result.measured.gain)
        notes.append(raw_rule(circuit))
    # No circuit can be called the best beside one of which nothing is predicted.
    predicts = settings.method != "paper" and not (circuit and circuit.has_raw_rule)
    if fitted.point is not None and predicts:
        if circuit and (prediction := predictions[circuit]):
            result = replace(result, distilled=prediction.distilled, gain=prediction.gain)
        best = best_circuit(fitted.point, samples, _candidates(settings, [*used, *circuits]))
        result = replace(result, best_circuit=best)

    for each in were_measured:
        ran = by_calibration(where_it_ran(each, samples))
        is_timed = any(sample.noise.decay for own in ran for sample in own)
        if is_timed and evidence_of(result).kept_unevenly:
            contradicts = False
            if each == circuit:
                notes.append(_KEPT_ACROSS_WAITS)
        elif len(ran) > 1 and evidence_of(result).kept_unevenly:
            # Each calibration keeps other pairs, and those that were measured are no fair sample.
            contradicts = _contradicts_in_some_calibration(fitted, each, ran, terms.delta)
            if each == circuit:
                notes.append(_KEPT_ACROSS_CALIBRATIONS)
        else:
            contradicts = _contradicts(measured[each], predictions[each])
        if contradicts:
            contradicting.append(each)
    if others := [each for each in were_measured if each != circuit]:
        notes.append(_other_kept_pairs(others))
    if not contradicting:
        return result, [], notes
    fit_no_state = [each for each in contradicting if _contradicts(measured[each], None)]
    return result, [_kept_mismatch(contradicting, fit_no_state)], notes


def _measured(
    samples: Sequence[Sample],
    circuit: Circuit,
    kept: Measurement | None,
    terms: Terms,
    settings: Settings,
) -> Measured:
    found = Measured(kept=kept.state if kept else None, circuit=circuit.name)
    if settings.only_kept:
        return found
    return replace(
        found,
        success=measure_success(samples, circuit, terms.delta, fixed_size=terms.fixed_size),
        gain=measured_gain(samples, circuit, terms) if kept else None,
    )


def _candidates(settings: Settings, in_use: Sequence[Circuit]) -> list[Circuit]:
    """Return the lab's own distillations, and those of ours for which it has enough qubits."""
    pairs = max([_LEAST_PAIRS, *(each.pairs for each in in_use)])
    catalogue = settings.define
    offered = [each for each in catalogue.bases if each in catalogue.own or each.pairs <= pairs]
    return [each for each in offered if each.is_predictable]


def _contradicts_in_some_calibration(
    fitted: Fitted, circuit: Circuit, calibrations: Sequence[Sequence[Sample]], delta: float
) -> bool:
    """Set each calibration's measured kept pairs against its own prediction. They share δ."""
    for samples in calibrations:
        measurement = measure_kept(samples, circuit, Terms(delta=delta / len(calibrations)))
        if _contradicts(measurement, _predicted(fitted, circuit, samples)):
            return True
    return False


def _contradicts(measurement: Measurement | None, prediction: Prediction | None) -> bool:
    if measurement is None:  # no measured pair has passed the checks yet
        return False
    if measurement.states is None:
        return True
    return prediction is not None and not measurement.states.meets(prediction.states)


def _distillations(samples: Sequence[Sample]) -> tuple[list[Circuit], list[Circuit]]:
    """Return those that were run, and those whose kept pair was measured, the most used first."""
    trials = Counter[Circuit]()
    for cells, _ in samples:
        trials.update({base: int(counts.sum()) for base, counts in cells.agreements().items()})
    distillations = [circuit for circuit in trials if circuit.keeps_a_pair]
    used = sorted(distillations, key=lambda circuit: (-trials[circuit], circuit))
    measured = {each.base for each in circuits_of(samples) if each.kept_basis is not None}
    return used, [circuit for circuit in used if circuit in measured]


def _described(
    settings: Settings, measured: Sequence[Circuit], used: Sequence[Circuit]
) -> Circuit | None:
    if settings.predict is not None:
        return settings.define.named(settings.predict)
    if settings.method == "paper" and DOUBLE_ZX in used:
        return DOUBLE_ZX
    return next(iter([*measured, *used]), None)


def _predicted(fitted: Fitted, circuit: Circuit, samples: Sequence[Sample]) -> Prediction | None:
    if fitted.point is None or fitted.region is None:
        return None
    return predict(circuit, samples, fitted.point, fitted.region)


def _kept_mismatch(circuits: Sequence[Circuit], fit_no_state: Sequence[Circuit]) -> Alarm:
    message = (
        f"The measured kept pairs of {_names(circuits)} contradict the prediction. The stored pair "
        "may suffer noise that the checks cannot see, such as dephasing."
    )
    if fit_no_state:
        message = (
            f"No state fits the measured kept pairs of {_names(fit_no_state)}. Check their bases "
            "and readout, and that each pair that the circuit's rule keeps was read."
        )
    return Alarm(code="kept_mismatch", message=message)


def _other_kept_pairs(circuits: Sequence[Circuit]) -> Alarm:
    return Alarm(
        code="other_kept_pairs",
        message=f"The kept pairs of {_names(circuits)} were measured too. To see them, give "
        f"`predict='{circuits[0].name}'`.",
    )


def _names(circuits: Sequence[Circuit]) -> str:
    return " and ".join(each.name for each in circuits)
