"""The live view of a run in a terminal, or plain lines where there is none."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Sequence
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.text import Text

from distimator.core import PathLike
from distimator.estimator import Alarm, Claim, Tomography, Verdict, brief
from distimator.storage import Progress, RunEstimate, RunFile

from .. import words
from ..pacing import PacedEstimate
from ..status import DEFAULT_PRECISION, Status
from .summary import finding_lines, weight_lines

_REFRESH_S = 0.5
_LINE_EVERY_S, _IDLE_LINE_EVERY_S = 0.9, 10.0
_SHOWN_NOTES, _NOTE_LENGTH = 3, 200
_TOO_LARGE = ("expectations", "density_matrix")  # for a screen; the summary at the end has them
_STYLES = {"good": "bold green", "unsure": "bold yellow"}


def watch_in_terminal(
    path: PathLike,
    *,
    wait: Callable[[float], bool],
    progress: Callable[[], Progress],
    estimate: Callable[[], RunEstimate],
    reword: Callable[[str], str] = str,
    details: bool = False,
) -> None:
    """Show a run until ``wait``, given a timeout in seconds, returns true or the terminal goes.

    Each alarm and its advice pass through ``reword``.
    """
    run, paced = RunFile(path), PacedEstimate()
    stop, notes = run.stop_rule, [each["text"] for each in run.events if each["kind"] == "note"]
    view = TerminalView(run.path.name, notes, reword, details=details)
    # A terminal that has gone away must not end a run of days.
    with contextlib.suppress(OSError), view:
        print(f"Recording to {words.printable(path)}", file=sys.stderr, flush=True)
        while not wait(_REFRESH_S):
            latest, now = progress(), time.time()
            paced.follow(latest, estimate, stop.precision or DEFAULT_PRECISION)
            view.show(
                Status(
                    progress=latest,
                    result=paced.result,
                    stop=stop,
                    now_unix_s=now,
                    power=paced.power,
                )
            )


class TerminalView:
    """Draws on standard error. Call :meth:`show` as often as you like."""

    def __init__(
        self,
        title: str,
        notes: Sequence[str] = (),
        reword: Callable[[str], str] = str,
        *,
        details: bool = False,
    ) -> None:
        self._title, self._reword, self._details = words.printable(title), reword, details
        self._notes = [
            words.printable(f"Note: {' '.join(note.split())}")[:_NOTE_LENGTH]
            for note in notes[-_SHOWN_NOTES:]
        ]
        self._console = Console(stderr=True, highlight=False)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._fancy = sys.stderr.isatty() and self._console.is_interactive
        self._shown: tuple[object, ...] = ()
        self._printed_unix_s = -math.inf
        self._printed_stored = -1
        self._printed_troubles: set[object] = set()

    def __enter__(self) -> Self:
        if self._fancy:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def show(self, status: Status) -> None:
        if self._fancy:
            # Drawing costs more than a slow run does, so do it at most once a second.
            shown = int(status.now_unix_s), status.progress.tally.alarms
            if shown != self._shown:
                self._shown = shown
                self._live.update(self._panel(status), refresh=True)
            return
        for alarm, trouble in self._troubles(status):
            # A change's message grows sharper with more trials, and is not news each time.
            key = trouble if alarm.began is None else (alarm.code, alarm.triplet)
            if key not in self._printed_troubles:
                self._printed_troubles.add(key)
                print(trouble, file=sys.stderr)
        idle = status.progress.stored == self._printed_stored
        if status.now_unix_s - self._printed_unix_s >= (
            _IDLE_LINE_EVERY_S if idle else _LINE_EVERY_S
        ):
            self._printed_unix_s, self._printed_stored = status.now_unix_s, status.progress.stored
            print(_line(status), file=sys.stderr, flush=True)

    def _panel(self, status: Status) -> Panel:
        """What matters most comes first, because a short terminal cuts off the end."""
        found, banner = status.findings, status.banner
        precision = status.stop.precision or DEFAULT_PRECISION
        losses = ", ".join(f"{count:,} {kind}" for kind, count in status.losses.items())
        parts = [Text(words.printable(banner.headline), _STYLES.get(banner.mood, "bold red"))]
        parts.append(Text(words.printable(self._reword(banner.detail))))
        for _, trouble in self._troubles(status):
            parts.append(Text(trouble, "red" if trouble.startswith("ALARM") else ""))
        lines = [
            *([words.sentence(phase)] if (phase := _phase(status)) else []),
            "",
            f"{status.progress.stored:,} trials at {status.rate}; last {status.last_triplet}",
            *([found.size] if set(status.result.circuits) - {"double-zx"} else []),
            f"Other rows: {losses}",
            f"Time to precision {precision:g}: {status.time_left(precision)}",
        ]
        lines += [*self._notes, *(_in_full(status) if self._details else _in_brief(status))]
        parts += [Text(words.printable(line)) for line in lines]
        title = Text(f"{status.source}  {self._title}  {words.printable(status.state)}", "bold")
        body: RenderableType = Text("\n").join(parts)
        if (done := status.fraction_done) is not None:
            # The bar does not end its own line.
            body = Group(ProgressBar(total=1, completed=done), Text(), body)
        return Panel(body, title=title, title_align="left")

    def _troubles(self, status: Status) -> list[tuple[Alarm, str]]:
        return [
            (each, words.printable(f"{kind} {each.code}: {self._reword(each.message)}"))
            for kind, troubles in (("ALARM", status.alarms), ("Recovered from", status.recovered))
            for each in troubles
        ]


def _in_brief(status: Status) -> list[str]:
    short = brief(status.result)
    caveats = [f"WARNING {each.code}: {each.message}" for each in short.verdict.caveats]
    fidelities = filter(None, [short.lead, _since_the_change(short.verdict)])
    return ["", *fidelities, *weight_lines(short), *caveats]


def _since_the_change(judged: Verdict) -> str:
    """After a drift the mean leads, but whoever watches wants to know how the link is now."""
    since = judged.claim("since_change")
    if since is None or since is judged.lead:
        return ""
    return f"{since.label} {words.bounded(since.value, since.low, since.high)}{_conditions(since)}"


def _in_full(status: Status) -> list[str]:
    found, lines = status.findings, []
    for label, shares in (("Agree", status.coincidence_rates), ("Reads 1", status.bit_balance)):
        if shares:
            lines.append(f"{label}: " + ", ".join(f"{k} {v:.1%}" for k, v in shares.items()))
    # Rich's own table takes longer to lay out than the rest of the view.
    tables = [each for each in found.tables if each.name not in _TOO_LARGE]
    return lines + finding_lines(found, tables)


def _line(status: Status) -> str:
    result, losses, judged = status.result, status.losses, status.findings.verdict
    line = (
        f"{status.source} {status.progress.stored:>12,} trials {status.rate:>9}  "
        f"unmatched {losses['unmatched']:,}  lost {losses['lost']:,}  "
    )
    if phase := _phase(status):
        line += f"{phase}  "
    lead = judged.lead
    claim = f" {lead.label} {words.bounded(lead.value, lead.low, lead.high)}" if lead else ""
    if result.q and judged.mood != "void":
        weights = " ".join(f"{weight:.4f}" for weight in result.q)
        line += f"q {weights}  epsilon {words.upper_bound(result.epsilon)}"
        line += _conditions(judged.claim("state"))
        return line if lead is judged.claim("state") else f"{line} {claim}{_conditions(lead)}"
    line += judged.headline + claim + _conditions(lead)
    return f"{line}  {_since_the_change(judged)}".rstrip()


def _phase(status: Status) -> str:
    found = status.result.tomography
    if not (found and (phase := found.phase)):
        return ""
    return f"phase {words.bounded(phase.value, phase.low, phase.high)} rad{_conditions(found)}"


def _conditions(claim: Claim | Tomography | None) -> str:
    return f"  depends on {', '.join(claim.conditions)}" if claim and claim.conditions else ""
