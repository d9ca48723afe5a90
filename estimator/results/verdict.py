"""The one function that judges a result. Every screen, figure and dataset only draws this."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

from distimator.core import checks

from ..data.alarm import Alarm
from . import alarms as table
from .alarms import Severity, Standing, rule_of
from .claims import AFTER_MEMORY, Claim, claims_of, mean_part
from .quantities import Quantities, state_of
from .wording import upper_bound

Mood = Literal["good", "unsure", "bad", "void"]

PARTS = (
    *("state", "distilled", "measured", "measured_input", "measured_kept"),
    *("average", "since_change", "windows", "tomography"),
)
_NARROW = 0.01  # an interval so narrow has found the fidelity, whichever side of a goal that is


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """What holds of one result, what is void, why, and what to do.

    Attributes:
        status: The result's own, unless it is ``void``, or ``partly void`` in its prediction. It is
            ``inconclusive`` where only accidental coincidences keep the fidelity from its goal.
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
    alarms: tuple[Alarm, ...]
    caveats: tuple[Alarm, ...]
    notes: tuple[Alarm, ...]
    void: Mapping[str, Alarm]
    claims: tuple[Claim, ...]

    @property
    def lead(self) -> Claim | None:
        return self.claims[0] if self.claims else None

    @property
    def conditions(self) -> tuple[str, ...]:
        """The codes on which any of the claims depends."""
        return tuple(dict.fromkeys(code for each in self.claims for code in each.conditions))

    def claim(self, name: str) -> Claim | None:
        """Return the fidelity of that name, if the result has it and it holds."""
        return next((each for each in self.claims if each.name == name), None)

    def holds(self, part: str) -> bool:
        """Whether no alarm voids a part.

        A part is the name of a claim, ``measured`` for either measured state, ``tomography``, or
        ``windows`` of these data. ``state`` is ``q``, and all that follows from it alone.
        """
        return checks.one_of("part", part, PARTS) not in self.void

    def why(self, part: str) -> str:
        """Return why a part is void, as in "a detector is stuck", or "" if it holds."""
        return "" if self.holds(part) else rule_of(self.void[part].code).cause

    def to_dict(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "headline": self.headline,
            "advice": self.advice,
            "void": {part: alarm.code for part, alarm in self.void.items()},
            "claims": [asdict(each) | {"conditions": [*each.conditions]} for each in self.claims],
        }


class _Words(NamedTuple):
    mood: Mood
    headline: str
    advice: str = ""


def judge(result: Quantities, *, threshold: float | None = None, running: bool = False) -> Verdict:
    """Apply the table of alarms to a result. The public ``verdict`` explains the options."""
    threshold = threshold or getattr(result, "threshold", None)
    warnings = table.ranked(result.warnings)
    raised = [*warnings, *table.ranked(result.notes)]
    standing = Standing(raised)
    claims = _in_order(list(claims_of(result, standing)), standing, raised)
    alarms = [each for each in warnings if rule_of(each.code).kind is Severity.ALARM]

    status: str = result.status
    if status == "no_data":
        words = _Words("unsure", "No trials yet." if running else "There are no trials.")
    elif not standing.holds(table.STATE):
        status = "void"
        cause = next(cause for each in alarms if (cause := rule_of(each.code).cause))
        words = _Words("void", f"The estimate is void: {cause}.", _way_out(claims, standing))
    elif not standing.holds(table.DISTILLED):
        status, words = "partly void", _prediction_is_void(claims, standing)
    else:
        if held_back := _held_back_by_accidentals(result, threshold):
            status = "inconclusive"
        words = held_back or _of_what_holds(result, raised, threshold, running)
        if conditions := standing.conditions(table.STATE) if state_of(result) else ():
            proviso = f"This holds only if {table.in_words(conditions)}."
            words = words._replace(advice=f"{words.advice} {proviso}".lstrip())
        if claims and claims[0].name == table.MEASURED_KEPT and _asked_to_lead(raised):
            words = words._replace(headline=f"For the input pairs: {words.headline}")
            words = _of_the_kept_pair(claims[0], words) if threshold is None else words
    words = words._replace(advice=f"{words.advice} {what_to_turn(result, words.advice)}".strip())
    return Verdict(
        status=status,
        **words._asdict(),
        alarms=tuple(alarms),
        caveats=tuple(each for each in warnings if each not in alarms),
        notes=result.notes if standing.holds(table.MEASURED_KEPT) or claims else (),
        void=_void_parts(result, standing),
        claims=tuple(claims),
    )


def steady_fidelity(judged: Verdict) -> Claim | None:
    """Return the input's fidelity in a steady stretch, before any memory noise.

    It is that of the state, or else of the direct trials alone. No mean stands in for it.
    """
    direct = judged.claim("measured_input")
    return judged.claim("state") or (direct if direct and not direct.after_memory else None)


def what_to_turn(result: Quantities, said_so_far: str = "") -> str:
    """Return the tomography's advice with its conditions, or "" if there is none."""
    found = result.tomography
    if not (found and found.advice):
        return ""
    if not (conditions := table.in_words(found.conditions)):
        return found.advice
    if said_so_far.endswith(f"only if {conditions}."):
        return f"On the same condition: {found.advice}"
    return f"{found.advice} That holds only if {conditions}."


def _void_parts(result: Quantities, standing: Standing) -> dict[str, Alarm]:
    """Go from the table's parts to those that users know."""
    causes = dict(standing.void)
    # A mean that the data do not give is void only along with the state, as a script would expect.
    if mean_part(result.average) in causes and (result.average or table.STATE in causes):
        causes["average"] = causes[mean_part(result.average)]
    if table.MEASURED_INPUT in causes and table.MEASURED_KEPT in causes:
        causes["measured"] = causes[table.MEASURED_INPUT]
    if result.tomography is None:
        causes.pop(table.TOMOGRAPHY, None)
    return {part: causes[part] for part in PARTS if part in causes}


def _in_order(claims: list[Claim], standing: Standing, raised: Sequence[Alarm]) -> list[Claim]:
    """Lead with what an alarm asks for, if it voids nothing or else the largest part."""
    lost = table.DISTILLED if standing.holds(table.STATE) else table.STATE
    rules = [rule_of(each.code) for each in raised]
    leads = {rule.lead for rule in rules if lost in rule.voids}
    first = _asked_to_lead(raised)
    return sorted(claims, key=lambda each: (each.name not in first, each.name not in leads))


def _asked_to_lead(raised: Sequence[Alarm]) -> set[str]:
    """Return the claims that the experiment is about, whatever else holds."""
    rules = [rule_of(each.code) for each in raised]
    return {rule.lead for rule in rules if rule.lead and not rule.voids}


def _of_the_kept_pair(kept: Claim, of_the_input: _Words) -> _Words:
    """A threshold is one on the input. Without any, the kept pair speaks first."""
    advice = f"{of_the_input.headline} {of_the_input.advice}".rstrip()
    if kept.low > 0.5:
        return _Words("good", "The kept pair's fidelity is above 1/2.", advice)
    if kept.high <= 0.5:
        return _Words("bad", "The kept pair's fidelity is not above 1/2.", advice)
    return _Words("unsure", "The kept pair's fidelity is not shown to be above 1/2.", advice)


def _way_out(claims: Sequence[Claim], standing: Standing) -> str:
    if advice := rule_of(standing.void[table.STATE].code).advice:
        return advice
    if not claims:
        if standing.holds(table.WINDOWS):
            return (
                "Quote the estimates of short windows instead, or steady the source and run again."
            )
        return "No fidelity can be quoted from these data. The first alarm says what to check."
    lead, name = claims[0], claims[0].label.lower()
    sentences = [f"Quote the {name} instead, which still holds."]
    if lead.conditions:
        sentences = [f"The {name} holds only if {table.in_words(lead.conditions)}."]
        sentences += [rule_of(code).advice for code in lead.conditions]
    if lead.after_memory:
        sentences.append(f"It is of the pairs {AFTER_MEMORY}.")
    return " ".join(filter(None, sentences))


def _prediction_is_void(claims: Sequence[Claim], standing: Standing) -> _Words:
    cause = rule_of(standing.void[table.DISTILLED].code).cause
    advice = "The estimate of the input pairs still holds."
    if conditions := standing.conditions(table.STATE):
        advice = f"The estimate of the input pairs holds only if {table.in_words(conditions)}."
    if any(each.name == table.MEASURED_KEPT for each in claims):
        advice = f"Quote the measured kept pair. {advice}"
    return _Words("void", f"The predicted kept pair is void: {cause}.", advice)


def _held_back_by_accidentals(result: Quantities, threshold: float | None) -> _Words | None:
    """They only lower a fidelity. So it is not below its goal unless it is so without them."""
    without, goal = result.without_accidentals, threshold or 0.5
    if not (without and result.q_low and result.q_low[0] < goal <= without.high):
        return None
    return _Words(
        "unsure",
        f"Accidental coincidences may be all that keeps the fidelity from reaching {goal:g}.",
        f"Without them it is about {without.value:.3f}.",
    )


def _of_what_holds(
    result: Quantities, raised: Sequence[Alarm], threshold: float | None, running: bool
) -> _Words:
    """Set a fidelity that no alarm has voided against its goal."""
    if result.status == "model_mismatch":
        advice = "Check the wiring and the noise settings."
        return _Words("bad", "No physical state fits these counts.", advice)
    if result.q is None and result.method == "paper":
        advice = "Method exact needs far fewer trials."
        return _Words("unsure", "The paper's method fails on these counts.", advice)
    state = state_of(result)
    hints = [rule_of(each.code) for each in raised if not rule_of(each.code).doubts]
    if state is None and (leading := [rule for rule in hints if rule.lead and rule.headline]):
        return _Words("unsure", leading[0].headline)
    low, high = (state.q_low[0], state.q_high[0]) if state else (0.0, 0.5)
    if threshold is not None and low >= threshold:
        return _Words("good", f"Fidelity is at least {threshold:g}.")
    if threshold is None and result.status == "ok":
        return _Words("good", "Fidelity is above 1/2.")
    advice = next((rule.advice for rule in hints if rule.advice), "")
    if threshold is not None and high < threshold:
        return _Words("bad", f"Fidelity is below {threshold:g}.", advice)
    if threshold is None and high <= 0.5:
        return _Words("bad", "Fidelity is not above 1/2.", advice)

    # The interval spans the goal, so say what keeps it from deciding.
    goal = "above 1/2" if threshold is None else f"at least {threshold:g}"
    if rule := next((rule for rule in hints if rule.headline), None):
        mood: Mood = "bad" if rule.kind is Severity.ALARM else "unsure"
        return _Words(mood, rule.headline.format(goal=goal), rule.advice)
    if high - low < _NARROW:
        mark = threshold or 0.5
        gap = upper_bound(max(high - mark, mark - low))
        headline = f"Fidelity is within {gap} of {mark:g}, too close to show that it is {goal}."
        return _Words("unsure", headline, f"More trials can hardly help. {advice}".rstrip())
    if result.epsilon_systematic > result.epsilon_statistical:
        headline = f"The noise settings are too uncertain to show that fidelity is {goal}."
        return _Words("unsure", headline, "Narrow their intervals. More trials can hardly help.")
    yet = " yet" if running else ""
    return _Words("unsure", f"Too few trials{yet} to show that fidelity is {goal}.", advice)
