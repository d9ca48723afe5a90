"""Parse a table's rows with pandas, a block at a time, and keep their line numbers."""

import io
import re
from collections.abc import Generator, Iterator

import numpy as np
import pandas as pd

from ..names import BIT_NAMES
from ..problems import MAX_COLUMNS, RUN_TO_END, refusal, shown
from .grid import INTEGER_COLUMNS
from .name_line import COMMENT, Delimited, readings, split
from .outcome_keys import is_key
from .shapes import Shapes, row_shapes, unclosed_quote
from .spelling import is_bit, is_number

_MAX_CELLS = 2**21  # pandas pads each row, even an empty one, to the widest


def cell_frames(table: Delimited) -> Generator[pd.DataFrame, None, None]:
    """Yield the table's columns, as ``Grid.frames`` does."""
    line = 1
    unfinished = ""
    for text in table.text.blocks():
        if line < table.first_line:
            *skipped, text = text.split("\n", table.first_line - line)
            line += len(skipped)
        text, unfinished = unfinished + text, ""
        if not text:
            continue
        is_cut = not text.endswith("\n")
        text = _without_remarks(table, text + "\n" if is_cut else text, line)
        block = (text.replace("\t", " ") if table.separator == " " else text).encode()
        shapes = row_shapes(table, block, line)
        yield from _frames(table, block, shapes, line, is_cut=is_cut)
        if b'"' in block:
            unfinished = text.split("\n", shapes.line_count)[-1]
        line += shapes.line_count
    if unfinished:
        raise unclosed_quote(table, line)


def _without_remarks(table: Delimited, text: str, first_line: int) -> str:
    """Empty the comment lines, and the headers and titles that repeat where files were joined."""
    header = table.header

    def emptied(match: re.Match[str]) -> str:
        remark = match[0]
        if header and remark == header.text:
            return ""
        cells = split(remark, table.separator)
        bits = sum(map(is_bit, cells))
        others = readings(0, remark, table.request) if header and not bits else []
        if bits >= 2 and len(cells) == table.width and re.match(r"\s*#\S", remark):
            reason = "may be a row or a comment; quote its first cell, or put a space after the #"
        elif header and others and len(others[0].labels) == len(header.labels):
            if table.request.claims(others[0].labels) == table.request.claims(header.labels):
                return ""
            reason = "names the columns in another order; split the file here"
        else:
            return ""
        line = first_line + text.count("\n", 0, match.start())
        raise refusal(table.text.name, f"{shown(remark)} {reason}", line=line)

    if any(sign in text for sign in "#%/`"):
        text = re.sub(f"(?m)^{COMMENT}.*", emptied, text)
    if header and header.text in text and not is_key(header.text):  # "a" may be hexadecimal
        text = re.sub(f"(?m)^{re.escape(header.text)}$", "", text)
    if patterns := [pattern for word, pattern in table.heading if word in text]:
        text = re.sub(f"(?m)^(?:{'|'.join(patterns)})$", "", text)
    # Nothing else would look at the first cell of a row such as "Enabled,1,1,1,1".
    is_unread = table.is_numbered and 0 not in table.needed.values()
    if is_unread and (word := re.search(r'\n *"?[^\W\d].*', "\n" + text)):
        row = word[0][1:]
        if sum(map(is_bit, split(row, table.separator))) >= 2:
            reason = f"{shown(row)} starts with a word, unlike the other rows; start it with '# '"
            line = first_line + text.count("\n", 0, word.start())
            raise refusal(table.text.name, reason, line=line)
    return text


def _frames(
    table: Delimited, block: bytes, shapes: Shapes, first_line: int, *, is_cut: bool
) -> Iterator[pd.DataFrame]:
    if shapes.empty.all():
        return
    width = max(int(shapes.widths.max()), table.width)
    if width > MAX_COLUMNS + 1:
        line = int(shapes.lines[shapes.widths.argmax()])
        raise refusal(table.text.name, f"is past the limit of {MAX_COLUMNS} columns", line=line)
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
        wanted = {*table.columns.values(), *range(table.width, width)}
        if widths.min() < table.width:
            wanted.add(min(max(table.needed.values()) + 1, table.width - 1))
        frame = _parsed(table, block[offsets[start] : offsets[stop]], width, sorted(wanted))
        frame = frame.set_axis(pd.Index(shapes.lines[start:stop]))
        if not filled.all():
            frame = frame[filled]
        cut_line = first_line + shapes.line_count - 1 if is_cut else None
        _check_widths(table, frame, pd.Series(widths, index=frame.index), cut_line)
        yield frame[list(table.columns.values())].set_axis(list(table.columns), axis="columns")


def _parsed(table: Delimited, rows: bytes, width: int, wanted: list[int]) -> pd.DataFrame:
    integers = {at for name, at in table.columns.items() if name in INTEGER_COLUMNS}
    # A made-up first row sets the width, and stops pandas turning categories into numbers.
    ruler = table.separator.join("0" if at in integers else "text" for at in range(width))

    def read(dtypes: dict[int, str], positions: list[int]) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(ruler.encode() + b"\n" + rows),
            sep=r"\s+" if table.separator == " " else table.separator,
            header=None,
            usecols=positions,
            dtype=dtypes,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )

    # Own columns stay text. Some releases of pandas misread a float's last digit, and a gap
    # makes each of them round large integers.
    own = {*table.columns.values()} - {*table.needed.values()}
    texts = {at: "object" if at in own else "category" for at in wanted if at not in integers}
    frame = read(texts, wanted)
    if inexact := sorted(at for at in integers if frame[at].dtype.kind == "f"):
        frame[inexact] = read(dict.fromkeys(inexact, "object"), inexact)
    return frame.iloc[1:]


def _check_widths(
    table: Delimited, frame: pd.DataFrame, widths: "pd.Series[int]", cut_line: int | None
) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    file = table.text.name
    for position in range(table.width, int(widths.max())):
        extra = frame[position][frame[position].str.strip() != ""]
        if len(extra):
            reason = f"{shown(extra.iloc[0])} lies beyond the table's {table.width} columns"
            raise refusal(file, reason, line=int(extra.index[0]), column=str(position + 1))
    short = widths[widths < table.width]
    if table.text.is_sheet or not len(short):
        return
    # People leave out a trailing note. Were the next column numeric, a gap could be anywhere.
    needed = max(table.needed.values()) + 1
    if needed < table.width and not any(map(is_number, frame[needed].iloc[:1000].unique())):
        short = short[(short < needed) | (short.index == cut_line) & (len(short) == 1)]
    if len(short):
        line, found = int(short.index[0]), int(short.iloc[0])
        missing = [f" ({name})" for name, at in table.needed.items() if at == found]
        advice = "mend it, or start it with '# '"
        if line == cut_line:
            advice = "the file seems cut off, so delete this line"
        elif any(at >= found for name, at in table.needed.items() if name in BIT_NAMES):
            advice += f";\n{RUN_TO_END}"
        reason = f"the row ends after {found} of {table.width} cells; {advice}"
        raise refusal(file, reason, line=line, column=f"{found + 1}{''.join(missing)}")
