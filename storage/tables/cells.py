"""Parse a table's rows with pandas, a block at a time, and keep their line numbers."""

import io
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .arrangement import Layout
from .header import COMMENT, readings, split
from .problems import MAX_COLUMNS, refusal, shown
from .shapes import Shapes, row_shapes, unclosed_quote
from .values import Mark, is_number, mark

_INTEGER_COLUMNS = ("id", "time_ps", "alice_time_ps", "bob_time_ps")
_MAX_CELLS = 2**21  # pandas pads each row, even an empty one, to the widest


def cell_frames(layout: Layout) -> Iterator[pd.DataFrame]:
    """Yield the layout's columns by name, indexed by line number, without empty rows.

    Ids and times come as integers, or else text. The rest come as categories of text, so that each
    distinct spelling is judged once.
    """
    line = 1
    unfinished = ""
    for text in layout.source.blocks():
        if line < layout.first_line:
            *skipped, text = text.split("\n", layout.first_line - line)
            line += len(skipped)
        text, unfinished = unfinished + text, ""
        if not text:
            continue
        is_cut = not text.endswith("\n")
        text = _without_remarks(layout, text + "\n" if is_cut else text, line)
        block = (text.replace("\t", " ") if layout.separator == " " else text).encode()
        shapes = row_shapes(layout, block, line)
        yield from _frames(layout, block, shapes, line, is_cut=is_cut)
        if b'"' in block:
            unfinished = text.split("\n", shapes.line_count)[-1]
        line += shapes.line_count
    if unfinished:
        raise unclosed_quote(layout, line)


def _without_remarks(layout: Layout, text: str, first_line: int) -> str:
    """Empty the comment lines, and the headers that repeat where files were joined."""
    header = layout.header

    def emptied(match: re.Match[str]) -> str:
        remark = match[0]
        if header and remark == header.text:
            return ""
        cells = split(remark, layout.separator)
        bits = sum(mark(cell) != Mark.NO_BIT for cell in cells)
        others = readings(0, remark) if header and not bits else []
        if bits >= 2 and len(cells) == layout.width and re.match(r"\s*#\S", remark):
            reason = "may be a row or a comment; quote its first cell, or put a space after the #"
        elif header and others and len(others[0].labels) == len(header.labels):
            if others[0].columns(layout.source.name) == header.columns(layout.source.name):
                return ""
            reason = "names the columns in another order; split the file here"
        else:
            return ""
        line = first_line + text.count("\n", 0, match.start())
        raise refusal(layout.source.name, f"{shown(remark)} {reason}", line=line)

    if any(sign in text for sign in "#%/`"):
        text = re.sub(f"(?m)^{COMMENT}.*", emptied, text)
    if header and header.text in text:
        text = re.sub(f"(?m)^{re.escape(header.text)}$", "", text)
    return text


def _frames(
    layout: Layout, block: bytes, shapes: Shapes, first_line: int, *, is_cut: bool
) -> Iterator[pd.DataFrame]:
    if shapes.empty.all():
        return
    width = max(int(shapes.widths.max()), layout.width)
    if width > MAX_COLUMNS + 1:
        line = int(shapes.lines[shapes.widths.argmax()])
        raise refusal(layout.source.name, f"is past the limit of {MAX_COLUMNS} columns", line=line)
    line_ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
    row_starts = np.append(shapes.lines - first_line, shapes.line_count)
    offsets = np.append(0, line_ends + 1)[row_starts]
    step = _MAX_CELLS // width
    for start in range(0, len(shapes.lines), step):
        stop = min(start + step, len(shapes.lines))
        filled = ~shapes.empty[start:stop]
        widths = shapes.widths[start:stop][filled]
        if not len(widths):
            continue
        wanted = {*layout.columns.values(), *range(layout.width, width)}
        if widths.min() < layout.width:
            wanted.add(min(max(layout.columns.values()) + 1, layout.width - 1))
        frame = _parsed(layout, block[offsets[start] : offsets[stop]], width, sorted(wanted))
        frame = frame.set_axis(pd.Index(shapes.lines[start:stop]))
        if not filled.all():
            frame = frame[filled]
        cut_line = first_line + shapes.line_count - 1 if is_cut else None
        _check_widths(layout, frame, pd.Series(widths, index=frame.index), cut_line)
        yield frame[list(layout.columns.values())].set_axis(list(layout.columns), axis="columns")


def _parsed(layout: Layout, rows: bytes, width: int, wanted: list[int]) -> pd.DataFrame:
    integers = {at for name, at in layout.columns.items() if name in _INTEGER_COLUMNS}
    # A made-up first row sets the width, and stops pandas turning categories into numbers.
    ruler = layout.separator.join("0" if at in integers else "text" for at in range(width))

    def read(dtypes: dict[int, str], positions: list[int]) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(ruler.encode() + b"\n" + rows),
            sep=r"\s+" if layout.separator == " " else layout.separator,
            header=None,
            usecols=positions,
            dtype=dtypes,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )

    frame = read({at: "category" for at in wanted if at not in integers}, wanted)
    if inexact := sorted(at for at in integers if frame[at].dtype.kind == "f"):
        frame[inexact] = read(dict.fromkeys(inexact, "object"), inexact)
    return frame.iloc[1:]


def _check_widths(
    layout: Layout, frame: pd.DataFrame, widths: "pd.Series[int]", cut_line: int | None
) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    file = layout.source.name
    for position in range(layout.width, int(widths.max())):
        extra = frame[position][frame[position].str.strip() != ""]
        if len(extra):
            reason = f"{shown(extra.iloc[0])} lies beyond the table's {layout.width} columns"
            raise refusal(file, reason, line=int(extra.index[0]), column=str(position + 1))
    short = widths[widths < layout.width]
    if layout.source.is_sheet or not len(short):
        return
    # People leave out a trailing note. Were the next column numeric, a gap could be anywhere.
    needed = max(layout.columns.values()) + 1
    if needed < layout.width and not any(map(is_number, frame[needed].iloc[:1000].unique())):
        short = short[(short < needed) | (short.index == cut_line)]
    if len(short):
        line, found = int(short.index[0]), int(short.iloc[0])
        missing = [f" ({name})" for name, at in layout.columns.items() if at == found]
        advice = "mend it, or start it with '# '"
        if line == cut_line:
            advice = "the file seems cut off, so delete this line"
        reason = f"the row ends after {found} of {layout.width} cells; {advice}"
        raise refusal(file, reason, line=line, column=f"{found + 1}{''.join(missing)}")
