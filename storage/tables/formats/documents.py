"""Parse JSON, JSON Lines, and data as Python prints it. Nothing is evaluated."""

import ast
import json
import re
import warnings
from collections import Counter
from contextlib import closing, suppress
from typing import Any

import numpy as np

from distimator.core import InputError

from ..problems import MAX_JSON_CHARS, MAX_PYTHON_CHARS, MAX_TITLE_LINES, refusal, shown
from ..request import Request
from .arrays import Spill, Stored, TreePath, end_to_end
from .name_line import find_header
from .text_file import TextFile
from .trees import Tree, is_row, leaves, tree

# Before the bracket may come comments, and "counts = " or "Counter(".
_OPENING = re.compile(
    r"(?:[ \t]*+(?:(?:#|//|```).*+)?\n)*+(?:[\w =:.(]*+(?:<class '\w+'>, )?\s*+(?=\{)"
    r"|(?:\w+ ?= ?)?(?:[\w.]+\()?\s*+(?=\[\s*(?:[\[{(\"'\d]|np\.|array)))"
)
_PART = ".0e9999"  # after its number, stands for a part of a long list; no float is written so


def _is_document(start: str) -> bool:
    opening = _OPENING.match(start)
    if opening is None:
        return False
    # A table may have a line of JSON settings as its title.
    first, _, rest = start[opening.end() :].partition("\n")
    is_whole = sum(map(first.count, "{[")) == sum(map(first.count, "}]"))
    return not (is_whole and re.match(r"\s*(?:(?:#|//).*\s*)*+[^\s`{\[\])]", rest))


def parsed(text: TextFile, request: Request) -> object:
    """Return a file's values, in which a long list may be an array, or else the text itself."""
    with closing(text.pieces()) as pieces:
        start = next(pieces, "")
    if not start.strip():
        raise refusal(text.name, "is empty")
    if not _is_document(start):
        return text
    lines = [line for line in start.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES] if line.strip()]
    try:
        if len(lines) > 1 and _is_json(lines[0]) and is_row(_loaded(lines[1])):
            return _json_lines(text)
        parts: list[Stored] = []
        return _document(_shortened(text, parts), parts)
    except MemoryError:  # which is how Python's parser says that its stack is full
        raise refusal(text.name, "is nested too deeply") from None
    except _Unparsed as error:
        others = [line[:2000] for line in lines if not re.search(r"[{}]", line)]
        if find_header(text.name, list(enumerate(others)), request):  # a table under its settings
            return text
        raise refusal(text.name, str(error), line=error.line, column=error.column) from None


class _Unparsed(InputError):
    def __init__(self, reason: str, line: int | None = None, column: int | None = None) -> None:
        super().__init__(reason)
        self.line, self.column = line, None if column is None else str(column)


def _is_json(line: str) -> bool:
    return _loaded(line) is not None


def _loaded(line: str) -> object:
    with suppress(json.JSONDecodeError):
        return json.loads(line)
    return None


def _without_repeats(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    entries = dict(pairs)
    if len(entries) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise _Unparsed(f"the key {shown(key)} comes twice")
    return entries


def _shortened(text: TextFile, parts: list[Stored]) -> str:
    """Return the whole text, but for the middles of long flat lists, which go to ``parts``."""
    kept: list[str] = []
    size, spill = 0, Spill()
    with closing(text.pieces()) as pieces:
        for piece in pieces:
            start, stop = piece.find(",") + 1, piece.rfind(",")
            if kept and 0 < start < stop and not any(sign in piece for sign in "[]{}:"):
                values = _loaded(f"[{piece[start:stop]}]")
                if isinstance(array := tree(values), np.ndarray):
                    piece = f"{piece[:start]}{len(parts)}{_PART}{piece[stop:]}"
                    parts.append(spill.stored(array))
            kept.append(piece)
            if (size := size + len(piece)) > MAX_JSON_CHARS:
                raise _Unparsed("is past the limit of 128 MiB; save it as JSON Lines, CSV or HDF5")
    return "".join(kept)


def _document(text: str, parts: list[Stored]) -> object:
    """Parse one value, or a list of those that follow each other."""
    decoder = json.JSONDecoder(
        object_pairs_hook=_without_repeats,
        parse_float=lambda t: (
            parts[int(t.removesuffix(_PART))] if parts and t.endswith(_PART) else float(t)
        ),
    )
    values, at, blank = [], 0, re.compile(r"\s*")
    try:
        while (at := blank.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            value, at = decoder.raw_decode(text, at)
            values.append(value)
    except json.JSONDecodeError as error:
        if parts or len(text) > MAX_PYTHON_CHARS:
            place = (None, None) if parts else (error.lineno, error.colno)
            raise _Unparsed(f"is not whole JSON: {error.msg}", *place) from None
        return _python(text)
    except ValueError as error:  # an integer of thousands of digits
        raise _Unparsed(str(error)[:100]) from None
    return values[0] if len(values) == 1 else values


def _python(text: str) -> object:
    """Parse from the first bracket to its last, one line below where they are in the file."""
    text = re.sub(r"(?m)^[ \t]*(#|//|```).*", "", text)
    start = min(at for at in (*map(text.find, "{["), len(text)) if at >= 0)
    stop = text.rfind("}" if text[start : start + 1] == "{" else "]") + 1
    if not re.fullmatch(r"[\s\])};,]*(dtype=[\w'<>.]+\)\s*)?", text[stop:]):
        stop = len(text)
    padding = re.sub(r"[^\n]", " ", text[:start])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # JSON has escapes that Python lacks
            root = ast.parse(f"(\n{padding}{text[start:stop]}\n)", mode="eval").body
    except (SyntaxError, ValueError) as error:
        line = min(max((getattr(error, "lineno", 2) or 2) - 1, 1), text.rstrip().count("\n") + 1)
        reason = "is not one whole dictionary or list, in JSON or Python form"
        raise _Unparsed(reason, line, getattr(error, "offset", 1) or 1) from None
    return _value(root)


def _value(node: ast.expr | None) -> Any:
    """Look through wrappers such as np.int64(5) and Counter({...})."""
    match node:
        case ast.Call(args=[*_, last]):
            return _value(last)
        case ast.Dict(keys=keys, values=values):
            names = [key if isinstance(key := _value(each), str) else repr(key) for each in keys]
            return _without_repeats(list(zip(names, map(_value, values), strict=True)))
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_value(item) for item in items]
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
            return -number
        case ast.Constant(value=value) if value is not Ellipsis:
            return value
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return {"null": None, "True_": True, "False_": False}.get(name, name)
    return "..."


def _json_lines(text: TextFile) -> Tree:
    """Read a row from each line, a block at a time, into columns."""
    spill, line = Spill(), 1
    blocks: list[tuple[int, dict[TreePath, Stored]]] = []
    title: dict[str, Any] = {}
    for block in text.blocks():
        lines = block.split("\n")
        rows = _loaded(f"[{','.join(filter(str.strip, lines))}]")
        if not isinstance(rows, list):
            bad = next((at for at, row in enumerate(lines) if row.strip() and not _is_json(row)), 0)
            raise _Unparsed("is not one whole JSON value; mend the line or delete it", line + bad)
        is_titled = line == 1 and all(isinstance(row, dict) for row in rows[:2])
        if is_titled and len(rows) > 1 and rows[0].keys().isdisjoint(rows[1]):
            title = rows.pop(0)  # settings, which share no key with the rows
        found = leaves(tree(rows, as_rows=True)) if rows else ()
        stored = {path: spill.stored(each) for path, each in found if isinstance(each, np.ndarray)}
        blocks.append((len(rows), stored))
        line += len(lines) - 1
    shapes = {path: array.shape[1:] for _, arrays in blocks for path, array in arrays.items()}
    columns: Any = dict(title)
    for path, shape in shapes.items():
        parts = [
            arrays.get(path) or np.broadcast_to(np.array(None), (size, *shape))
            for size, arrays in blocks
        ]
        if any(part.shape[1:] != shape for part in parts):
            raise _Unparsed(f"the rows of {shown('/'.join(path))} differ in length")
        if not path:
            return end_to_end(parts)
        columns["/".join(path)] = end_to_end(parts)
    return columns
