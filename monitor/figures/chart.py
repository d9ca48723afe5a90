"""A finished figure: its two vector files, and its numbers as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from matplotlib.figure import Figure

from distimator.storage import spreadsheet_text

from .style import journal_style

Row = Mapping[str, object]
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


@dataclass(frozen=True, kw_only=True)
class Chart:
    """``rows`` all have the same keys, and None is an empty cell."""

    pdf: bytes
    svg: bytes
    rows: Sequence[Row]

    @classmethod
    def of(cls, figure: Figure, rows: Sequence[Row]) -> Self:
        if layout := figure.get_layout_engine():
            with journal_style():  # once, since saving both files would do it four times
                layout.execute(figure)
                figure.set_layout_engine(None)
        return cls(pdf=_saved(figure, "pdf"), svg=_saved(figure, "svg"), rows=rows)

    def files(self, name: str, **provenance: object) -> dict[str, bytes]:
        """Return the contents by file name. ``provenance`` adds columns to every row."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow([*self.rows[0], *provenance])
        for row in self.rows:
            cells = [*row.values(), *provenance.values()]
            writer.writerow([spreadsheet_text(c) if isinstance(c, str) else c for c in cells])
        contents = self.pdf, self.svg, text.getvalue().encode()
        return dict(zip(file_names([name]), contents, strict=True))


def file_names(charts: Iterable[str]) -> list[str]:
    return [f"{name}.{suffix}" for name in charts for suffix in ("pdf", "svg", "csv")]


def _saved(figure: Figure, kind: str) -> bytes:
    stream = io.BytesIO()
    with journal_style():
        figure.savefig(stream, format=kind, metadata=_UNDATED[kind])
    return stream.getvalue()
