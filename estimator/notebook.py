"""A result as a notebook shows it."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from .findings import findings
from .wording import bounded

if TYPE_CHECKING:
    from .result import Estimate


def result_html(result: "Estimate") -> str:
    """Use bare elements, so that the notebook's own theme styles them."""
    found = findings(result)
    judged = found.verdict
    parts = [_line(f"Status {judged.status}.", f"{judged.headline} {judged.advice}")]
    parts += [_line(f"⚠ {alarm.code}:", alarm.message) for alarm in judged.alarms]
    if lead := judged.lead:
        parts.append(_line(f"{lead.label} {bounded(lead.value, lead.low, lead.high)},", lead.basis))
    parts.append(_line("", found.size))
    for table in found.tables:
        parts += [_line(table.title, ""), _table(table.rows, table.header), _line("", table.note)]
    parts.append(_table(found.facts))
    parts += [_line(f"{each.code}:", each.message) for each in (*judged.caveats, *judged.notes)]
    return "".join(parts)


def _line(label: str, text: str) -> str:
    return f"<p><b>{escape(label)}</b> {escape(text)}</p>"


def _table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    lines = [_cells("th", header)] + [_cells("th", row[:1]) + _cells("td", row[1:]) for row in rows]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines if line)}</table>"


def _cells(element: str, texts: Iterable[str]) -> str:
    return "".join(f"<{element}>{escape(text)}</{element}>" for text in texts)
