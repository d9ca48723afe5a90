"""What every live view says about a run, worked out in one place."""

from dataclasses import dataclass
from functools import cached_property

from distimator.estimator import DOUBLE_ZX, Alarm, Findings, StopRule, findings
from distimator.storage import Episode, Progress, RunEstimate

from . import words
from .pacing import USUAL_POWER, growth_needed

DEFAULT_PRECISION = 0.01
_DEAD_AFTER_S = 5.0  # a working recorder commits every second
_SHOWN_RECOVERIES = 5


@dataclass(frozen=True, kw_only=True)
class Banner:
    """How things stand, for a look from across the lab.

    Attributes:
        mood: ``good``, ``unsure``, ``bad``, ``alarm`` or ``dead``.
    """

    mood: str
    headline: str
    detail: str


@dataclass(frozen=True, kw_only=True)
class Status:
    """A run's latest commit and an estimate of it, seen at ``now_unix_s``.

    Attributes:
        power: The trials needed grow as this power of one over the precision.
    """

    progress: Progress
    result: RunEstimate
    stop: StopRule
    now_unix_s: float
    power: float = USUAL_POWER

    @cached_property
    def findings(self) -> Findings:
        return findings(self.result, threshold=self.stop.fidelity, running=self.is_live)

    @property
    def source(self) -> str:
        return words.source(self.result.origin.simulated)

    @property
    def recorder_dead(self) -> bool:
        silent = self.now_unix_s - self.progress.unix_s > _DEAD_AFTER_S
        return self.progress.ended == "crashed" or (silent and not self.progress.ended)

    @property
    def is_live(self) -> bool:
        return not (self.progress.ended or self.recorder_dead)

    @property
    def state(self) -> str:
        if self.progress.ended:
            return f"ended: {self.progress.failure or words.ending(self.progress.ended)}"
        if self.recorder_dead:
            silence = words.duration(self.now_unix_s - self.progress.unix_s)
            return f"the recorder has died or frozen: nothing for {silence}"
        return "paused" if self.progress.paused else "recording"

    @property
    def alarms(self) -> list[Alarm]:
        """What is wrong now, root cause first. Each open episode is an alarm of its own."""
        episodes = self.progress.episodes
        passing = {each.code for each in episodes}
        return [each for each in self.findings.verdict.alarms if each.code not in passing] + [
            self._told(each) for each in episodes if each.end_unix_s is None
        ]

    @property
    def recovered(self) -> list[Alarm]:
        """The latest troubles that have passed, newest first."""
        over = [each for each in self.progress.episodes if each.end_unix_s is not None]
        return [self._told(each) for each in reversed(over[-_SHOWN_RECOVERIES:])]

    @property
    def banner(self) -> Banner:
        judged = self.findings.verdict
        if self.recorder_dead:
            detail = (
                f"{words.sentence(self.state)} The numbers below are old. To carry on in this "
                "file, start the run again with `resume`."
            )
            return Banner(mood="dead", headline="RECORDER DEAD", detail=detail)
        if failure := self.progress.failure:
            return Banner(mood="dead", headline="RUN FAILED", detail=words.sentence(failure))
        if codes := ", ".join(dict.fromkeys(alarm.code for alarm in self.alarms)):
            detail = f"{judged.headline} {judged.advice}".strip()
            return Banner(mood="alarm", headline=f"ALARM: {codes}", detail=detail)
        remarks = [judged.advice, "No alarm now." if self.progress.episodes else "No alarms."]
        if self.progress.paused and self.is_live:
            remarks.append("Paused: new trials are stored, but not counted.")
        return Banner(mood=judged.mood, headline=judged.headline, detail=" ".join(remarks).strip())

    @property
    def last_triplet(self) -> str:
        if (then := self.progress.last_triplet_unix_s) is None:
            return "none yet" if self.is_live else "none"
        if self.progress.ended:
            return words.clock(then)
        return f"{words.duration(max(self.now_unix_s - then, 0))} ago"

    @property
    def rate(self) -> str:
        rate = self.progress.rate
        return f"{rate:,.0f}/s" if rate >= 100 else f"{rate:.3g}/s"

    @property
    def losses(self) -> dict[str, int]:
        """Both nodes' rows that are in no trial, by kind."""
        sides = self.progress.losses.values()
        return {
            kind: sum(getattr(side, kind) for side in sides)
            for kind in ("unmatched", "duplicate", "lost", "waiting")
        }

    @property
    def coincidence_rates(self) -> dict[str, float]:
        """How often the nodes agree: in Z, X and both for the paper's circuit alone, or else in
        all the checks of each circuit. The heralds and the target are undone.
        """
        cells = self.progress.tally.histogram.cells(self.result.target)
        tests = {base.name: (cells.ran(base), cells.passed) for base in cells.bases}
        if cells.bases == [DOUBLE_ZX]:
            masks = {"Z": 0b01, "X": 0b10, "both": 0b11}
            every = cells.ran(DOUBLE_ZX)
            tests = {name: (every, cells.differs & mask == 0) for name, mask in masks.items()}
        return {
            name: float(cells.trials[own & passed].sum() / cells.trials[own].sum())
            for name, (own, passed) in tests.items()
        }

    @property
    def bit_balance(self) -> dict[str, float]:
        """How often each detector reads 1, in the trials that use it."""
        tally = self.progress.tally
        readings = tally.histogram.cells(tally.target).readings()
        return {column: ones / out_of for column, ones, out_of in readings}

    @property
    def fraction_done(self) -> float | None:
        """How far the run is towards its nearest stop, if that can be told."""
        stop, progress = self.stop, self.progress
        parts = []
        if stop.precision:
            parts.append(1 / growth_needed(self.result, stop.precision, self.power))
        if stop.triplets:
            parts.append(progress.stored / stop.triplets)
        if stop.duration_s:
            parts.append(progress.elapsed_s / stop.duration_s)
        return min(max(parts), 1.0) if parts else None

    def time_left(self, precision: float) -> str:
        """Say how long it will take, at this rate, for ``epsilon`` to fall to the precision."""
        result = self.result
        if not self.findings.verdict.holds("state"):
            return "no valid bound"
        if result.q and result.epsilon <= precision:
            return "reached"
        if result.epsilon_systematic >= precision:
            return "out of reach with these noise intervals"
        if result.q_low and not result.q:
            return "out of reach with these circuits"
        if not self.is_live:
            return "not reached"
        if self.progress.paused:
            return "paused"
        if not (result.q and self.progress.rate) or self.findings.verdict.status != "ok":
            return "too little data to tell"
        missing = result.triplets * (growth_needed(result, precision, self.power) - 1)
        return f"about {words.duration(missing / self.progress.rate)}"

    def _told(self, episode: Episode) -> Alarm:
        start, end = episode.start_unix_s, episode.end_unix_s
        what, check = (
            (f"No row from {episode.side}", "that node, its network link and its sequencer")
            if episode.side
            else ("Rows but no trial", "that the source is on, and the nodes' ids or clocks")
        )
        if end is not None:
            when = (
                f"from {words.clock(start)} to {words.clock(end)}, {words.duration(end - start)}."
            )
        elif self.is_live:
            when = f"since {words.clock(start)}. Check {check}."
        else:
            when = f"from {words.clock(start)} until the recording ended."
        return Alarm(code=episode.code, message=f"{what} {when}")
