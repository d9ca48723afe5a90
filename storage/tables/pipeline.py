"""Tell which format a source has, from its content, and hand it to that reader."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from distimator.core import ALL_BITS, SIDES, PathLike
from distimator.estimator import CELLS, Counts, Histogram

from .formats.choice import nested_table, node_grid
from .formats.containers import binary_content, decoding, is_workbook
from .formats.documents import parsed
from .formats.grid import Grid
from .formats.name_line import find_header, first_lines
from .formats.nested import Nested
from .formats.text_file import TextFile, first_bytes, text_file
from .formats.text_grid import holds_rows, text_grid
from .formats.trees import tree
from .formats.workbook import sheet_texts
from .meaning.arrangement import arranged, node_arranged
from .problems import Ignored, listed, refusal, shown
from .request import Request
from .rows.counting import arranged_table, counts_down, lists_counts
from .rows.saved import with_result, without_export
from .rows.streaming import joined_table
from .rows.table import Table


def read_table(source: object, request: Request) -> Table:
    if isinstance(source, Counts | Histogram):
        histogram = Histogram.of_counts(source) if isinstance(source, Counts) else source
        return Table(name=type(source).__name__, histogram=histogram)
    content, ignored, result = _opened(source, request)
    if isinstance(content, Nested):
        table = nested_table(content)
    elif _is_list_of_counts(content, request):
        table = counts_down(content, request)
    else:
        table = arranged_table(arranged(text_grid(content, request), request))
    table.left_out |= ignored
    return with_result(table, result) if result else table


def read_pair(alice: object, bob: object, request: Request) -> Table:
    nodes = []
    for side, source in zip(SIDES, (alice, bob), strict=True):
        own = replace(request, side=side)
        grid = _only_grid(source, own)
        nodes.append(node_arranged(grid, own))
    first, second = nodes
    request.check_found(first.grid.name, [*first.grid.labels, *second.grid.labels])
    is_same = alice is bob
    if isinstance(alice, str | os.PathLike) and isinstance(bob, str | os.PathLike):
        is_same = Path(alice).samefile(bob)
    labels = {node.grid.labels[node.columns[f"{node.request.side}_z"]] for node in nodes}
    if is_same and len(labels) == 1:
        raise refusal(second.grid.name, "is given for both Alice and Bob; each has its own table")
    return joined_table(first, second)


def named_side(path: PathLike) -> str | None:
    names = Request().claims(_only_grid(path, Request()).labels).keys() & set(ALL_BITS)
    sides = {name.partition("_")[0] for name in names}
    return sides.pop() if len(sides) == 1 else None


def _opened(
    source: object, request: Request
) -> tuple[TextFile | Nested, Ignored, Mapping[str, Any] | None]:
    """Return a source's content, the sheets that were passed over, and an export's result."""
    name, kind = type(source).__name__, "QCoDeS" * hasattr(source, "get_parameter_data")
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        name, start = str(path), first_bytes(path)
        if start.startswith(b"PK\x03\x04") and is_workbook(path):
            return *_sheet(path, request), None
        with decoding(name):
            kind, source = binary_content(path, start)
            if source is None:
                source = parsed(text_file(path, start), request)
        if isinstance(source, TextFile):
            return source, {}, None
    with decoding(name):
        source, result = without_export(source)
        root = tree(source, kind)
    return Nested(name, root, request, kind), {}, result


def _sheet(path: Path, request: Request) -> tuple[TextFile, Ignored]:
    sheets, wanted = sheet_texts(path), request.sheet
    filled = [title for title, text in sheets.items() if text.head.strip()]
    if wanted is not None:
        found = [title for title in sheets if title.casefold().strip() == wanted.casefold().strip()]
        if not found:
            reason = f"has no sheet {shown(wanted)}; `sheet` takes one of {listed(sheets)}"
            raise refusal(str(path), reason)
    else:  # the others may be notes
        found = [
            title
            for title in filled
            if find_header(str(path), first_lines(sheets[title]), request)
            or lists_counts(sheets[title])
        ]
        found = found or [title for title in filled if holds_rows(sheets[title])] or filled
    if len(found) > 1:
        raise refusal(str(path), f"has the sheets {listed(found)}; choose one with `sheet`")
    if not found or found[0] not in filled:
        raise refusal(
            str(path), "is empty" if wanted is None else f"sheet {shown(wanted)} is empty"
        )
    ignored = {}
    for title in filled:
        if title != found[0]:
            matters = wanted is None and holds_rows(sheets[title])
            ignored[f"the sheet {shown(title)}" + ", which may hold more rows" * matters] = matters
    return sheets[found[0]], ignored


def _is_list_of_counts(text: TextFile, request: Request) -> bool:
    headers = find_header(text.name, first_lines(text), request)
    names = request.claims(headers[0].labels).keys() if headers else set()
    return not (names >= {*CELLS} or names >= {"alice_z", "bob_z"}) and lists_counts(text)


def _only_grid(source: object, request: Request) -> Grid:
    content, ignored, _ = _opened(source, request)
    if isinstance(content, TextFile):
        grid = text_grid(content, request)
        return replace(grid, ignored=grid.ignored | ignored)
    return node_grid(content)
