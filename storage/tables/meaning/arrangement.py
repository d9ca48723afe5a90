"""Decide what each column of a grid holds. Names win over position, and nothing is guessed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from distimator.core import ALL_BITS, NODE_BITS, SIDES, InputError
from distimator.estimator import CELLS, CIRCUITS

from ..formats.grid import Grid
from ..formats.outcome_keys import are_keys, is_key
from ..formats.spelling import are_bits, counts_up
from ..names import COUNT_NAMES, LABELS, TIMES, hint, mentions
from ..problems import Ignored, listed, refusal, shown
from ..request import ORDER_HINT, SKIP, Request
from .leftovers import checked_counts, ignored_columns

_BESIDE_BITS = ("id", "count", *LABELS, *TIMES)


@dataclass(frozen=True, kw_only=True, eq=False)
class Arrangement:
    """How to read the rows of one grid.

    Attributes:
        columns: The position of each column that we read. "bits" holds whole outcomes.
        order: What the characters of such an outcome stand for.
        circuit: The circuit of rows that name none, or None if each must name its own.
    """

    grid: Grid
    request: Request
    columns: dict[str, int]
    order: Sequence[str] = ()
    ignored: Ignored

    @property
    def circuit(self) -> int | None:
        return self.request.circuit if "circuit" in self.columns else self.request.circuit or 0

    def refusal(self, reason: str, line: int, name: str) -> InputError:
        column = f"{self.columns[name] + 1} ({name})" if name in self.columns else None
        if column and self.grid.unit != "line":
            column = shown(self.grid.labels[self.columns[name]] or name, 100)
        return refusal(self.grid.name, reason, line=line, column=column, unit=self.grid.unit)


def arranged(grid: Grid, request: Request) -> Arrangement:
    """Arrange a table of both nodes: a row for each trial or each outcome, or the four counts."""
    request.check_found(grid.name, [*grid.labels, *grid.bit_labels])
    named = _named(grid, grid.labels, request)
    order: Sequence[str] = ()
    if named.keys() >= {"alice_z", "bob_z", *request.bits}:
        columns = {name: at for name, at in named.items() if name in (*ALL_BITS, *_BESIDE_BITS)}
        if grid.is_ordered:
            _check_order(grid, sorted(request.bits, key=columns.__getitem__), request, "the header")
    elif len(named.keys() & set(CELLS)) >= 2:
        columns = {name: at for name, at in named.items() if name in (*COUNT_NAMES, *LABELS)}
    else:
        _check_not_time_tags(grid)
        columns, order = _by_position(grid, named, request)
    columns = checked_counts(grid, columns, request)
    ignored = grid.ignored | ignored_columns(grid, columns, request)
    table = Arrangement(grid=grid, request=request, columns=columns, order=order, ignored=ignored)
    if not columns.keys() & set(CELLS):
        needed = CIRCUITS[table.circuit].bits if table.circuit is not None else ("z",)
        bits = [f"{side}_{bit}" for side in SIDES for bit in needed]
        if missing := [name for name in bits if name not in (*columns, *order)]:
            raise grid.refusal(
                f"has no {', '.join(missing)}, which {CIRCUITS[table.circuit or 0].name} measures;"
                "\nname them with `columns`, or name another circuit with `circuit`"
            )
    return table


def node_arranged(grid: Grid, request: Request) -> Arrangement:
    """Arrange one node's table, under the names that its columns have in a triplet."""
    side, named = request.side, _named(grid, grid.labels, request)
    if f"{side}_z" not in named:
        raise grid.refusal(
            f"has no column z or {side}_z; check which is Alice's table and which is Bob's, "
            "or name the columns with `columns`"
        )
    if "id" not in named:
        raise grid.refusal("has no column id; rows are joined by id, not by position")
    own = ("id", *LABELS, *(f"{side}_{name}" for name in (*NODE_BITS, "time_ps")))
    columns = {name: at for name, at in named.items() if name in own}
    ignored = grid.ignored | ignored_columns(grid, columns, request)
    return Arrangement(grid=grid, request=request, columns=columns, ignored=ignored)


def _named(grid: Grid, labels: Sequence[str], request: Request) -> dict[str, int]:
    claims = {n: at for n, at in request.claims(labels).items() if n not in ("x", "kept")}
    if len(claims.get("z", ())) > 1:  # without a side, it is not read
        del claims["z"]
    for name, (first, *others) in claims.items():
        if others:
            both = f"{shown(labels[first])} and {shown(labels[others[0]])}"
            raise grid.refusal(f"{both} both mean {name}; choose one with `columns`", others[0])
    return {name: at for name, (at,) in claims.items()}


def _by_position(
    grid: Grid, named: dict[str, int], request: Request
) -> tuple[dict[str, int], Sequence[str]]:
    """Find the columns, or the column of outcomes, that a stated order speaks of."""
    columns = {name: at for name, at in named.items() if name in _BESIDE_BITS}
    filled = list(grid.shots) or [at for at, cells in enumerate(grid.sample) if any(cells)]
    if len(filled) == 1:  # whatever its name, such as "shots"
        columns = {name: at for name, at in columns.items() if at not in filled}
    free = [at for at in filled if at not in columns.values() or at in grid.shots]
    free = [at for at in free if request.meaning(grid.labels[at]) != SKIP]
    order = request.order
    bit_names = _named(grid, grid.bit_labels, request)
    if bit_names.keys() >= {"alice_z", "bob_z"}:
        at_position = {at: name for name, at in bit_names.items() if name in ALL_BITS}
        order = tuple(at_position.get(at, SKIP) for at in range(len(grid.bit_labels)))
        _check_order(grid, [name for name in order if name != SKIP], request, "the file")
    keys = [at for at in free if are_keys(grid.sample[at], len(order) if order else None)]
    if len(keys) > 1 and not any(
        re.match("0.", cell) for at in keys[1:] for cell in grid.sample[at]
    ):
        del keys[1:]  # counts such as 10 and 101
    if "bits" in named and all(map(is_key, grid.sample[named["bits"]][:1])):
        keys = [named["bits"]]
    if order is None:
        if not any(map(any, grid.sample)) and "bits" in named:
            return columns | {"bits": named["bits"]}, ALL_BITS
        raise _no_order(grid, named, keys)
    if not bit_names:
        _check_remarks(grid, request)
    bits = [at for at in free if are_bits(grid.sample[at])]
    labelled_bits = bits if any(grid.labels) and not grid.shots else []
    for positions in () if len(keys) == 1 else (filled, free, labelled_bits):
        if len(positions) == len(order) and (len(order) > 2 or set(positions) <= set(bits)):
            if not grid.is_ordered:
                raise grid.refusal("its arrays have no order; name each with `columns`")
            labels = [grid.labels[at] for at in positions]
            _check_labels(grid, labels, order, request, positions)
            kept = {n: at for n, at in columns.items() if n in LABELS or at not in positions}
            return kept | {n: at for n, at in zip(order, positions, strict=True) if n != SKIP}, ()
    keys = keys or _integer_keys(grid, free, len(order))
    if len(keys) != 1 or set(order) - {*ALL_BITS, SKIP}:
        raise grid.refusal(
            f"{_first_row(grid)} does not have the {len(order)} values that `bit_order` names; "
            f"list every column there, with id, frame, count or {SKIP} for the others"
        )
    _check_labels(grid, grid.bit_labels[-len(order) :], order, request, ())
    return {n: at for n, at in columns.items() if at != keys[0]} | {"bits": keys[0]}, order


def _integer_keys(grid: Grid, free: list[int], width: int) -> list[int]:
    """Outcomes written as integers stand alone, after an index, or before their counts."""
    whole = [at for at in free if all(map(is_key, grid.sample[at][:3]))]
    if len(whole) == 2 and counts_up(index := grid.sample[whole[0]]):
        if float(index[0]) + len(index) > 2**width:
            return whole[1:]
        raise grid.refusal(
            "the first column may be an index or the outcomes; head the columns bits and count, "
            "or id and bits"
        )
    return whole[:1] if len(whole) <= 2 else []


def _first_row(grid: Grid) -> str:
    return shown(",".join(cells[0] for cells in grid.sample if cells))


def _no_order(grid: Grid, named: dict[str, int], keys: list[int]) -> InputError:
    if not keys and named.keys() & {*ALL_BITS, "z"}:
        missing = ", ".join(name for name in ALL_BITS[:4] if name not in named)
        return grid.refusal(
            f"the header lacks {missing}; one node's table needs the other's beside it,"
            "\nand otherwise name the columns with `columns`, or list them all in `bit_order`"
        )
    labels = [label for label in grid.labels if label] if not keys and not grid.shots else []
    return grid.refusal(
        f"no header names the bits, so the bit order of {_first_row(grid)} is not evident;\n"
        + ORDER_HINT
        + (f", or say with `columns` what {listed(labels)} hold" if len(labels) > 1 else "")
    )


def _check_order(grid: Grid, in_file: Sequence[str], request: Request, where: str) -> None:
    if request.bits and [name for name in in_file if name in request.bits] != request.bits:
        raise grid.refusal(
            f"{where} has the order {','.join(in_file)}; leave out `bit_order`, which differs"
        )


def _check_remarks(grid: Grid, request: Request) -> None:
    """Refuse an order that contradicts a list of the bits, in one remark or over several."""
    texts = (*grid.remarks, *grid.labels)
    for group in (texts, ["\n".join(grid.remarks)]):
        orders = [[name for name in mentions(text) if name in request.bits] for text in group]
        orders = [order for order in orders if len(order) == len(request.bits)]
        if request.bits in orders:
            return
        if orders:
            raise grid.refusal(
                f"the file's text lists the bits as {','.join(orders[-1])}, but `bit_order` "
                "differs; correct whichever is wrong"
            )


def _check_labels(
    grid: Grid, labels: Sequence[str], order: Sequence[str], request: Request, at: Sequence[int]
) -> None:
    """Refuse an order that contradicts a label, even one that names only a side or a basis."""
    hints = [hint(label) for label in labels]
    differ = [len({each[part] for each in hints} - {""}) > 1 for part in (0, 1)]
    for index, (label, stated) in enumerate(zip(labels, order, strict=False)):
        name = request.meaning(label)
        clashes = name in ALL_BITS and name != stated
        if stated in ALL_BITS:
            clashes |= name in ("id", *LABELS) or any(
                matters and said not in ("", meant)
                for matters, said, meant in zip(differ, hints[index], hint(stated), strict=True)
            )
        if clashes:
            reason = f"the header says {shown(label)}, but `bit_order` says {stated}"
            raise grid.refusal(reason, at[index] if at else None)


def _check_not_time_tags(grid: Grid) -> None:
    columns = [cells for cells in grid.sample if any(cells)]
    if not 2 <= len(columns) <= 3 or len(columns[0]) < 6:
        return
    try:
        numbers = [[float(cell) for cell in cells] for cells in columns]
    except ValueError:
        return
    spelled = [are_keys(cells, None) for cells in columns]
    has_times = any(
        all(a <= b for a, b in pairwise(values)) and values[-1] > 1000 and not counts_up(cells)
        for values, cells in zip(numbers, columns, strict=True)
    )
    has_channels = any(len(set(v)) < len(v) / 2 and 1 <= max(v) <= 64 for v in numbers)
    if has_times and has_channels and not any(spelled) and "bits" not in grid.labels:
        raise grid.refusal(
            "these look like time tags (a time and a channel), not bits; record a run from them "
            "with a TagDetector, or name the column of outcomes bits"
        )
