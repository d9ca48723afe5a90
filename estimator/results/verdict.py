"""What a result may claim, and in which words. Every screen, figure and dataset only draws this."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

from distimator.core import checks

if TYPE_CHECKING:
    from .estimate import Alarm, Estimate

Mood = Literal["good", "unsure", "bad", "void"]

PARTS = ("state", "distilled", "measured", "average", "since_change", "windows")
_POOLED = frozenset({"state", "distilled"})

# What each alarm means, and what it voids. A fault stands above those that it can set off.
_CAUSES: dict[str, tuple[str, frozenset[str]]] = {
    "stuck_detector": ("a detector is stuck", frozenset(PARTS)),
    "wrong_target": ("the source does not make the target state", _POOLED | {"windows"}),
    "uncorrelated": ("the nodes' bits look unrelated", frozenset()),
    "unsteady": ("the source changes faster than a window", _POOLED | {"windows"}),
    "drift": ("the source changed while the data were taken", _POOLED),
    "runs_disagree": ("the runs differ from each other", _POOLED),
    "direct_mismatch": ("direct measurements contradict it", _POOLED | {"windows"}),
    "optional_stopping": (
        "the number of trials was not fixed beforehand",
        _POOLED | {"since_change", "windows"},
    ),
    "kept_mismatch": ("the measured kept pairs contradict it", frozenset({"distilled"})),
}
_CAVEATS = ("partial_state", "direct_weaker", "assumes_bell_diagonal", "paper_ignores_circuits")
_PART_OF_CLAIM = {"measured_input": "measured", "measured_kept": "measured"}


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A fidelity whose interval holds.

    Attributes:
        name: ``state``, ``average``, ``measured_input``, ``since_change``, ``measured_kept`` or
            ``distilled``.
        value: None where the data bound the fidelity without fixing it.
        basis: What it rests on, in words that can follow the number.
    """

    name: str
    label: str
    value: float | None
    low: float
    high: float
    basis: str


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What holds of one result, what is void, why, and what to do.

    Attributes:
        status: The result's own, unless it is ``void``, or ``partly void`` in its prediction.
        alarms: What went wrong, with the root cause first.
        caveats: Warnings that only say what the result assumes or lacks.
        notes: What the result rests on. They are no sign of a fault.
        void: For each void part, the alarm that voids it.
        claims: The fidelities that may be quoted, with the one to lead with first.
    """

    status: str
    mood: Mood
    headline: str
    advice: str
    alarms: "tuple[Alarm, ...]"
    caveats: "tuple[Alarm, ...]"
    notes: "tuple[Alarm, ...]"
    void: "Mapping[str, Alarm]"
    claims: tuple[Claim, ...]

    @property
    def lead(self) -> Claim | None:
        return self.claims[0] if self.claims else None

    def claim(self, name: str) -> Claim | None:
        """Return the fidelity of that name, if the result has it and it holds."""
        return next((each for each in self.claims if each.name == name), None)

    def holds(self, part: str) -> bool:
        """Whether no alarm voids a part: ``state`` (``q`` and all that follows from it alone),
        ``distilled``, ``measured``, ``average``, ``since_change``, or ``windows`` of these data.
        """
        return checks.one_of("part", part, PARTS) not in self.void

    def why(self, part: str) -> str:
        """Return why a part is void, as in "a detector is stuck", or "" if it holds."""
        return "" if self.holds(part) else _CAUSES[self.void[part].code][0]

    def to_dict(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "headline": self.headline,
            "advice": self.advice,
            "void": {part: alarm.code for part, alarm in self.void.items()},
            "claims": [asdict(each) for each in self.claims],
        }


def voids(code: str) -> frozenset[str]:
    """Return the parts of a result that a warning of this code voids."""
    return _CAUSES.get(code, ("", frozenset()))[1]


def verdict(
    result: "Estimate", *, threshold: float | None = None, running: bool = False
) -> Verdict:
    """Judge a result.

    Args:
        threshold: The fidelity that a good link must reach. By default, the one that its run
            was started with, or else it must be above 1/2.
        running: Whether more data are on their way.
    """
    threshold = threshold or getattr(result, "threshold", None)
    ranks = {code: rank for rank, code in enumerate(_CAUSES)}
    warnings = sorted(result.warnings, key=lambda each: ranks.get(each.code, len(ranks)))
    alarms = tuple(each for each in warnings if each.code not in _CAVEATS)
    void: dict[str, Alarm] = {}
    for alarm in alarms:
        void |= {part: alarm for part in PARTS if part in voids(alarm.code) - void.keys()}
    codes = {alarm.code for alarm in alarms}
    order = _order(codes, void)
    claims = sorted(
        (
            each
            for each in _fidelities(result)
            if _PART_OF_CLAIM.get(each.name, each.name) not in void
        ),
        key=lambda each: order.index(each.name),
    )
    status: str = result.status
    mood: Mood
    if "state" in void and status != "no_data":
        status, mood, advice = "void", "void", _way_out(claims, void, codes)
        headline = f"The estimate is void: {_CAUSES[alarms[0].code][0]}."
    elif "distilled" in void and status != "no_data":
        status, mood = "partly void", "void"
        headline = f"The predicted kept pair is void: {_CAUSES[void['distilled'].code][0]}."
        advice = "Quote the measured kept pair. The estimate of the input pairs still holds."
    else:
        mood, headline, advice = _standing(result, threshold, running)
    return Verdict(
        status=status,
        mood=mood,
        headline=headline,
        advice=advice,
        alarms=alarms,
        caveats=tuple(each for each in warnings if each.code in _CAVEATS),
        notes=result.notes if claims else (),
        void=void,
        claims=tuple(claims),
    )


def _order(codes: set[str], void: Mapping[str, object]) -> list[str]:
    order = ["state", "measured_input", "average", "since_change", "measured_kept", "distilled"]
    if codes & {"drift", "runs_disagree"}:
        return ["average", *order]
    return ["measured_kept", *order] if "distilled" in void and "state" not in void else order


def _fidelities(result: "Estimate") -> Iterator[Claim]:
    """Yield every fidelity that the result has, whether it holds or not."""

    def claim(name: str, label: str, state: Any, basis: str) -> Iterator[Claim]:
        if state and state.q_low and state.q_high:
            value, low, high = state.q and state.q[0], state.q_low[0], state.q_high[0]
            yield Claim(name=name, label=label, value=value, low=low, high=high, basis=basis)

    yield from claim("state", "Fidelity", result, f"method {result.method}")
    if mean := result.average:
        basis = f"over {mean.trials:,} trials"
        if len(result.circuits) > 1:
            basis += f" of {', '.join(mean.circuits)}"
        elif mean.trials < result.triplets:
            basis = f"over the {mean.trials:,} trials in whole windows"
        if mean.window and mean.window > 1:
            basis += f", taken as steady within each {mean.window:,}"
        if any(alarm.code == "sign_unknown" for alarm in result.warnings):
            basis += "; it holds only if no correlation changed sign"
        bounds = {"value": mean.fidelity, "low": mean.low, "high": mean.high}
        yield Claim(name="average", label="Mean fidelity", basis=basis, **bounds)
    if direct := result.measured.input:
        basis = f"from {direct.trials:,} direct trials alone"
        yield from claim("measured_input", "Measured fidelity", direct, basis)
    if since := result.since_change:
        basis = f"from the last {since.triplets:,} trials, method {since.method}"
        if verdict(since).holds("state"):
            yield from claim("since_change", "Fidelity since the change", since, basis)
    if kept := result.measured.kept:
        basis = f"from {kept.trials:,} measured kept pairs alone"
        yield from claim("measured_kept", "Measured fidelity of the kept pair", kept, basis)
    if predicted := result.distilled:
        basis = f"a prediction for {predicted.circuit}"
        yield from claim("distilled", "Distilled fidelity", predicted, basis)


def _way_out(claims: list[Claim], void: "Mapping[str, Alarm]", codes: set[str]) -> str:
    code = void["state"].code
    if code == "stuck_detector":
        return "No number from these data holds. Repair the detector, or keep only earlier rows."
    if code == "optional_stopping":
        return "Analyze these data with method anytime, which holds whenever a run stops."
    if claims and claims[0].name == "average" and "sign_unknown" in codes:
        return "The mean fidelity holds only if no correlation changed sign. Add direct trials."
    if claims:
        return f"Quote the {claims[0].label.lower()} instead, which still holds."
    if code == "drift":
        return "Quote the estimates of short windows instead, or steady the source and run again."
    return "No fidelity can be quoted from these data. The first alarm says what to check."


def _standing(result: "Estimate", threshold: float | None, running: bool) -> tuple[Mood, str, str]:
    """Judge a result that no alarm has voided."""
    codes, yet = {alarm.code for alarm in result.warnings}, " yet" if running else ""
    if result.status == "no_data":
        return "unsure", "No triplets yet." if running else "There are no triplets.", ""
    if result.status == "model_mismatch":
        advice = "Check the wiring and the noise settings."
        return "bad", "No physical state fits these counts.", advice
    if result.q is None and result.method == "paper":
        advice = "Method exact needs far fewer triplets."
        return "unsure", "The paper's method fails on these counts.", advice
    low, high = (result.q_low or (0.0,))[0], (result.q_high or (0.5,))[0]
    if threshold is not None and low >= threshold:
        return "good", f"Fidelity is at least {threshold:g}.", ""
    if threshold is not None and high < threshold:
        return "bad", f"Fidelity is below {threshold:g}.", ""
    if threshold is None and result.status == "ok":
        return "good", "Fidelity is above 1/2.", ""
    if threshold is None and high <= 0.5:
        return "bad", "Fidelity is not above 1/2.", ""
    goal = "above 1/2" if threshold is None else f"at least {threshold:g}"
    if "uncorrelated" in codes:
        return "bad", f"Fidelity is not shown to be {goal}: {_CAUSES['uncorrelated'][0]}.", ""
    if "partial_state" in codes:
        advice = "Add the circuits that the warning partial_state names."
        return "unsure", "These circuits fix only a part of the state.", advice
    return "unsure", f"Too few triplets{yet} to show that fidelity is {goal}.", ""
