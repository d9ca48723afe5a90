"""Choose among a tree's sets of data, or ask the user to."""

from collections.abc import Sequence
from dataclasses import replace

from distimator.core import SIDES, InputError
from distimator.estimator import Histogram

from ..meaning.arrangement import arranged, node_arranged
from ..problems import listed, refusal, shown
from ..rows.counting import arranged_table
from ..rows.saved import with_result
from ..rows.streaming import joined_table
from ..rows.table import Table
from .arrays import TreePath
from .candidates import Candidate, Clarity, candidates
from .grid import Grid
from .nested import Nested, named
from .trees import Result


def nested_table(nested: Nested) -> Table:
    request, every = nested.request, candidates(nested)
    results = {path: leaf for path, leaf in nested.scalars.items() if isinstance(leaf, Result)}
    saved = _matching(list(results), request.dataset)
    found = [each for each in _best(nested, every) if each.evidence >= Clarity.BITS or not saved]
    if len(saved) == 1 and not found:
        return with_result(Table(name=nested.name), results[saved[0]].data)
    table = None
    if 0 < len(found) <= 40 and not saved:
        table = _one_table(nested, found, [_grid(nested, each, every) for each in found])
    if table is None:
        raise _which(nested, [*saved, *(each.path for each in found)])
    for other in every:
        if other.evidence > Clarity.INTEGERS and other not in found:
            matters = other.evidence >= Clarity.BITS and request.dataset is None
            table.left_out[f"the data in {named(other.path)}"] = matters
    return table


def node_grid(nested: Nested) -> Grid:
    """Return one node's table. The other's may be beside it."""
    every = candidates(nested)
    found = _best(nested, every)
    found = [each for each in found if nested.request.side in each.path] or found
    if len(found) != 1:
        raise _which(nested, [each.path for each in found])
    return _grid(nested, found[0], every)


def _grid(nested: Nested, found: Candidate, every: list[Candidate]) -> Grid:
    rivals = [each for each in every if each is not found and each.evidence > Clarity.INTEGERS]
    taken = {column.source for each in rivals for column in each.columns}
    return nested.grid(found.path, found.columns, found.shots, taken)


def _matching(paths: Sequence[TreePath], wanted: str | None) -> list[TreePath]:
    exact = [path for path in paths if wanted is None or "/".join(path) == wanted]
    return exact or [path for path in paths if f"/{wanted}/" in f"/{'/'.join(path)}/"]


def _best(nested: Nested, every: list[Candidate]) -> list[Candidate]:
    """Return the candidates that ``dataset`` allows, and that nothing clearer outranks."""
    request = nested.request
    paths = set(_matching([each.path for each in every], request.dataset))
    found = [each for each in every if each.path in paths]
    # Unnamed bits are a rival to named ones only if an order says how to read them.
    enough = Clarity.BITS if request.order else Clarity.NAMES
    least = min(max((each.evidence for each in found), default=enough), enough)
    return [each for each in found if each.evidence >= least and (least or request.dataset)]


def _which(nested: Nested, paths: Sequence[TreePath]) -> InputError:
    if paths:
        sets = listed("/".join(path) or "/" for path in paths)
        return refusal(nested.name, f"holds several sets of data: {sets}; choose with `dataset`")
    nested.request.check_found(nested.name, [column.label for column in nested.columns])
    place = "" if nested.request.dataset is None else f" at {shown(nested.request.dataset)}"
    advice = "give a table, arrays of bits, or a dictionary of counts"
    if held := listed("/".join(path) for path in nested.arrays if path):
        advice = f"choose among its arrays with `dataset`, or name them with `columns`: {held}"
    what = "is an HDF5 file, but not a distimator run file, and " * (nested.kind == "HDF5")
    return refusal(nested.name, f"{what}holds no shots or counts{place}; {advice}")


def _one_table(nested: Nested, found: list[Candidate], grids: list[Grid]) -> Table | None:
    """Read one set of data, which may have several parts."""
    request = nested.request
    if len(grids) == 1:
        return arranged_table(arranged(grids[0], request))
    by_name = {"".join(each.path[-1:]): grid for each, grid in zip(found, grids, strict=True)}
    if len(grids) == 2 and by_name.keys() == {*SIDES}:
        return joined_table(*(node_arranged(by_name[s], replace(request, side=s)) for s in SIDES))
    are_counts = [any(label.endswith("count") for label in grid.labels) for grid in grids]
    circuits = {cell for g in grids if g.labels[-1] == "circuit" for cell in g.sample[-1][:1]}
    if all(are_counts) and len(circuits) == len(grids):  # filed by circuit
        parts = [arranged_table(arranged(grid, request)) for grid in grids]
        return Table(
            name=nested.name,
            histogram=sum((each.histogram or Histogram() for each in parts), Histogram()),
            excluded=sum(each.excluded for each in parts),
            left_out={what: True for p in parts for what, matters in p.left_out.items() if matters},
        )
    if sorted(are_counts) == [False, True] and found[0].path[:-1] == found[1].path[:-1]:
        first, second = (arranged_table(arranged(grid, request)) for grid in grids)
        shots, counts = (first, second) if are_counts[1] else (second, first)
        counted = sum((Histogram.of(**batch.bits()) for batch in shots.batches()), Histogram())
        return shots if counted == counts.histogram else None  # shots with their own counts
    return None
