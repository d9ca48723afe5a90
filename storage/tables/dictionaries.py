"""Read count dictionaries, written as JSON or as Python prints them.

Python's own grammar covers both and keeps each value's line and column. Nothing is evaluated.
"""

import ast
import json
import re
import warnings
from dataclasses import replace

from distimator.core import InputError
from distimator.estimator import Counts, Noise, relative_to

from .count_rows import COUNT_NAMES, counted_outcomes, named_counts
from .names import CELLS, letters, meaning
from .problems import refusal, shown
from .rows import MAX_COUNT
from .table import Table
from .text_file import Source
from .values import outcome, whole

# Before the brace may come comments, and "counts = ", "Counter(" or "[".
_OPENING = re.compile(r"(?:[ \t]*+(?:(?:#|//|```).*+)?\n)*+[\w =:.(]*+[\s\[]*+(?=\{)")
_PROBABILITIES = "probabilities do not say how many triplets there were; save the raw counts"


def is_dictionary(source: Source) -> bool:
    opening = _OPENING.match(source.head)
    if source.is_sheet or opening is None:
        return False
    # A table may have a line of JSON settings as its title.
    first, _, rest = source.head[opening.end() :].partition("\n")
    is_title = first.count("{") == first.count("}") and re.match(r"\s*[^\s#/`{\])]", rest)
    return not is_title


def dictionary_counts(source: Source, order: tuple[str, ...] | None) -> Table:
    """Read counts by name or by outcome, at the top or under the key "counts"."""
    file = source.name
    dictionary = _counts_node(file, _parsed(source))
    entries = [
        (key, value) for key, value in zip(dictionary.keys, dictionary.values, strict=True) if key
    ]
    by_name = any(meaning(_text(key)) in COUNT_NAMES for key, _ in entries)
    named: dict[str, int] = {}
    by_outcome: dict[int, int] = {}
    seen = set()
    for key, value in entries:
        label, place = _text(key), key
        try:
            name = meaning(label) if by_name else label.replace(" ", "")
            if by_name and name not in COUNT_NAMES:
                continue
            if name in seen:
                raise InputError(f"the key {shown(label)} comes twice")
            seen.add(name)
            place = value
            count = _count(value, alone=len(entries) == 1)
            place = key
            if by_name:
                named[str(name)] = count
            elif isinstance(key, ast.Constant) and not isinstance(key.value, str):
                raise InputError(f"the key {label} is not text; write its bits, such as '0110'")
            else:
                index = outcome(label, order)  # keys may differ only in bits that are skipped
                by_outcome[index] = by_outcome.get(index, 0) + count
        except ValueError as error:
            column = str(place.col_offset + 1)
            raise refusal(file, str(error), line=place.lineno - 1, column=column) from None
    if by_name:
        return _with_saved_settings(named_counts(file, named), source)
    return counted_outcomes(file, [by_outcome.get(index, 0) for index in range(16)])


def _with_saved_settings(table: Table, source: Source) -> Table:
    """If this is a result of ours, take its settings, and take its target off the counts again."""
    try:
        saved = json.loads(source.whole_text())
        settings = {name: saved[name] for name in ("method", "target")}
        counts, is_ours = table.counts, "epsilon" in saved
    except (ValueError, KeyError, TypeError, RecursionError):
        return table
    if not (is_ours and counts):
        return table
    try:
        settings["noise"] = Noise.from_dict(saved.get("noise"))
        cells = relative_to(counts, str(settings["target"])).cells  # it is its own inverse
    except ValueError as error:
        raise refusal(source.name, str(error)) from None
    return replace(table, counts=Counts(**dict(zip(CELLS, cells, strict=True))), settings=settings)


def _parsed(source: Source) -> ast.expr:
    """Parse from the first brace to the last, one line below where they are in the file."""
    text = re.sub(r"(?m)^[ \t]*(#|//|```).*", "", source.whole_text())
    start, stop = text.find("{"), text.rfind("}") + 1
    if "{" in text[stop:] or not re.fullmatch(r"[\s\])};,]*", text[stop:]):
        stop = len(text)
    padding = re.sub(r"[^\n]", " ", text[:start])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # JSON has escapes that Python lacks
            return ast.parse(f"(\n{padding}{text[start:stop]}\n)", mode="eval").body
    except SyntaxError as error:
        line = min(max((error.lineno or 2) - 1, 1), text.rstrip().count("\n") + 1)
        reason = "is not one whole dictionary, in JSON or Python form"
        raise refusal(source.name, reason, line=line, column=str(error.offset or 1)) from None
    except (RecursionError, MemoryError):
        raise refusal(source.name, "is nested too deeply for a count dictionary") from None


def _counts_node(file: str, root: ast.expr) -> ast.Dict:
    nested = [
        value
        for node in ast.walk(root)
        if isinstance(node, ast.Dict)
        for key, value in zip(node.keys, node.values, strict=True)
        if key and letters(_text(key)) == "counts" and isinstance(value, ast.Dict)
    ]
    if isinstance(root, ast.Dict):
        at_top = [value for value in nested if value in root.values]
        found = at_top or nested or [root]
        if len(found) == 1 and all(found[0].keys):
            return found[0]
    raise refusal(file, "does not hold exactly one dictionary of counts; save each to its own file")


def _text(node: ast.expr) -> str:
    """Return a constant as text, looking through a wrapper such as np.int64(5)."""
    if isinstance(node, ast.Call) and len(node.args) == 1:
        node = node.args[0]
    sign = ""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        sign, node = "-", node.operand
    if isinstance(node, ast.Constant):
        return sign + str(node.value)
    return node.id if isinstance(node, ast.Name) else "..."


def _count(node: ast.expr, *, alone: bool) -> int:
    text = _text(node)
    if re.fullmatch(r"-?0\.\d*[1-9]\d*|-?[\d.]+e-\d+", text) or (alone and text == "1.0"):
        raise InputError(f"{shown(text)} is not a count: {_PROBABILITIES}")
    return whole(text, 0, MAX_COUNT)
