"""What ``by`` asks for. Every group is a cut, and this says which one each trial falls in."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from distimator.core import Columns, InputError, equal_rows, number_text
from distimator.estimator import HERALD, Catalogue

from ..run_file.reader import Segment
from .conditions import MISSING, missing_in, number_in
from .heralds import herald_codes, herald_name
from .selection import NO_NAME, Selection

SEGMENT = "segment"
MAX_EDGES, MAX_GROUPS = 33, 1000
MAX_VALUES = 100

Rows = NDArray[np.intp]


@dataclass(frozen=True, kw_only=True, order=True)
class Slot:
    """One group: its ``place`` in their order, its ``name``, and the cut that gives it alone."""

    place: tuple[bool, int | float]
    name: str
    where: str | None = None

    def within(self, selection: Selection) -> Selection:
        if self.where is None:
            return replace(selection, segments=(self.name,))
        return replace(selection, where=(*selection.where, self.where))


@dataclass(frozen=True, kw_only=True)
class Grouping:
    """A column as the user named it, and its ``edges``. Without any, each value is a group."""

    column: str
    edges: tuple[int | float, ...] = ()

    @classmethod
    def of(cls, by: str) -> Self:
        if not isinstance(by, str):
            raise TypeError(f"by is text such as 'attempts:0,20,50', got {by!r}")
        column, colon, listed = (each.strip() for each in by.partition(":"))
        texts = listed.split(",", MAX_EDGES) if colon else []
        if len(texts) > MAX_EDGES:
            raise InputError(f"`by` takes at most {MAX_EDGES} edges")
        try:
            edges = tuple(number_in(text.strip()) for text in texts)
        except ValueError:
            edges = (0, 0)
        if not column or any(low >= high for low, high in itertools.pairwise(edges)):
            raise InputError(
                "`by` takes a column, herald or segment, or a column with rising edges such as "
                f"attempts:0,20,50; got {by[:60]!r}"
            )
        if edges and column in (HERALD, SEGMENT):
            raise InputError(f"a {column} is no number, so `by` takes no edges for it")
        return cls(column=column, edges=edges)

    def bins(self) -> list[Slot]:
        """Return the groups between the edges. They are listed even if no trial falls in them."""
        return [self._bin(place) for place in range(1, len(self.edges))]

    def cutoffs(self) -> list[Slot]:
        """Return the cut below each edge."""
        names = [f"{self.column}<{number_text(edge)}" for edge in self.edges]
        return [
            Slot(place=(False, edge), name=name, where=name)
            for edge, name in zip(self.edges, names, strict=True)
        ]

    def by_value(self, column: NDArray[Any], *, is_own: bool) -> Iterator[tuple[Slot, Rows]]:
        is_missing = missing_in(column, is_own=is_own)
        present = np.flatnonzero(~is_missing)
        if self.edges:
            places = np.sum([column[present] >= edge for edge in self.edges], axis=0)
            for place, rows in equal_rows(places):
                yield self._bin(place), present[rows]
        else:
            for value, rows in itertools.islice(equal_rows(column[present]), MAX_VALUES + 1):
                yield self._equal_to(value, number_text(value + 0)), present[rows]
        if is_missing.any():
            yield self._equal_to(math.nan, MISSING), np.flatnonzero(is_missing)

    def by_herald(
        self, batch: Columns, target: str, catalogue: Catalogue
    ) -> Iterator[tuple[Slot, Rows]]:
        for code, rows in equal_rows(herald_codes(batch, catalogue)):
            yield self._equal_to(code, herald_name(code, target)), rows

    @staticmethod
    def by_segment(rows: Rows, segments: list[Segment]) -> Iterator[tuple[Slot, Rows]]:
        """Segments of one name are one group, which stands where the first of them does."""
        names = list(dict.fromkeys(each.name for each in segments))
        place_of = {name: place for place, name in enumerate(names)}
        which = np.searchsorted([each.stop for each in segments], rows, side="right")
        for place, own in equal_rows(np.take([place_of[each.name] for each in segments], which)):
            yield Slot(place=(False, place), name=names[place] or NO_NAME), own

    def check_count(self, groups: int) -> None:
        if self.column not in (HERALD, SEGMENT) and groups > MAX_VALUES:
            raise InputError(
                f"{self.column} has more than {MAX_VALUES} values, so give `by` some edges, as in "
                f"{self.column}:0,20,50"
            )
        if self.column == SEGMENT and groups > MAX_GROUPS:
            raise InputError(f"`by` gives more than {MAX_GROUPS:,} groups; make a cut first")

    def _bin(self, place: int) -> Slot:
        """Bin k lies below edge k, and from the edge before it on."""
        edges = [number_text(each) for each in self.edges]
        if place == 0:
            name = f"{self.column}<{edges[0]}"
        elif place == len(edges):
            name = f"{self.column}>={edges[-1]}"
        else:
            name = f"{edges[place - 1]}<={self.column}<{edges[place]}"
        return Slot(place=(False, place), name=name, where=name)

    def _equal_to(self, value: int | float, text: str) -> Slot:
        place = (True, 0) if math.isnan(value) else (False, value)
        name = f"{self.column}={text}"
        return Slot(place=place, name=name, where=name)
