"""Decide what each column of a grid holds. Names win over position, and nothing is guessed."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from distimator.core import SIDES, InputError
from distimator.estimator import CELLS

from ..formats.grid import Grid
from ..formats.outcome_keys import are_keys
from ..formats.spelling import counts_up
from ..names import BIT_NAMES, CHECK_NAMES, COUNT_NAMES, LABELS, NODE_BASES, ONE_PAIR_BITS, SETTINGS
from ..problems import OWN_CIRCUIT, Ignored, refusal, shown
from ..request import OF_ONE_NODE, Request, is_own_name
from ..unusable import NO_BASIS, ONE_BASIS
from .lacking import other_settings
from .leftovers import Unread, checked_counts, ignored_characters, judged_columns
from .other_bases import without_other_bases
from .own import OwnColumn, find_own_columns
from .positions import BESIDE_BITS, by_position, check_order, named_columns


@dataclass(frozen=True, kw_only=True, eq=False)
class Arrangement:
    """How to read the rows of one grid.

    Attributes:
        columns: The position of each column that we read. "bits" holds whole outcomes.
        order: What the characters of such an outcome stand for.
        own: The lab's own columns, which only trials have.
        unread: The judgement of every column that is not among ``columns``.
        ignored: What else is left out.
        circuit: The circuit of rows that name none, or None if each must name its own.
    """

    grid: Grid
    request: Request
    columns: dict[str, int]
    order: Sequence[str] = ()
    own: Sequence[OwnColumn] = ()
    unread: Unread
    ignored: Ignored

    @property
    def left_out(self) -> Ignored:
        """All that is left out if no own column is carried."""
        return self.ignored | dict(self.unread.values())

    @property
    def settings(self) -> list[str]:
        """The columns that give the rows' bases."""
        return [name for name in SETTINGS if name in self.columns]

    @property
    def bits(self) -> set[str]:
        """The bits that its columns, outcomes or projections give."""
        projected = ONE_PAIR_BITS if "projection" in self.columns else ()
        return {*self.columns, *self.order, *projected} & {*BIT_NAMES}

    @property
    def circuit(self) -> int | None:
        if "circuit" in self.columns or self.settings:
            return self.request.circuit_number
        return self.request.catalogue.number(self.request.assumed.name)

    @property
    def lacks_checks(self) -> bool:
        """Whether it has no bit of any check, which only trials that all passed can do without."""
        return self.bits.isdisjoint(CHECK_NAMES)

    @property
    def first_label(self) -> str:
        """In one node's table, the label of the bit that it cannot do without."""
        names = (f"{self.request.side}_{bit}" for bit in self.request.first_bits)
        return next(self.grid.labels[self.columns[name]] for name in names if name in self.columns)

    def refusal(self, reason: str, line: int, name: str) -> InputError:
        column = f"{self.columns[name] + 1} ({name})" if name in self.columns else None
        if column and self.grid.unit != "line":
            column = shown(self.grid.labels[self.columns[name]] or name, 100)
        return refusal(self.grid.name, reason, line=line, column=column, unit=self.grid.unit)


def arranged(grid: Grid, request: Request) -> Arrangement:
    """Arrange a table of both nodes: a row for each trial or each outcome, or the four counts."""
    request.check_found(grid.name, [*grid.labels, *grid.bit_labels])
    named = without_other_bases(grid, named_columns(grid, grid.labels, request), request)
    order: Sequence[str] = ()
    skipped: Sequence[int] = ()
    if request.has_both_nodes(named) and named.keys() >= {*request.bits}:
        columns = _among(named, (*BIT_NAMES, *BESIDE_BITS))
        if grid.is_ordered:
            check_order(grid, sorted(request.bits, key=columns.__getitem__), request, "the header")
    elif "projection" in named and "bits" not in named and request.may_be_one_pair(named):
        columns = _among(named, (*BIT_NAMES, *BESIDE_BITS))
        check_order(grid, ONE_PAIR_BITS, request, "a projection")
    elif len(named.keys() & set(CELLS)) >= 2:
        columns = _among(named, (*COUNT_NAMES, *LABELS))
    else:
        _check_not_time_tags(grid)
        columns, order, skipped = by_position(grid, named, request)
    table = _arrangement(grid, request, checked_counts(grid, columns, request), order, skipped)
    if len(table.settings) == 1 and table.settings[0] in NODE_BASES:
        raise grid.refusal(ONE_BASIS)
    if not (table.columns.keys() & set(CELLS) or (request.only_kept and table.lacks_checks)):
        _check_bits(table)
    return table


def _check_bits(table: Arrangement) -> None:
    """Refuse a table that lacks a bit of the circuit that all its rows have."""
    grid, request = table.grid, table.request
    needed = request.assumed.bits if table.circuit is not None else ("z",)
    bits = [f"{side}_{bit}" for side in SIDES for bit in needed]
    if not (missing := [name for name in bits if name not in table.bits]):
        return
    if request.circuit is None and table.bits == {*ONE_PAIR_BITS}:
        raise grid.refusal(other_settings(grid, table.columns, request) or NO_BASIS)
    which = f", which {request.assumed.name} measures" if request.circuit else ""
    raise grid.refusal(
        f"has no {', '.join(missing)}{which};"
        f"\nname them with `columns`, or name another circuit with `circuit`; {OWN_CIRCUIT}"
    )


def node_arranged(grid: Grid, request: Request) -> Arrangement:
    """Arrange one node's table, under the names that its columns have in a trial."""
    side = request.side
    named = without_other_bases(grid, named_columns(grid, grid.labels, request), request)
    if not any(f"{side}_{bit}" in named for bit in request.first_bits):
        raise grid.refusal(
            f"has no column z or {side}_z; check which is Alice's table and which is Bob's, "
            "or name the columns with `columns`"
        )
    if "id" not in named:
        raise grid.refusal("has no column id; rows are joined by id, not by position")
    shared = [name for name in LABELS if name not in SETTINGS]
    ours = ("id", *shared, *(f"{side}_{name}" for name in OF_ONE_NODE))
    return _arrangement(grid, request, _among(named, ours))


def _among(named: dict[str, int], ours: Sequence[str]) -> dict[str, int]:
    """Return the columns that have one of these names, or one of the user's own."""
    return {name: at for name, at in named.items() if name in ours or is_own_name(name)}


def _arrangement(
    grid: Grid,
    request: Request,
    named: dict[str, int],
    order: Sequence[str] = (),
    skipped: Sequence[int] = (),
) -> Arrangement:
    """Take the named columns, judge the others, and find the lab's own among those."""
    columns = {name: at for name, at in named.items() if not is_own_name(name)}
    given = {at: name for name, at in named.items() if is_own_name(name)}
    unread, settings = judged_columns(grid, columns, request, given)
    has_counts = columns.keys() & {"count", *CELLS}
    return Arrangement(
        grid=grid,
        request=request,
        columns=columns,
        order=order,
        own=() if has_counts else find_own_columns(grid, columns, request, given, skipped),
        unread=unread,
        ignored=grid.ignored | settings | ignored_characters(grid, order, request),
    )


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
