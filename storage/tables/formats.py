"""Tell which format a file has, from its content, and hand it to that reader."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from distimator.core import BITS, SIDES

from .arrangement import Layout, named_layout, stated_layout
from .count_rows import counts_across, counts_by_outcome, counts_down, lists_counts
from .dictionaries import dictionary_counts, is_dictionary
from .header import find_header
from .names import CELLS, meaning
from .node_rows import joined_batches, node_layout
from .problems import refusal, shown
from .table import Table
from .text_file import Source, first_bytes, text_source
from .triplet_rows import triplet_batches
from .values import is_number, plain
from .workbook import listed, sheet_sources

_TRIPLET_COLUMNS = ("id", "frame", "alice_time_ps", "bob_time_ps", "excluded")


def read_table(path: Path, order: tuple[str, ...] | None, sheet: str | None) -> Table:
    source = _source(path, sheet)
    if is_dictionary(source):
        return dictionary_counts(source, order)
    headers = find_header(source)
    layout = named_layout(source, headers) if headers else None
    if layout and layout.columns.keys() >= set(BITS):
        _check_order(layout, order)
        _check_no_hidden_counts(layout)
        layout = layout.only(*BITS, *_TRIPLET_COLUMNS, "count")
    elif layout and layout.columns.keys() >= set(CELLS):
        return counts_across(layout)
    elif lists_counts(source):
        return counts_down(source)
    elif layout and layout.columns.keys() >= {"bits", "count"}:
        layout = replace(layout, order=order).only("bits", "count", "frame")
    elif layout and order is None:
        raise _missing_bits(layout)
    else:
        layout = stated_layout(source, order)
    if "count" in layout.columns:
        return counts_by_outcome(layout)
    return Table(_reader=partial(triplet_batches, layout))


def read_pair(alice_path: Path, bob_path: Path, sheet: str | None) -> Table:
    layouts = []
    for side, path in zip(SIDES, (alice_path, bob_path), strict=True):
        source = _source(path, sheet)
        if not (headers := find_header(source)):
            raise refusal(source.name, f"a table for --{side} needs a header with id, z and x")
        layouts.append(node_layout(named_layout(source, headers), side))
    alice, bob = layouts
    if alice_path.samefile(bob_path) and alice.columns["alice_z"] == bob.columns["bob_z"]:
        raise refusal(str(bob_path), "is given for both --alice and --bob; each has its own file")
    return Table(_reader=partial(joined_batches, alice, bob))


def header_side(path: Path) -> str | None:
    headers = find_header(_source(path, None))
    names = {meaning(label) for label in headers[0].labels} if headers else set()
    return next((side for side in SIDES if names & set(BITS) == {f"{side}_z", f"{side}_x"}), None)


def _source(path: Path, sheet: str | None) -> Source:
    start = first_bytes(path)
    is_workbook = start.startswith(b"PK\x03\x04")
    sources = sheet_sources(path, sheet) if is_workbook else {"": text_source(path, start)}
    filled = {title: source for title, source in sources.items() if source.head.strip()}
    if not filled:
        raise refusal(str(path), "is empty" if sheet is None else f"sheet {shown(sheet)} is empty")
    if len(filled) > 1:  # the others may be notes
        tables = {
            t: found for t, found in filled.items() if find_header(found) or lists_counts(found)
        }
        if len(tables) != 1:
            reason = f"has the sheets {listed(list(tables or filled))}; choose one with --sheet"
            raise refusal(str(path), reason)
        filled = tables
    return next(iter(filled.values()))


def _check_order(layout: Layout, order: tuple[str, ...] | None) -> None:
    in_file = sorted(BITS, key=layout.columns.__getitem__)
    if order and layout.header and in_file != [name for name in order if name in BITS]:
        reason = (
            f"the header has the order {','.join(in_file)}; leave out --bit-order, which differs"
        )
        raise refusal(layout.source.name, reason, line=layout.header.line)


def _check_no_hidden_counts(layout: Layout) -> None:
    """Refuse to take counts, under a name that we do not know, for a handful of triplets."""
    rows = layout.sample()
    if not layout.header or layout.columns.keys() & {"id", "count"}:
        return
    if len(rows) < 4 or any(len(row) < layout.width for row in rows):
        return
    if len({tuple(row[layout.columns[name]] for name in BITS) for row in rows}) < len(rows):
        return
    labels = layout.header.labels
    for position, label in enumerate(labels, layout.width - len(labels)):
        cells = [row[position] for row in rows]
        if not label or meaning(label) not in (None, "total") or not all(map(is_number, cells)):
            continue
        numbers = [float(plain(cell).replace(",", ".")) for cell in cells]
        if numbers != sorted(numbers) or (len(rows) == 16 and position > layout.columns["alice_z"]):
            reason = (  # a column that only rises is more likely an index or a time
                f"each outcome has one row, so {shown(label)} may hold counts; "
                "name it count, or delete it"
            )
            line, column = layout.header.line, str(position + 1)
            raise refusal(layout.source.name, reason, line=line, column=column)


def _missing_bits(layout: Layout) -> ValueError:
    missing = ", ".join(name for name in BITS if name not in layout.columns)
    reason = (
        f"the header lacks {missing}; for one node's table give both with --alice FILE --bob FILE,"
        "\nand otherwise rename the columns or list them all with --bit-order"
    )
    return refusal(layout.source.name, reason, line=layout.header.line if layout.header else None)
