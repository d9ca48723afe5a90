"""Find a lab's own columns: the numeric ones that have none of our meanings."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass

from distimator.core import SIDES, InputError, own_columns

from ..formats.arrays import text_of
from ..formats.grid import OTHER_SETPOINTS, OWN_KEY, SAMPLE_ROWS, Grid
from ..formats.numbers import commas_may_group, is_missing, number
from ..formats.spelling import EXACT_FLOAT, counts_up
from ..names import BIT_NAMES, TIMES, letters
from ..request import HINTED, SKIP, Request
from .own_names import own_names, without_shared_path

_INDEX_LABELS = ("", "index", "unnamed0")


@dataclass(frozen=True, kw_only=True)
class OwnColumn:
    """A column that can be carried along with the trials.

    Attributes:
        dtype: REAL or WHOLE.
        is_given: Whether the user has named it.
        comma_groups: Whether its "7,108" is 7108.
    """

    name: str
    position: int
    dtype: str
    is_given: bool
    comma_groups: bool

    @property
    def key(self) -> str:
        """What it is called while it is read, where a name such as "line" may be taken."""
        return OWN_KEY + self.name


def find_own_columns(
    grid: Grid,
    columns: Mapping[str, int],
    request: Request,
    given: Mapping[int, str],
    skipped: Collection[int] = (),
) -> list[OwnColumn]:
    """Return the own columns beside the ``columns`` that we read, in the file's order.

    Args:
        given: The user's own names, by position. These columns are taken whatever they hold.
        skipped: The positions that the stated order skips.
    """
    spare = [
        at
        for at in range(len(grid.labels))
        if at not in (*columns.values(), *skipped) and (at in given or _is_spare(grid, at, request))
    ]
    bit_labels = [grid.labels[at] for name, at in columns.items() if name in (*BIT_NAMES, "bits")]
    headings = {at: without_shared_path(grid.labels[at], bit_labels) for at in spare}
    types, comma_groups = {}, {}
    for at, cells in _first_values(grid, columns, spare).items():
        are_mostly_whole = 2 * sum(map(str.isdecimal, cells)) > len(cells)
        comma_groups[at] = (grid.comma_groups or are_mostly_whole) and commas_may_group(cells)
        read = (number(cell, comma_groups=comma_groups[at]) for cell in cells)
        numbers = [each for each in read if each is not None]
        is_numeric = 2 * len(numbers) > len(cells)
        # A node's column stays one in an export, even if no trial has a value for it.
        is_unfilled = not cells and headings[at].partition("_")[0] in SIDES
        if at in given or is_numeric or is_unfilled:
            types[at] = _type_of(numbers)
    names = own_names({at: headings[at] for at in types}, given, request.side)
    return [
        OwnColumn(
            name=names[at],
            position=at,
            dtype=dtype,
            is_given=at in given,
            comma_groups=comma_groups[at],
        )
        for at, dtype in types.items()
    ]


def _is_spare(grid: Grid, at: int, request: Request) -> bool:
    """Whether an unread column may say something new about each trial."""
    label, cells = grid.labels[at], grid.sample[at]
    name, is_sure = request.meaning(label), request.ranked(label)[0] < HINTED
    if is_sure and name in (SKIP, "bits", *BIT_NAMES, *TIMES):
        return False
    if label.startswith(f"{OTHER_SETPOINTS}/"):
        return False
    if not label and all(map(is_missing, cells)):  # a separator ends each line
        return False
    # Rows that were picked or shuffled in pandas keep their numbers, in a column with no heading.
    is_bare_first = at == 0 and not label and any(grid.labels) and all(map(str.isdecimal, cells))
    return not (is_bare_first or (letters(label) in _INDEX_LABELS and counts_up(cells)))


def _first_values(
    grid: Grid, columns: Mapping[str, int], positions: Sequence[int]
) -> dict[int, list[str]]:
    """Return each column's first cells that are not missing. One that starts empty is read on."""
    values = {at: [cell for cell in grid.sample[at] if not is_missing(cell)] for at in positions}
    empty = {f"{OWN_KEY}{at}": at for at in positions if not values[at]}
    if not empty:
        return values
    # A bad row is refused when the trials are read.
    with suppress(InputError), closing(grid.frames({**columns, **empty})) as frames:
        for frame in frames:
            for key, at in empty.items():
                if not values[at]:
                    cells = dict.fromkeys(map(text_of, frame[key].dropna().tolist()))
                    values[at] = [cell for cell in cells if not is_missing(cell)][:SAMPLE_ROWS]
            if all(values.values()):
                break
    return values


def _type_of(numbers: Sequence[int | float]) -> str:
    """Only integers that a float would round, such as time stamps, are WHOLE."""
    are_integers = all(isinstance(each, int) for each in numbers)
    largest = max(map(abs, numbers), default=0)
    return own_columns.WHOLE if are_integers and EXACT_FLOAT < largest < 2**63 else own_columns.REAL
