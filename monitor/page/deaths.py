"""When a run's recorder was dead: now, or before a resume."""

import itertools
from dataclasses import dataclass

from distimator.storage import RunFile

from ..status import Status

_WRITTEN_BEFORE_A_START = ("note", "damaged", "skipped")


@dataclass(frozen=True, kw_only=True)
class Death:
    """From a recorder's last sign of life to the resume, or to now. ``row`` rows came before."""

    row: int
    start_unix_s: float
    stop_unix_s: float


class Deaths:
    """Remembers those that are over, since dating one takes the whole history of commits."""

    def __init__(self) -> None:
        self._over: dict[float, Death] = {}

    def of(self, run: RunFile, status: Status) -> list[Death]:
        events = [each for each in run.events if each["kind"] not in _WRITTEN_BEFORE_A_START]
        for before, event in itertools.pairwise(events):
            resumed = event["unix_s"]
            if event["kind"] == "start" and before["kind"] != "end" and resumed not in self._over:
                commits = run.history()["unix_s"]
                died = float(commits[commits < resumed].max(initial=before["unix_s"]))
                self._over[resumed] = Death(
                    row=event["row"], start_unix_s=died, stop_unix_s=resumed
                )
        deaths = list(self._over.values())
        if status.recorder_dead:
            died = run.progress.unix_s
            until = died if run.progress.ended else status.now_unix_s
            deaths.append(Death(row=len(run), start_unix_s=died, stop_unix_s=until))
        return deaths
