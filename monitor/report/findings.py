"""The parts of the page that say what was found, and how far to trust it."""

from distimator.estimator import Estimate, Noise

from .. import words
from ..markup import Html, joined, tag
from ..text.summary import since_change_lines
from .evidence import Evidence
from .markup import bullets, facts, section, table

_SYMBOLS = {"phi+": "Φ⁺", "phi-": "Φ⁻", "psi+": "Ψ⁺", "psi-": "Ψ⁻"}
_ASSUMPTIONS = (
    "All pairs are independent and in one state, which does not change during the run.",
    "The target is the Bell state that the source makes, with fidelity above 1/2.",
    "Gates, memories and readout are as the noise settings say. With asymmetric readout, the "
    "pairs are Bell-diagonal.",
    "Whether a row is lost does not depend on its outcome, and cuts were chosen without a look "
    "at the outcomes.",
)
_BLIND_SPOTS = (
    "A Φ⁻ source gives the same counts as Φ⁺, and Ψ⁻ the same as Ψ⁺. Only a direct XX or YY "
    "measurement shows which it is.",
    "The bounds are on the Bell-diagonal part. With symmetric readout, coherences between Bell "
    "states leave no trace; with asymmetric readout, they bias the estimate.",
    "The kept pair is never measured, so its dephasing is not seen. The distilled state is a "
    "prediction.",
    "Detectors stuck at one value can read as fidelity 1. Only each node's own bits show it, and "
    "a table of four counts does not hold them.",
    "Drift too slight to raise an alarm can make the fidelity read higher than its mean.",
    "Three frequencies fix three unknowns, so a good fit is no test of the model.",
)


def headline(result: Estimate) -> Html:
    parts = []
    if not result.bound_valid:
        parts.append(
            tag(
                "p",
                tag("strong", "The bound is void. "),
                "An alarm shows that its assumptions do not hold, so no interval for the whole "
                "run is guaranteed.",
                class_="alarm",
            )
        )
    if result.q and result.q_low and result.q_high:
        places = words.decimals(result.epsilon)
        span = words.interval(result.q_low[0], result.q_high[0], places)
        parts.append(tag("p", f"Fidelity {result.q[0]:.{places}f} {span}", class_="headline"))
    parts.append(tag("p", f"Status {result.status}. {words.verdict(result)}"))
    return joined(parts)


def state(result: Estimate) -> Html:
    kept, raw = result.distilled, result.q_uncorrected
    if not (result.q and result.q_low and result.q_high and kept):
        return section("State", tag("p", "These data give no estimate of the state."))
    places = words.decimals(result.epsilon)
    header = ["", *(["Raw", "Corrected"] if raw else ["Weight"]), "Interval"]
    rows = [
        [
            _SYMBOLS[name],
            *([f"{raw[k]:.{places}f}"] if raw else []),
            f"{result.q[k]:.{places}f}",
            words.interval(result.q_low[k], result.q_high[k], places),
            f"{kept.q[k]:.{places}f}",
            words.interval(kept.q_low[k], kept.q_high[k], places),
        ]
        for k, name in enumerate(words.weight_names(result.target))
    ]
    success = words.interval(kept.success_low, kept.success_high, places)
    systematic = "0; only noise settings given as intervals count towards it"
    if result.epsilon_systematic:
        systematic = f"{words.upper_bound(result.epsilon_systematic)}, from the noise intervals"
    distance, statistical = words.upper_bound(result.epsilon), result.epsilon_statistical
    bounds = {
        "Trace distance": f"at most {distance} from the true Bell-diagonal state",
        "Statistical error": words.upper_bound(statistical) if statistical > 0 else "0",
        "Systematic error": systematic,
        "Distilled state": f"a prediction, within {words.upper_bound(kept.epsilon)}",
        "Pair kept": f"with probability {kept.success_probability:.{places}f} {success}",
    }
    together = f"These intervals and bounds hold together, with {words.confidence(result.delta)}."
    return section(
        "State",
        table([*header, "Distilled (predicted)", "Interval"], rows),
        facts(bounds),
        tag("p", together if result.bound_valid else "These bounds are void: see the alarms."),
    )


def alarms(evidence: Evidence) -> Html:
    result = evidence.result
    parts = [
        tag("p", tag("strong", f"{alarm.code}: "), alarm.message, class_="alarm")
        for alarm in result.warnings
    ] or [tag("p", "This analysis raised none.")]
    if result.since_change:
        parts += [tag("p", line) for line in since_change_lines(result.since_change)]
    raised = {alarm.code for alarm in result.warnings}
    if others := [each for each in evidence.events("alarm") if each["code"] not in raised]:
        rows = [[f"{each['row']:,}", each["code"], each["message"]] for each in others]
        parts.append(tag("p", "Raised while recording, but not by these settings and cuts:"))
        parts.append(table(["Row", "Alarm", "Message"], rows))
    return section("Alarms", *parts)


def direct_comparison(evidence: Evidence) -> Html:
    if not evidence.direct:
        return Html()
    rows = [
        [
            f"⟨{check.basis}⟩",
            f"{check.measured:.4f}",
            words.interval(check.measured_low, check.measured_high, 4),
            words.interval(check.predicted_low, check.predicted_high, 4),
            "agrees" if check.agrees else "DISAGREES",
        ]
        for check in evidence.direct
    ]
    return section(
        "Direct measurements",
        table(["", "Measured", "Interval", "Predicted", ""], rows),
        tag("p", "The direct counts are not corrected for readout errors."),
    )


def noise_settings(noise: Noise) -> Html:
    rows = [
        [side.title(), name, str(value)]
        for side, settings in noise.to_dict().items()
        for name, value in settings.items()
    ]
    if not rows:
        return section(
            "Noise settings", tag("p", "None: gates, memories and readout are taken as perfect.")
        )
    key = (
        "Memories are listed by pair, and readouts as [F0, F1]. Any one number may be an interval, "
        "[low, high]. What is not listed is taken as perfect."
    )
    return section("Noise settings", table(["Node", "Setting", "Value"], rows), tag("p", key))


def limits() -> Html:
    return joined(
        [
            section("Assumptions", bullets(_ASSUMPTIONS)),
            section("What these data cannot see", bullets(_BLIND_SPOTS)),
        ]
    )
