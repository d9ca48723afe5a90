"""The live view of a run in a terminal, or plain lines where there is none."""

import math
import sys
from collections.abc import Sequence
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.text import Text

from distimator.estimator import Alarm

from .. import words
from ..status import DEFAULT_PRECISION, Status
from .summary import columns, since_change_lines

_LINE_EVERY_S = 0.9
_SHOWN_NOTES, _NOTE_LENGTH = 3, 200


class TerminalView:
    """Draws on standard error. Call :meth:`show` as often as you like."""

    def __init__(self, title: str, notes: Sequence[str] = ()) -> None:
        self._title = words.printable(title)
        self._notes = [
            words.printable(f"Note: {note}")[:_NOTE_LENGTH] for note in notes[-_SHOWN_NOTES:]
        ]
        self._console = Console(stderr=True, highlight=False)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._fancy = sys.stderr.isatty() and self._console.is_interactive
        self._shown: list[str] = []
        self._printed_unix_s = -math.inf
        self._printed_stored = -1
        self._printed_alarms: set[Alarm] = set()

    def __enter__(self) -> Self:
        if self._fancy:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def show(self, status: Status) -> None:
        if self._fancy:
            # Drawing costs more than a slow run does, so draw only what has changed.
            shown = [repr(status.progress), status.state, str(int(status.now_unix_s))]
            if shown != self._shown:
                self._shown = shown
                self._live.update(self._panel(status), refresh=True)
            return
        for alarm in status.progress.tally.alarms:
            if alarm not in self._printed_alarms:
                self._printed_alarms.add(alarm)
                print(words.printable(f"ALARM {alarm.code}: {alarm.message}"), file=sys.stderr)
        quiet_s = status.now_unix_s - self._printed_unix_s
        if quiet_s >= (_LINE_EVERY_S if status.progress.stored != self._printed_stored else 10):
            self._printed_unix_s, self._printed_stored = status.now_unix_s, status.progress.stored
            print(_line(status), file=sys.stderr, flush=True)

    def _panel(self, status: Status) -> Panel:
        result, precision = status.result, status.stop.precision or DEFAULT_PRECISION
        losses = ", ".join(f"{count:,} {kind}" for kind, count in status.losses.items())
        parts = [
            Text(
                f"{status.progress.stored:,} triplets at {status.rate}; last {status.last_triplet}"
            ),
            Text(f"Other rows: {losses}"),
        ]
        trusted = result.status == "ok" and result.bound_valid
        parts += [Text(), Text(words.verdict(result), "bold green" if trusted else "bold yellow")]
        if result.q and result.q_low and result.q_high and result.distilled:
            places = words.decimals(result.epsilon)
            table = [("", "q", "interval", "distilled")]
            for k, name in enumerate(words.weight_names(result.target)):
                span = words.interval(result.q_low[k], result.q_high[k], places)
                cells = (
                    name,
                    f"{result.q[k]:.{places}f}",
                    span,
                    f"{result.distilled.q[k]:.{places}f}",
                )
                table.append(cells)
            lines = [
                f"Trace distance at most {words.upper_bound(result.epsilon)} "
                f"({words.confidence(result.delta)}, {result.method})",
                f"Time to precision {precision:g}: {status.time_left(precision)}",
            ]
            if result.q_uncorrected:
                lines.append(f"Fidelity before the noise correction: {result.q_uncorrected[0]:.4f}")
            # Rich's own table takes longer to lay out than the rest of the view.
            parts += map(Text, [*columns(table), *lines])
        for label, shares in (("Agree", status.coincidence_rates), ("Reads 1", status.bit_balance)):
            if shares:
                parts.append(
                    Text(f"{label}: " + ", ".join(f"{k} {v:.1%}" for k, v in shares.items()))
                )
        if result.since_change:
            parts += map(Text, since_change_lines(result.since_change))
        for alarm in result.warnings:
            parts.append(Text(words.printable(f"ALARM {alarm.code}: {alarm.message}"), "bold red"))
        parts += [Text(note) for note in self._notes]
        title = Text(f"{status.source}  {self._title}  {words.printable(status.state)}", "bold")
        body: RenderableType = Text("\n").join(parts)
        if (done := status.fraction_done) is not None:
            # The bar does not end its own line.
            body = Group(ProgressBar(total=1, completed=done), Text(), body)
        return Panel(body, title=title, title_align="left")


def _line(status: Status) -> str:
    result, losses = status.result, status.losses
    line = (
        f"{status.source} {status.progress.stored:>12,} triplets {status.rate:>9}  "
        f"unmatched {losses['unmatched']:,}  lost {losses['lost']:,}  "
    )
    if result.q is None:
        return line + words.verdict(result)
    weights = " ".join(f"{weight:.4f}" for weight in result.q)
    return line + f"q {weights}  epsilon {words.upper_bound(result.epsilon)}"
