"""A result as the flat numbers and texts that QCoDeS can store, with their names and labels."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from distimator.estimator import Estimate, Phase, verdict
from distimator.storage import Recent

_EDGES = {"": "", "_low": ", lower bound", "_high": ", upper bound"}
_WEIGHTS = {
    "fidelity": "Fidelity",
    "phase_flip": "Phase-flip weight",
    "bit_flip": "Bit-flip weight",
    "both_flips": "Bit-and-phase-flip weight",
}
_CLAIMS = {  # the verdict's name for each
    "distilled_fidelity": ("Predicted distilled fidelity", "distilled"),
    "measured_fidelity": ("Measured fidelity", "measured_input"),
    "kept_fidelity": ("Measured fidelity of the kept pair", "measured_kept"),
    "average_fidelity": ("Mean fidelity", "average"),
}
_PREDICTED = {
    "gain": "Gain in fidelity from distillation",
    "hashing_yield": "Hashing yield",
    "key_fraction": "Six-state key fraction",
}
_CORRELATIONS = {"zz": "ZZ correlation", "xx": "XX correlation", "yy": "-YY correlation"}
TEXTS: dict[str, tuple[str, Callable[[Estimate], str]]] = {
    "status": (
        "ok, no_data, inconclusive, model_mismatch, void or partly void.",
        lambda result: verdict(result).status,
    ),
    "alarms": (
        "The codes of the alarms, with the root cause first.",
        lambda result: ", ".join(alarm.code for alarm in verdict(result).alarms),
    ),
    "conditions": (
        "The codes of the warnings and notes on which any fidelity or the tomography depends.",
        lambda result: ", ".join(_conditions(result)),
    ),
    "circuits": (
        "The trials of each circuit, as NAME:TRIALS.",
        lambda result: ",".join(f"{name}:{n}" for name, n in result.circuits.items()),
    ),
}


def _with_edges(labels: Mapping[str, str]) -> dict[str, str]:
    return {
        name + e: label + words for name, label in labels.items() for e, words in _EDGES.items()
    }


# Scripts unpack each of these groups whole and in order, so later numbers get a group of their own.
STATE = {
    **_with_edges(_WEIGHTS),
    "epsilon": "Trace distance bound",
    "distilled_fidelity": "Predicted distilled fidelity",
    "success_probability": "Success probability",
    "triplets": "Trials",
}
_BOUNDED = {name: label for name, (label, _) in _CLAIMS.items()} | _PREDICTED | _CORRELATIONS
DETAILS = {
    **{name: label for name, label in _with_edges(_BOUNDED).items() if name not in STATE},
    "pairs": "Bell pairs used",
    "valid": "1 if the estimate holds, 0 if it is void",
}
DISTILLATION = _with_edges(
    {
        "measured_success": "Measured success probability",
        "measured_gain": "Measured gain in fidelity from distillation",
    }
)
_PHASE = {**_with_edges({"phase": "Phase"}), "phase_standard_error": "Phase, standard error"}
TOMOGRAPHY = {
    **_PHASE,
    **_with_edges(
        {"aligned_fidelity": "Fidelity after the best turn", "concurrence": "Concurrence"}
    ),
    "purity": "Purity",
}
_ALONE = {"standard_error": "Fidelity, standard error"}
EVERY_NUMBER = STATE | DETAILS | DISTILLATION | TOMOGRAPHY | _ALONE
UNITS = dict.fromkeys(EVERY_NUMBER, "") | dict.fromkeys(_PHASE, "rad")
RECENT = {**_with_edges({"fidelity": "Recent fidelity"}), "trials": "Recent trials"}


def numbers_of(result: Estimate) -> dict[str, float]:
    """Flatten what the verdict lets a result claim. QCoDeS marks a missing number as NaN."""
    judged = verdict(result)
    found: dict[str, float | None] = {"triplets": result.triplets, "pairs": result.pairs}
    bounded: dict[str, Any] = {name: judged.claim(claim) for name, (_, claim) in _CLAIMS.items()}
    bounded |= {"measured_success": result.measured.success, "measured_gain": result.measured.gain}
    found["valid"] = int(judged.holds("state"))
    if judged.holds("state"):
        for edge, state in zip(_EDGES, (result.q, result.q_low, result.q_high), strict=True):
            found |= {name + edge: q for name, q in zip(_WEIGHTS, state or (), strict=False)}
        found |= {"epsilon": result.epsilon, "standard_error": result.standard_error}
        bounded |= {"hashing_yield": result.hashing_yield, "key_fraction": result.key_fraction}
        bounded |= result.correlations
    if judged.holds("distilled") and result.distilled:
        found["success_probability"] = result.distilled.success_probability
        bounded["gain"] = result.gain
    if (tomography := result.tomography) and judged.holds("tomography"):
        found |= {"purity": tomography.purity, **_phase_numbers(tomography.phase)}
        bounded["aligned_fidelity"] = tomography.aligned_fidelity
        bounded["concurrence"] = tomography.concurrence
    for name, each in bounded.items():
        if each:
            found |= {name: each.value, f"{name}_low": each.low, f"{name}_high": each.high}
    return {n: math.nan if (v := found.get(n)) is None else v for n in EVERY_NUMBER}


def live_numbers_of(result: Estimate) -> dict[str, float]:
    """A lock changes the source, which voids the whole run. So the phase goes on from a change."""
    numbers, since = numbers_of(result), result.since_change
    if since and since.tomography:
        numbers |= _phase_numbers(since.tomography.phase)
    return numbers


def recent_numbers_of(recent: Recent) -> dict[str, float]:
    claim = recent.fidelity
    values = (claim.value, claim.low, claim.high) if claim else (None, None, None)
    numbers = [math.nan if each is None else each for each in values]
    return dict(zip(RECENT, [*numbers, recent.trials], strict=True))


def _phase_numbers(phase: Phase | None) -> dict[str, float]:
    if phase is None:
        return {}
    values = phase.value, phase.low, phase.high, phase.standard_error
    return dict(zip(_PHASE, values, strict=True))


def _conditions(result: Estimate) -> list[str]:
    codes = list(verdict(result).conditions)
    for part in (result, result.since_change):
        if part and part.tomography:
            codes += part.tomography.conditions
    return list(dict.fromkeys(codes))
