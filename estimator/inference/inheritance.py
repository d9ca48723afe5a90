"""What a part of a run takes over from the whole, because it is too short to see it for itself.

It inherits facts about the apparatus and the signs. It does not inherit what only pooling caused: a
changing source raises no alarm about the model, so there is none to pass on.
"""

from collections.abc import Iterable

from ..circuits.sight import sight_of
from ..data.alarm import Alarm, one_of_each_code
from ..data.histogram import Histogram, trials_by_circuit
from ..results import alarms
from ..results.alarms import About
from ..results.estimate import Estimate
from ..results.quantities import evidence_of, settings_of
from ..stream.schedule import INPUT
from ..stream.signs import Signs, shown_signs
from .average import DIRECT_DIFFERS

_STUCK_SEEN_WITHIN = 64  # trials; a bit may have stuck so long before its alarm says that it did
_SEES_IT_ITSELF = 512  # trials
_FINDS_A_STEP_ITSELF = 1024  # trials
_PLACED_WITHIN = 16  # trials; about how well a clear step is placed
_SIGN_MAY_HAVE_TURNED = Alarm(
    code="sign_may_have_turned",
    message="Somewhere in the whole run a correlation faded to 0, or changed too fast to follow. "
    "It may have come back negative, which these trials alone cannot see.",
)
FAULT_HAS_PASSED = Alarm(
    code="fault_has_passed",
    message="Earlier in the run the source changed faster than a window. The trials since the "
    "latest change or segment show no such fault, but they may be too few to show it.",
)


def of_the_whole(alarm: Alarm) -> Alarm:
    """Drop an alarm's place, which counts the whole's trials and not the part's."""
    return Alarm(code=alarm.code, message=f"In the whole run: {alarm.message}")


def signs_for_part(part: Histogram, whole: Estimate) -> Signs:
    """Return the whole's negative signs, but for those that the part itself shows as positive."""
    settings = settings_of(whole)
    own = shown_signs(part.cells(settings.target).agreements(), settings.noise)
    negative = [axes for axes, sign in evidence_of(whole).signs.items() if sign]
    return {axes: True for axes in negative if own.get(axes, True)}


def doubts_for_part(part: Histogram, whole: Estimate, stop: int | None = None) -> tuple[Alarm, ...]:
    """Pass on the whole's doubts. A part that measures every sign settles the one about those.

    A part that ends at ``stop`` among the whole's trials is spared any that began only then.
    """
    doubts = [
        alarm if alarm.triplet is None else of_the_whole(alarm)
        for alarm in alarms.about([*whole.warnings, *whole.notes], About.DOUBT)
        if stop is None or alarm.began is None or alarm.began < stop
    ]
    if evidence_of(whole).faded_while_changing or too_fast_for_windows(whole.warnings):
        doubts.append(_SIGN_MAY_HAVE_TURNED)
    if all(sight_of(trials_by_circuit(part)).signed):
        doubts = [each for each in doubts if each.code != _SIGN_MAY_HAVE_TURNED.code]
    return one_of_each_code(doubts)


def changes_within(whole: Estimate, start: int, stop: int) -> list[Alarm]:
    """Return a change that the whole has placed well inside a part too short to find it."""
    if stop - start > _FINDS_A_STEP_ITSELF:
        return []
    margin = max(_PLACED_WITHIN, (stop - start) // 8)
    return [
        of_the_whole(alarm)
        for alarm in alarms.about(whole.warnings, About.CHANGE)
        if alarm.began is not None and start + margin < alarm.began < stop - margin
    ]


def alarms_for_window(whole: Estimate, start: int, stop: int) -> list[Alarm]:
    """Return the faults that reach the whole's trials from ``start`` up to ``stop``."""
    reach = stop + _STUCK_SEEN_WITHIN if stop - start < _SEES_IT_ITSELF else stop
    stuck = alarms.about(whole.warnings, About.DETECTOR)
    recorded = alarms.about(whole.warnings, About.LOSSES, About.RECORDING)
    return [
        *(alarm for alarm in stuck if (alarm.began or 0) < reach),
        *changes_within(whole, start, stop),
        *map(of_the_whole, alarms.about(whole.warnings, About.MODEL)),
        *(of_the_whole(alarm) for alarm in recorded if alarms.rule_of(alarm.code).doubts),
    ]


def alarms_for_cut(whole: Estimate) -> list[Alarm]:
    """Return the faults of the model, which no cut can leave behind.

    A cut is how a user leaves out a stuck or restless stretch, so it does not inherit those. And
    direct trials from another part of the run may have met another source, so where they
    only contradict the distillations, they only cast doubt.
    """
    faults = []
    for alarm in alarms.about(whole.warnings, About.MODEL):
        voided = alarms.voids(alarm.code)
        direct_trials_win = alarms.STATE in voided and alarms.MEASURED_INPUT not in voided
        if direct_trials_win and INPUT in evidence_of(whole).uneven:
            faults.append(DIRECT_DIFFERS)
        else:
            faults.append(of_the_whole(alarm))
    return faults


def too_fast_for_windows(raised: Iterable[Alarm]) -> list[Alarm]:
    """Return the alarms of a source that changes even within a window."""
    changes = alarms.about(raised, About.CHANGE)
    return [alarm for alarm in changes if alarms.WINDOWS in alarms.voids(alarm.code)]
