"""Make one table of trials or counts, from one grid or from several that belong together."""

from dataclasses import replace

from distimator.core import SIDES
from distimator.estimator import CELLS, Histogram

from ..formats.choice import Parts
from ..meaning.arrangement import Arrangement, arranged, node_arranged
from ..request import Request
from .counting import counts_across, counts_by_outcome
from .streaming import joined_table, trial_table
from .table import Table


def arranged_table(source: Arrangement) -> Table:
    if source.columns.keys() & set(CELLS):
        return counts_across(source)
    return counts_by_outcome(source) if "count" in source.columns else trial_table(source)


def assembled_table(name: str, parts: Parts, request: Request) -> Table | None:
    """Read one set of data, which may have several parts. Return None if they are rivals."""
    paths, grids = parts.paths, parts.grids
    if len(grids) == 1:
        return arranged_table(arranged(grids[0], request))
    by_name = {"".join(path[-1:]): grid for path, grid in zip(paths, grids, strict=True)}
    if len(grids) == 2 and by_name.keys() == {*SIDES}:
        return joined_table(*(node_arranged(by_name[s], replace(request, side=s)) for s in SIDES))
    are_counts = [any(label.endswith("count") for label in grid.labels) for grid in grids]
    circuits = {cell for g in grids if g.labels[-1] == "circuit" for cell in g.sample[-1][:1]}
    if all(are_counts) and len(circuits) == len(grids):  # filed by circuit
        tables = [arranged_table(arranged(grid, request)) for grid in grids]
        return Table(
            name=name,
            catalogue=request.catalogue,
            histogram=sum((each.histogram or Histogram() for each in tables), Histogram()),
            excluded=sum(each.excluded for each in tables),
            left_out={
                what: True for t in tables for what, matters in t.left_out.items() if matters
            },
        )
    if sorted(are_counts) == [False, True] and paths[0][:-1] == paths[1][:-1]:
        first, second = (arranged_table(arranged(grid, request)) for grid in grids)
        shots, counts = (first, second) if are_counts[1] else (second, first)
        batches = (Histogram.of(**each.bits(), define=shots.catalogue) for each in shots.batches())
        counted = sum(batches, Histogram())
        return shots if counted == counts.histogram else None  # shots with their own counts
    return None
