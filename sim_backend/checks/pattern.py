"""A known pattern of bits, and what a recording of it says about a lab's wiring."""

import csv
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from distimator.core import (
    ALL_BITS,
    BITS,
    NO_CIRCUIT,
    NODE_BITS,
    SIDES,
    Columns,
    InputError,
    Leftover,
    PathLike,
)
from distimator.estimator import CIRCUITS, measures
from distimator.storage import RunFile, is_run_file, new_file, read_triplets

from ..simulator.source import Source
from .finding import Finding

_FEWEST_TRIALS = 100
_SIZES = (256, 1_000_000)
_PATTERN_Q = (0.62, 0.15, 0.05, 0.18)  # noisy, so that no column is nearly a copy of another
_LEAST_SIGMAS = 6.5  # chance reaches this at one of a million offsets once in 10⁴ searches


@dataclass(frozen=True, kw_only=True)
class _Match:
    """The pattern column that a recorded one follows. Recorded id = pattern id + ``offset``."""

    column: str
    offset: int
    inverted: bool


def write_pattern(
    path: PathLike,
    *,
    triplets: int = 4096,
    seed: int = 0,
    circuits: str | Mapping[str, float] | None = None,
) -> None:
    """Write a new CSV file with a row for each trial to play: its id and its four bits.

    With a mix of ``circuits`` it also has the kept pair's bits and each trial's circuit. A bit
    that the circuit does not measure is 0.
    """
    if not _SIZES[0] <= triplets <= _SIZES[1]:
        raise InputError(
            f"a pattern has between {_SIZES[0]} and {_SIZES[1]:,} triplets, got {triplets}"
        )
    source = Source(q=_PATTERN_Q, seed=seed, circuits=circuits)
    rows = {side: source.sample(side, 0, triplets) for side in SIDES}
    table: dict[str, Any] = {"id": range(triplets)}
    for name in BITS if circuits is None else ALL_BITS:
        side, _, bit = name.partition("_")
        table[name] = rows[side][bit].tolist()
    if circuits is not None:
        numbers = rows["alice"]["circuit"]
        table["circuit"] = [CIRCUITS[number].name for number in numbers]
        for bit in NODE_BITS:
            if 0 < (trials := np.count_nonzero(measures(numbers, bit))) < _FEWEST_TRIALS:
                raise InputError(
                    f"only {trials} trials would measure {bit}, and it takes {_FEWEST_TRIALS} to "
                    "recognise a bit; raise `triplets`, or their share in `circuits`"
                )
    with new_file(path) as temporary, Path(temporary).open("w", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([table, *zip(*table.values(), strict=True)])


def check_recording(recording: PathLike, pattern: PathLike) -> list[Finding]:
    """Compare a run file or table with the pattern, bit for bit. No findings is a pass."""
    played, recorded = _load(pattern, _SIZES[1]), _load(recording, 2 * _SIZES[1])
    if not np.array_equal(played["id"], np.arange(max(len(played["id"]), _SIZES[0]))):
        raise InputError(f"{pattern} is not a pattern; `distimator pattern FILE` writes one")
    findings: list[Finding] = []
    for side in SIDES:
        rows = {bit: recorded[f"{side}_{bit}"] for bit in NODE_BITS}
        rows |= {"id": recorded["id"], "circuit": recorded["circuit"]}
        if is_run_file(recording):
            alone = RunFile(recording).unmatched(side)
            alone = alone[~np.isin(alone["why"], (Leftover.IDS_RESTARTED, Leftover.BEFORE_RESTART))]
            rows = {name: np.concatenate([column, alone[name]]) for name, column in rows.items()}
        findings += _check_side(side, rows, played)
    return findings


def _load(path: PathLike, most: int) -> Columns:
    batches, size = [], 0
    for batch in read_triplets(path):
        batches.append(batch)
        if (size := size + len(batch["id"])) > most:
            raise InputError(f"{path} has more than the {most:,} triplets that can be checked")
    return {
        name: np.concatenate([np.empty(0, np.uint8), *(batch[name] for batch in batches)])
        for name in ("id", "circuit", *ALL_BITS)
    }


def _check_side(side: str, rows: Columns, played: Columns) -> Iterator[Finding]:
    size = len(played["id"])
    if not len(rows["id"]):
        yield Finding("lost_rows", f"{side} recorded none of the {size:,} rows")
        return
    ids, firsts, repeats = np.unique(rows["id"], return_index=True, return_counts=True)
    if (repeats > 1).any():
        yield Finding("duplicate_rows", f"{side} gave id {ids[repeats > 1][0]} more than once")
    middle = int(ids[len(ids) // 2])  # which is no stray id
    near = (ids >= max(middle - 2 * size, 0)) & (ids < min(middle + 2 * size, 2**64 - 1))
    start = int(ids[near][0])
    places = (ids[near] - ids[near][0]).astype(np.int64)
    rows = {name: column[firsts[near]] for name, column in rows.items()}
    columns = {}
    for bit in NODE_BITS:
        used = measures(rows["circuit"], bit) | (rows["circuit"] == NO_CIRCUIT)
        if used.any() and measures(played["circuit"], bit).any():
            columns[bit] = places[used], rows[bit][used]
    matches = {bit: _best_match(start, *column, played) for bit, column in columns.items()}
    yield from _wiring(side, matches, {bit: column[1] for bit, column in columns.items()})

    offsets = {match.offset for match in matches.values() if match}
    for bit, match in matches.items():
        if match:
            index, bits = _within(size, columns[bit][0] + (start - match.offset), columns[bit][1])
            differs = (bits ^ match.inverted) != played[match.column][index]
            if len(wrong := index[differs & _measured(played, match.column)[index]]):
                where = f"{len(wrong):,} rows, first at pattern id {wrong[0]}"
                yield Finding("bit_errors", f"{side}_{bit} is wrong in {where}")
    if offsets == {0}:  # otherwise a row may bear the circuit that its false partner named
        yield from _check_circuits(side, *_within(size, places + start, rows["circuit"]), played)
    if offsets - {0}:
        shifts = " and ".join(f"{offset:+d}" for offset in sorted(offsets))
        yield Finding("id_offset", f"{side}'s ids are off by {shifts} from the pattern's")
    if len(offsets) == 1:
        missing = np.setdiff1d(np.arange(size), places + (start - min(offsets)))
        if len(missing):
            message = (
                f"{side} lost {len(missing):,} of {size:,} rows, first at pattern id {missing[0]}"
            )
            yield Finding("lost_rows", message)
        if extra := len(ids) - size + len(missing):
            yield Finding("extra_rows", f"{side} has {extra:,} rows that the pattern does not")


def _within(
    size: int, index: NDArray[np.int64], values: NDArray[np.uint8]
) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    inside = (index >= 0) & (index < size)
    return index[inside], values[inside]


def _measured(played: Columns, column: str) -> NDArray[np.bool_]:
    return measures(played["circuit"], column.partition("_")[2])


def _check_circuits(
    side: str, index: NDArray[np.int64], circuits: NDArray[np.uint8], played: Columns
) -> Iterator[Finding]:
    meant = played["circuit"][index]
    if len(wrong := np.flatnonzero((circuits != meant) & (circuits != NO_CIRCUIT))):
        first = wrong[0]
        yield Finding(
            "wrong_circuit",
            f"{len(wrong):,} rows of {side} have the wrong circuit, first at pattern id "
            f"{index[first]}: {CIRCUITS[circuits[first]].name} for {CIRCUITS[meant[first]].name}",
        )


def _wiring(side: str, matches: dict[str, _Match | None], bits: Columns) -> Iterator[Finding]:
    follows = {bit: match.column for bit, match in matches.items() if match and bit != "kept"}
    swapped = follows == {"z": f"{side}_x", "x": f"{side}_z"}
    if swapped:
        yield Finding("swapped_z_x", f"{side}'s Z and X are swapped")
    for bit, match in matches.items():
        name = f"{side}_{bit}"
        if match is None and bits[bit].min() == bits[bit].max():
            yield Finding("stuck_bit", f"{name} always reads {bits[bit][0]}")
        elif match is None:
            yield Finding("unrelated", f"{name} follows no column of the pattern, at any offset")
        else:
            if match.column != name and not (swapped and bit != "kept"):
                yield Finding("miswired", f"{name} carries the pattern's {match.column}")
            if match.inverted:
                yield Finding("inverted_bit", f"{name} is inverted")


def _best_match(
    start: int, places: NDArray[np.int64], bits: NDArray[np.integer], played: Columns
) -> _Match | None:
    """Cross-correlate with every column of the pattern, at every offset."""
    signal = np.zeros(places[-1] + 1)
    signal[places] = 2.0 * (bits - bits.mean())
    length = fft.next_fast_len(len(signal) + len(played["id"]), real=True)
    used = {name: rows for name in ALL_BITS if (rows := _measured(played, name)).any()}
    # In units of the standard deviation that chance gives the overlap.
    patterns = [
        (2.0 * played[name] - 1) * rows / np.sqrt(min(len(bits), int(rows.sum())))
        for name, rows in used.items()
    ]
    overlap = fft.irfft(fft.rfft(signal, length) * fft.rfft(patterns, length).conj(), length)
    column, lag = np.unravel_index(np.abs(overlap).argmax(), overlap.shape)
    if abs(overlap[column, lag]) < _LEAST_SIGMAS:
        return None
    shift = int(lag) - length * (lag >= len(signal))
    return _Match(
        column=list(used)[column],
        offset=start + int(shift),
        inverted=bool(overlap[column, lag] < 0),
    )
