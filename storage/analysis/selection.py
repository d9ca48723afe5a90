"""Cuts on the trials of a run or a table."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from distimator.core import Columns, InputError
from distimator.estimator import HERALD, Catalogue, Define

from ..run_file.reader import RunFile, Segment
from .conditions import conditions_in

_Range = tuple[float | None, float | None] | None
NO_NAME = "(no name)"
"""What stands for the segments that have no name."""


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which trials to use. A range includes its start and not its end; None leaves it open.

    Attributes:
        ids: A range of trial ids.
        seconds: A range of time since the first stored trial, on Alice's clock.
        segments: Segment names. By default, every segment that is not excluded.
        where: Comparisons of a column with a value, such as ``"attempts<200"``. All must hold.
    """

    ids: tuple[int | None, int | None] | None = None
    seconds: tuple[float | None, float | None] | None = None
    segments: tuple[str, ...] = ()
    where: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("segments", "where"):
            texts = getattr(self, name)
            object.__setattr__(self, name, (texts,) if isinstance(texts, str) else tuple(texts))
        conditions_in(self.where)
        for name, span in (("ids", self.ids), ("seconds", self.seconds)):
            given = [end for end in span or () if end is not None]
            if not all(0 <= end < 1e20 for end in given) or given != sorted(given):
                raise InputError(f"the range of {name} must run upwards from 0 or more, got {span}")

    @property
    def columns(self) -> tuple[str, ...]:
        """What must be read beside the bits to apply the cuts. Those of ``where`` are as typed."""
        cuts = {"id": self.ids, "alice_time_ps": self.seconds}
        compared = (condition.column for condition in conditions_in(self.where))
        return tuple(dict.fromkeys([*(name for name, cut in cuts.items() if cut), *compared]))

    def to_dict(self) -> dict[str, Any]:
        return {name: list(cut) for name, cut in asdict(self).items() if cut}

    def of_segments(self, run: RunFile) -> list[Segment]:
        if not self.segments:
            return [segment for segment in run.segments if not segment.excluded]
        picked = []
        for name in dict.fromkeys(self.segments):
            named = run.log.named(name) or run.log.named("" if name == NO_NAME else name)
            if not (name and named):
                names = list(dict.fromkeys(each.name for each in run.segments if each.name))
                known = ", ".join(map(repr, names[:8])) or "none"
                raise InputError(f"{run.path} has no segment {name!r}; it has {known}")
            picked += named
        return sorted(picked, key=lambda segment: segment.start)

    @property
    def by_herald(self) -> bool:
        return not {HERALD, "frame"}.isdisjoint(self.columns)

    def picks_blocks(self, run: RunFile) -> bool:
        """Whether it names only segments whose size was fixed before they were recorded."""
        return bool(self.segments) and all(each.fixed_size for each in self.of_segments(run))

    def applied(
        self,
        batches: Iterable[Columns],
        origin_ps: int | None,
        own: Collection[str] = (),
        target: str = "phi+",
        define: Define = None,
    ) -> Iterator[Columns]:
        """Cut each batch. Without ``origin_ps``, times count from the first row given.

        Args:
            own, target, define: The data's own columns, target and circuits, for ``where``.
        """
        conditions, catalogue = conditions_in(self.where), Catalogue.of(define)
        for batch in batches:
            keep = [each.passes(batch, own, target, catalogue) for each in conditions]
            if self.ids:
                keep += _within(batch["id"], *self.ids)
            if self.seconds and len(times := batch["alice_time_ps"]):
                if len(times) > 1 and not times.any():
                    raise InputError("these trials have no times to select by; select by id")
                origin_ps = int(times[0]) if origin_ps is None else origin_ps
                ends = [None if s is None else origin_ps + round(s * 1e12) for s in self.seconds]
                keep += _within(times, *ends)
            if keep:
                rows = np.logical_and.reduce(keep)
                batch = {name: column[rows] for name, column in batch.items()}
            yield batch


def share_no_row(one: Selection, other: Selection) -> bool:
    """Whether two cuts of one run are seen to be disjoint, by their ids, times or segments."""
    if one.segments and other.segments and set(one.segments).isdisjoint(other.segments):
        return True
    return are_apart(one.ids, other.ids) or are_apart(one.seconds, other.seconds)


def are_apart(one: _Range, other: _Range) -> bool:
    if one is None or other is None:
        return False
    ends = ((one[1], other[0]), (other[1], one[0]))
    return any(end is not None and end <= (start or 0) for end, start in ends)


def _within(values: np.ndarray, start: int | None, end: int | None) -> list[np.ndarray]:
    return [*([] if start is None else [values >= start]), *([] if end is None else [values < end])]
