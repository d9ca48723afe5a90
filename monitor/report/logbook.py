"""What was noted while a run was recorded, as its own file or an export of it holds that."""

import datetime
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from distimator.core import InputError
from distimator.estimator import Alarm
from distimator.storage import Segment, to_json

NO_STOP_RULE = "none set: record until stopped"
LOST_TO_DAMAGE = "Lost to damage"
_LIMITS = {
    "triplets": "at {:,} trials",
    "duration_s": "after {:g} s",
    "precision": "once the bound on the trace distance reaches {:g}",
    "fidelity": "once fidelity {:g} is shown to be met or missed",
}


@dataclass(frozen=True, kw_only=True)
class Logbook:
    """A table or counts have none, so a report cannot say that they had no notes or no rule.

    Attributes:
        stop_rules: One for each session, in words.
        notes: When each was taken, and its text.
        rows_dropped: Labelled lines on the rows that were skipped, or lost to damage.
    """

    created: str
    versions: Mapping[str, str]
    segments: Sequence[Segment]
    stop_rules: Sequence[str]
    alarms: Sequence[Alarm]
    notes: Sequence[tuple[str, str]]
    rows_dropped: Sequence[tuple[str, str]]

    @classmethod
    def of(cls, facts: Mapping[str, Any], name: str) -> Self:
        """Read what ``recording_facts`` gave. In an export, anyone may have edited it since."""
        try:
            events = _decoded(facts["events"])

            def of_kind(kind: str) -> list[Mapping[str, Any]]:
                return [each for each in events if each["kind"] == kind]

            return cls(
                created=str(facts.get("created") or ""),
                versions=dict(_decoded(facts.get("versions") or {})),
                segments=[_segment(each) for each in _decoded(facts["segments"])],
                stop_rules=[_stop_rule(each["stop"]) for each in of_kind("start")],
                alarms=[_alarm(each) for each in of_kind("alarm")],
                notes=[_note(each) for each in of_kind("note")],
                rows_dropped=[*map(_skipped, of_kind("skipped")), *map(_lost, of_kind("damaged"))],
            )
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError, OSError) as error:
            raise InputError(
                f"the events in {name} have been changed or damaged ({type(error).__name__}: "
                f"{error}); report on the original run file"
            ) from None

    @property
    def stored(self) -> int:
        return sum(each.stop - each.start for each in self.segments)


def moment(unix_s: float) -> str:
    return f"{datetime.datetime.fromtimestamp(unix_s, datetime.UTC):%Y-%m-%d %H:%M:%S} UTC"


def _decoded(value: Any) -> Any:
    """netCDF holds nested values as JSON text."""
    return json.loads(value) if isinstance(value, str | bytes) else value


def _segment(given: Mapping[str, Any]) -> Segment:
    start, stop = int(given["start"]), int(given["stop"])
    return Segment(
        name=str(given["name"]), start=start, stop=stop, excluded=bool(given["excluded"])
    )


def _stop_rule(rule: Mapping[str, Any]) -> str:
    limits = [text.format(rule[key]) for key, text in _LIMITS.items() if rule.get(key) is not None]
    return f"stop {', or '.join(limits)}" if limits else NO_STOP_RULE


def _alarm(event: Mapping[str, Any]) -> Alarm:
    return Alarm(code=str(event["code"]), message=str(event["message"]))


def _note(event: Mapping[str, Any]) -> tuple[str, str]:
    text = str(event["text"])
    if details := event.get("details"):
        text += f"\n{json.dumps(details, ensure_ascii=False)}"
    return f"{moment(event['unix_s'])}, at row {event['row']:,}", text


def _skipped(event: Mapping[str, Any]) -> tuple[str, str]:
    skipped = (f"{side.title()} {rows:,}" for side, rows in event["rows"].items())
    return "Skipped", f"rows spooled before the run began: {', '.join(skipped)}"


def _lost(event: Mapping[str, Any]) -> tuple[str, str]:
    details = {
        key: event[key] for key in ("rows", "ids", "documents", "left_behind") if event.get(key)
    }
    return LOST_TO_DAMAGE, f"dropped when the file was recovered: {to_json(details)}"
