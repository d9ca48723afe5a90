"""The one table of alarms: what each means, what it voids, and what it makes conditional.

Checks raise alarms, and ``verdict.py`` applies this table. No other code tests an alarm's code; it
asks the table instead. docs/reference/alarms.md lists the same codes for users.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from ..data.alarm import Alarm

# The parts of a result on which an alarm can act.
STATE = "state"
DISTILLED = "distilled"
MEASURED_INPUT = "measured_input"
MEASURED_KEPT = "measured_kept"
SUCCESS = "success"
WINDOW_MEAN = "window_mean"
DIRECT_MEAN = "direct_mean"
SINCE_CHANGE = "since_change"
WINDOWS = "windows"
DECLARATION = "declaration"
TOMOGRAPHY = "tomography"

_POOLED = (STATE, DISTILLED)
_INFERRED = (*_POOLED, WINDOW_MEAN, SINCE_CHANGE)
_MEASURED = (MEASURED_INPUT, MEASURED_KEPT, TOMOGRAPHY)
_EVERY_FIDELITY = (*_INFERRED, *_MEASURED, DIRECT_MEAN)


class Severity(Enum):
    """How loudly it is shown."""

    ALARM = auto()  # a warning that something went wrong
    CAVEAT = auto()  # a warning that only says what the result assumes or lacks
    NOTE = auto()  # no sign of a fault


class About(Enum):
    """What it is a fact about. That decides where it goes when data are cut, pooled or saved."""

    DETECTOR = auto()  # bits that are no fresh readings
    SIGN = auto()  # a correlation that is negative
    CHANGE = auto()  # a source that is not steady
    MODEL = auto()  # steady trials that the noise settings, or independent pairs, cannot explain
    DOUBT = auto()  # a doubt that the whole raises, and that no part can settle for itself
    STOPPING = auto()  # the rule that ended the run
    LOSSES = auto()  # rows that are in no trial
    RECORDING = auto()  # anything else that only the recorder or the file can tell
    ANALYSIS = auto()  # this one analysis, and no other


class Remark(NamedTuple):
    """A whole sentence that a paper owes its reader if it quotes one of these ``parts``."""

    parts: tuple[str, ...]
    sentence: str


@dataclass(frozen=True, kw_only=True)
class Rule:
    """One row of the table.

    Attributes:
        voids: The parts that no longer hold.
        doubts: The parts that hold only on its ``condition``.
        needs_steady: Whether its condition is that nothing changed. If a change is seen, the parts
            that it doubts are void.
        lead: The claim to put first, if that one holds. If the alarm voids something, that must
            be the largest part that is void.
        cause: Follows "void, because".
        condition: Follows "only if".
        headline, advice: For a result that it voids, or that it leaves undecided.
        remark: What the paragraph of methods says of it, beyond any cause or condition.
    """

    kind: Severity
    about: About
    voids: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    needs_steady: bool = False
    lead: str = ""
    cause: str = ""
    condition: str = ""
    headline: str = ""
    advice: str = ""
    remark: Remark | None = None


def _note_on(parts: tuple[str, ...], sentence: str) -> Rule:
    return Rule(kind=Severity.NOTE, about=About.ANALYSIS, remark=Remark(parts, sentence))


_NO_STATE_FITS = Rule(
    kind=Severity.ALARM,
    about=About.MODEL,
    voids=(WINDOW_MEAN, DIRECT_MEAN),
    doubts=(*_POOLED, *_MEASURED, SINCE_CHANGE),
    cause="no state fits with these settings",
    condition="the wiring and the noise settings are right, although they let no state fit",
)
_UNLIKE_TRIALS = Rule(
    kind=Severity.ALARM,
    about=About.ANALYSIS,
    doubts=(*_INFERRED, TOMOGRAPHY),
    condition="the trials are in one state, although their outcomes depend on a column",
)
_NOTE = Rule(kind=Severity.NOTE, about=About.ANALYSIS)
_OF_THE_RECORDER = Rule(kind=Severity.ALARM, about=About.RECORDING)

# The order is the rank as a cause: a fault stands above those that it can set off.
RULES = {
    "stuck_detector": Rule(
        kind=Severity.ALARM,
        about=About.DETECTOR,
        voids=(*_EVERY_FIDELITY, SUCCESS, WINDOWS),
        cause="a detector is stuck",
        advice="No number from these data holds. Repair the detector, or keep only earlier rows.",
    ),
    "repeated_rows": Rule(
        kind=Severity.ALARM,
        about=About.DETECTOR,
        voids=(*_EVERY_FIDELITY, SUCCESS, WINDOWS),
        cause="the same rows came again and again",
        advice="No number from these data holds. Keep only the rows from before the first copy.",
    ),
    "noise_incomplete": Rule(
        kind=Severity.ALARM,
        about=About.ANALYSIS,
        voids=(*_INFERRED, WINDOWS),
        cause="the noise settings leave out some of a circuit's pairs or gates",
        advice="Lengthen that list, with 0 where there is no such noise, and analyze again.",
    ),
    "wrong_target": Rule(
        kind=Severity.ALARM,
        about=About.SIGN,
        voids=(*_INFERRED, WINDOWS),
        cause="the source does not make the target state",
    ),
    "uncorrelated": Rule(
        kind=Severity.ALARM,
        about=About.ANALYSIS,
        cause="the nodes' bits look unrelated",
        headline="Fidelity is not shown to be {goal}: the nodes' bits look unrelated.",
    ),
    "unsteady": Rule(
        kind=Severity.ALARM,
        about=About.CHANGE,
        voids=(*_POOLED, TOMOGRAPHY, SINCE_CHANGE, WINDOWS),
        cause="the source changes faster than a window",
    ),
    "drift": Rule(
        kind=Severity.ALARM,
        about=About.CHANGE,
        voids=(*_POOLED, TOMOGRAPHY),
        lead="average",
        cause="the source changed while the data were taken",
    ),
    "runs_disagree": Rule(
        kind=Severity.ALARM,
        about=About.CHANGE,
        voids=(*_POOLED, TOMOGRAPHY),
        lead="average",
        cause="the runs differ from each other",
    ),
    "readout_drift": Rule(
        kind=Severity.ALARM,
        about=About.DOUBT,
        doubts=_EVERY_FIDELITY,
        condition="the readout stayed as it was calibrated",
        advice="Give each stretch of the run its own calibration.",
    ),
    "accidentals": Rule(
        kind=Severity.ALARM,
        about=About.ANALYSIS,
        doubts=(*_EVERY_FIDELITY, SUCCESS),
        condition="accidental coincidences are taken as noise of the source",
    ),
    "settings_disagree": Rule(
        kind=Severity.ALARM,
        about=About.MODEL,
        voids=(*_INFERRED, MEASURED_INPUT, DIRECT_MEAN, TOMOGRAPHY, WINDOWS),
        doubts=(MEASURED_KEPT,),
        cause="the settings of tomography fit no one state",
        condition="what spoils the settings of tomography does not reach the kept pair's",
    ),
    "direct_mismatch": Rule(
        kind=Severity.ALARM,
        about=About.MODEL,
        voids=(*_INFERRED, WINDOWS),
        cause="direct measurements contradict it",
    ),
    "optional_stopping": Rule(
        kind=Severity.ALARM,
        about=About.STOPPING,
        voids=(*_POOLED, SINCE_CHANGE, WINDOWS),
        cause="the number of trials was not fixed beforehand",
        advice="Analyze these data with method anytime, which holds whenever a run stops.",
    ),
    "kept_mismatch": Rule(
        kind=Severity.ALARM,
        about=About.MODEL,
        voids=(DISTILLED,),
        lead=MEASURED_KEPT,
        cause="the measured kept pairs contradict it",
    ),
    "heralds_applied_twice": Rule(
        kind=Severity.ALARM,
        about=About.MODEL,
        doubts=(*_EVERY_FIDELITY, SUCCESS),
        condition="the bits were not already corrected for their heralds",
    ),
    "noise_too_large": _NO_STATE_FITS,
    "no_state_fits": _NO_STATE_FITS,
    "waits_misfit": Rule(
        kind=Severity.ALARM,
        about=About.DOUBT,
        doubts=_INFERRED,
        condition="the memory's settings are right, although the outcomes still vary with the wait",
    ),
    "depends_on_column": _UNLIKE_TRIALS,
    "sign_unknown": Rule(
        kind=Severity.ALARM,
        about=About.ANALYSIS,
        doubts=(WINDOW_MEAN,),
        condition="no correlation changed sign",
        advice="Add direct trials.",
    ),
    "unmatched": Rule(
        kind=Severity.ALARM,
        about=About.LOSSES,
        doubts=(*_EVERY_FIDELITY, SUCCESS),
        condition="no loss depends on the outcome",
    ),
    "ignored_data": Rule(
        kind=Severity.ALARM,
        about=About.RECORDING,
        doubts=(*_EVERY_FIDELITY, SUCCESS),
        condition="what was left out of the table does not matter",
    ),
    "silent_node": _OF_THE_RECORDER,
    "nothing_stored": _OF_THE_RECORDER,
    "direct_differs": Rule(
        kind=Severity.CAVEAT,
        about=About.DOUBT,
        doubts=_INFERRED,
        condition="the direct trials differ because they were taken at other times",
        advice="Spread direct trials evenly through a run to settle that.",
    ),
    "settings_differ": Rule(
        kind=Severity.CAVEAT,
        about=About.DOUBT,
        doubts=_EVERY_FIDELITY,
        condition="the settings of tomography differ because their memory noise does",
        advice="Give every basis the same waits to settle that.",
    ),
    "waits_missing": Rule(
        kind=Severity.CAVEAT,
        about=About.ANALYSIS,
        doubts=_POOLED,
        condition="whether a wait is missing does not depend on the outcome",
        remark=Remark((STATE,), "Trials without a recorded wait do not enter the fidelity."),
    ),
    "circuits_differ": Rule(kind=Severity.CAVEAT, about=About.DOUBT, voids=(DECLARATION,)),
    "partial_state": Rule(
        kind=Severity.CAVEAT,
        about=About.ANALYSIS,
        headline="These circuits fix only a part of the state.",
        advice="Add the circuits that the warning partial_state names.",
    ),
    "direct_weaker": Rule(kind=Severity.CAVEAT, about=About.MODEL),
    "assumes_bell_diagonal": Rule(
        kind=Severity.CAVEAT,
        about=About.ANALYSIS,
        doubts=(*_INFERRED, MEASURED_INPUT, MEASURED_KEPT, DIRECT_MEAN),
        condition="the pairs are Bell-diagonal",
    ),
    "likely_polarised": Rule(
        kind=Severity.CAVEAT,
        about=About.ANALYSIS,
        doubts=(*_INFERRED, DIRECT_MEAN),
        condition="each qubit's own ⟨Z⟩ was 0 before it waited",
    ),
    "paper_ignores_circuits": Rule(kind=Severity.CAVEAT, about=About.ANALYSIS),
    "none_failed": Rule(
        kind=Severity.NOTE,
        about=About.DOUBT,
        doubts=(*_INFERRED, SUCCESS),
        condition="no trial was left out for failing its checks",
    ),
    "assumes_locked_phase": Rule(
        kind=Severity.NOTE,
        about=About.DOUBT,
        doubts=_INFERRED,
        condition="the source's phase was locked",
    ),
    "negative_sign": Rule(
        kind=Severity.NOTE,
        about=About.ANALYSIS,
        voids=(WINDOW_MEAN,),
        cause="a correlation was negative",
    ),
    "signs_partly_checked": Rule(
        kind=Severity.NOTE,
        about=About.ANALYSIS,
        doubts=(WINDOW_MEAN,),
        condition="no correlation changed sign",
    ),
    "sign_may_have_turned": Rule(
        kind=Severity.NOTE,
        about=About.DOUBT,
        doubts=_INFERRED,
        condition="no correlation changed sign",
    ),
    "fault_has_passed": Rule(
        kind=Severity.NOTE,
        about=About.DOUBT,
        doubts=(*_INFERRED, TOMOGRAPHY),
        condition="the source no longer changes faster than a window",
    ),
    "kept_differs": Rule(
        kind=Severity.NOTE,
        about=About.DOUBT,
        doubts=(DISTILLED,),
        condition="the measured kept pairs differ from the prediction because the source changed",
    ),
    "bases_in_blocks": Rule(
        kind=Severity.NOTE,
        about=About.ANALYSIS,
        doubts=(*_POOLED, MEASURED_INPUT, DIRECT_MEAN, TOMOGRAPHY),
        needs_steady=True,
        condition="the source was the same for every circuit",
    ),
    "circuits_in_blocks": Rule(
        kind=Severity.NOTE,
        about=About.ANALYSIS,
        doubts=_POOLED,
        needs_steady=True,
        condition="the source was the same for every circuit",
    ),
    "kept_in_blocks": Rule(
        kind=Severity.NOTE,
        about=About.ANALYSIS,
        doubts=(MEASURED_KEPT,),
        needs_steady=True,
        condition="the kept pairs were the same for every basis",
    ),
    "bases_across_memories": Rule(
        kind=Severity.NOTE,
        about=About.ANALYSIS,
        voids=(MEASURED_INPUT, TOMOGRAPHY),
        cause="the bases were read after memory noise that may differ",
    ),
    "kept_across_calibrations": Rule(
        kind=Severity.NOTE,
        about=About.ANALYSIS,
        voids=(MEASURED_KEPT,),
        cause="the calibrations or waits differ, and so does what was measured under each",
    ),
    "mix_follows_stops": Rule(
        kind=Severity.NOTE,
        about=About.STOPPING,
        doubts=_POOLED,
        condition="no run was stopped because of its results",
    ),
    "varies_with_column": replace(_UNLIKE_TRIALS, kind=Severity.NOTE),
    "hidden_phase": Rule(
        kind=Severity.NOTE,
        about=About.ANALYSIS,
        advice="A phase may hide the entanglement: measure crossed bases, such as XY and YX.",
    ),
    "only_kept": Rule(
        kind=Severity.NOTE,
        about=About.ANALYSIS,
        lead=MEASURED_KEPT,
        headline="The trials that passed cannot show the input's fidelity.",
    ),
    "raw_rule": Rule(kind=Severity.NOTE, about=About.ANALYSIS, lead=MEASURED_KEPT),
    "other_bell_state": _NOTE,
    "other_kept_pairs": _NOTE,
    "calibration_left_out": _note_on(
        (STATE,), "Trials whose calibration was too uncertain do not enter the fidelity."
    ),
    "cut_on_column": _note_on(
        _EVERY_FIDELITY, "The cuts are valid only on quantities that were fixed before the readout."
    ),
    "assumes_equal_pairs": _note_on(
        _INFERRED, "Any uncorrected decay of a waiting pair is assumed to be negligible."
    ),
    "exact_calibration": _note_on(
        (*_INFERRED, DIRECT_MEAN), "The correction is much larger than the error bar."
    ),
    "assumes_unpolarised": _note_on(
        (*_INFERRED, DIRECT_MEAN), "Relaxation was undone for qubits taken to be unpolarised."
    ),
    "predicts_bell_diagonal": _NOTE,
}
_RANKS = {code: rank for rank, code in enumerate(RULES)}


def rule_of(code: str) -> Rule:
    """A code that a later release or a lab's own program wrote is shown, and voids nothing."""
    return RULES.get(code, _OF_THE_RECORDER)


def ranked(alarms: Iterable[Alarm]) -> list[Alarm]:
    return sorted(alarms, key=lambda alarm: _RANKS.get(alarm.code, len(_RANKS)))


def about(alarms: Iterable[Alarm], *topics: About) -> list[Alarm]:
    """Return those alarms that are about any of these topics."""
    return [alarm for alarm in alarms if rule_of(alarm.code).about in topics]


def not_about(alarms: Iterable[Alarm], *topics: About) -> list[Alarm]:
    return [alarm for alarm in alarms if rule_of(alarm.code).about not in topics]


def voids(code: str) -> tuple[str, ...]:
    """Return the parts of a result that an alarm of this code voids by itself."""
    return rule_of(code).voids


def in_words(conditions: Iterable[str]) -> str:
    """Join the conditions of these codes, to follow "only if"."""
    return ", and ".join(dict.fromkeys(rule_of(code).condition for code in conditions))


class Standing:
    """What some alarms, together, do to each part of a result.

    Attributes:
        void: For each void part, the first cause.
    """

    def __init__(self, alarms: Iterable[Alarm]) -> None:
        self._alarms = ranked(alarms)
        changes = about(self._alarms, About.CHANGE)
        self.void: dict[str, Alarm] = {}
        for alarm in self._alarms:
            rule = rule_of(alarm.code)
            for part in rule.voids:
                self.void.setdefault(part, alarm)
            if rule.needs_steady and changes:
                for part in rule.doubts:
                    self.void.setdefault(part, changes[0])

    def holds(self, part: str) -> bool:
        return part not in self.void

    def conditions(self, part: str) -> tuple[str, ...]:
        """Return the codes of the alarms on which a part depends."""
        codes = (alarm.code for alarm in self._alarms if part in rule_of(alarm.code).doubts)
        return tuple(dict.fromkeys(codes))
