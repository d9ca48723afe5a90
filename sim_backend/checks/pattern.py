"""A known pattern of bits, and what a recording of it says about a lab's wiring."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from distimator.core import (
    BELL_STATES,
    BIT_COLUMNS,
    BITS,
    EVERY_BIT,
    FURTHER_BITS,
    KEPT_BITS,
    MOST_PAIRS,
    NO_BIT,
    NO_CIRCUIT,
    SIDES,
    Columns,
    InputError,
    Leftover,
    PathLike,
)
from distimator.estimator import Catalogue, Define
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
    heralds: Sequence[str] = (),
    define: Define = None,
) -> None:
    """Write a new CSV file with a row for each trial to play: its id and its four bits.

    With a mix of ``circuits`` it also has the kept pair's bits, any further bits that the mix
    measures, and each trial's circuit. A bit that the circuit does not measure is 0. With
    ``heralds``, each pair is heralded as one of these Bell states, in the column ``frame``.
    """
    if not _SIZES[0] <= triplets <= _SIZES[1]:
        raise InputError(
            f"a pattern has between {_SIZES[0]} and {_SIZES[1]:,} trials, got {triplets}"
        )
    catalogue = Catalogue.of(define)
    source = Source(q=_PATTERN_Q, seed=seed, circuits=circuits, heralds=heralds, define=catalogue)
    rows = {side: source.sample(side, 0, triplets) for side in SIDES}
    names, labels = list(BITS), {}
    if circuits is not None:
        numbers = rows["alice"]["circuit"]
        trials = {bit: np.count_nonzero(catalogue.measures(numbers, bit)) for bit in EVERY_BIT}
        for bit, count in trials.items():
            if 0 < count < _FEWEST_TRIALS:
                raise InputError(
                    f"only {count} trials would measure {bit}, and it takes {_FEWEST_TRIALS} to "
                    "recognise a bit; raise `triplets`, or their share in `circuits`"
                )
        names += KEPT_BITS
        names += [f"{side}_{bit}" for side in SIDES for bit in FURTHER_BITS if trials[bit]]
        labels["circuit"] = [catalogue[number].name for number in numbers]
    if heralds:
        labels["frame"] = rows["alice"]["frame"].tolist()
    table: dict[str, Any] = {"id": range(triplets)}
    for name in names:
        side, _, bit = name.partition("_")
        table[name] = rows[side][bit].tolist()
    table |= labels
    with new_file(path) as temporary, Path(temporary).open("w", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([table, *zip(*table.values(), strict=True)])


def check_recording(
    recording: PathLike, pattern: PathLike, *, define: Define = None
) -> list[Finding]:
    """Compare a run file or table with the pattern, bit for bit. No findings is a pass.

    ``define`` has the lab's own circuits, unless the recording is a run file that holds them.
    """
    catalogue = Catalogue.of(define)
    run = RunFile(recording) if is_run_file(recording) else None
    if run is not None:
        catalogue = run.catalogue.joined(catalogue)  # Its rows keep their numbers.
    played = _load(pattern, _SIZES[1], catalogue)
    recorded = _load(recording, 2 * _SIZES[1], catalogue)
    if not np.array_equal(played["id"], np.arange(max(len(played["id"]), _SIZES[0]))):
        raise InputError(f"{pattern} is not a pattern; `distimator pattern FILE` writes one")
    findings: list[Finding] = []
    for side in SIDES:
        rows = {bit: recorded[f"{side}_{bit}"] for bit in EVERY_BIT}
        rows |= {"id": recorded["id"], "circuit": recorded["circuit"]}
        if run is not None:
            alone = run.unmatched(side)
            alone = alone[~np.isin(alone["why"], (Leftover.IDS_RESTARTED, Leftover.BEFORE_RESTART))]
            given = {name: alone[name] for name in alone.dtype.names or ()}
            rows = _joined([rows, given], list(rows))
        findings += _check_side(side, rows, played, catalogue)
    if not any(each.code == "id_offset" for each in findings):
        findings += _check_heralds(recorded, played, catalogue)
    return findings


def _load(path: PathLike, most: int, catalogue: Catalogue) -> Columns:
    batches, size = [], 0
    for batch in read_triplets(path, define=catalogue):
        batches.append(batch)
        if (size := size + len(batch["id"])) > most:
            raise InputError(f"{path} has more than the {most:,} trials that can be checked")
    return _joined(batches, ("id", "circuit", "frame", *BIT_COLUMNS))


def _joined(batches: Sequence[Columns], names: Sequence[str]) -> Columns:
    """Join these columns. A further bit that a batch lacks was not given."""
    parts = {name: [np.empty(0, np.uint8)] for name in names}
    for batch in batches:
        absent = np.full(len(batch["id"]), NO_BIT, np.uint8)
        for name in names:
            parts[name].append(batch.get(name, absent))
    return {name: np.concatenate(columns) for name, columns in parts.items()}


def _check_side(
    side: str, rows: Columns, played: Columns, catalogue: Catalogue
) -> Iterator[Finding]:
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
    columns, measured = {}, _measured(played, catalogue)
    for bit in EVERY_BIT:
        used = catalogue.measures(rows["circuit"], bit) | (rows["circuit"] == NO_CIRCUIT)
        if used.any() and f"{side}_{bit}" in measured:
            if (given := used & (rows[bit] != NO_BIT)).any():
                columns[bit] = places[given], rows[bit][given]
            else:
                yield Finding("missing_bit", f"{side} gave no {bit}")
    matches = {
        bit: _best_match(start, *column, played, measured) for bit, column in columns.items()
    }
    yield from _wiring(side, matches, {bit: column[1] for bit, column in columns.items()})

    offsets = {match.offset for match in matches.values() if match}
    for bit, match in matches.items():
        if match:
            index, bits = _within(size, columns[bit][0] + (start - match.offset), columns[bit][1])
            differs = (bits ^ match.inverted) != played[match.column][index]
            if len(wrong := index[differs & measured[match.column][index]]):
                where = f"{len(wrong):,} rows, first at pattern id {wrong[0]}"
                yield Finding("bit_errors", f"{side}_{bit} is wrong in {where}")
    if offsets == {0}:  # otherwise a row may bear the circuit that its false partner named
        index, circuits = _within(size, places + start, rows["circuit"])
        yield from _check_circuits(side, index, circuits, played, catalogue)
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


def _measured(played: Columns, catalogue: Catalogue) -> Columns:
    """Return the trials that measure each column, for the columns that any does."""
    trials = {bit: catalogue.measures(played["circuit"], bit) for bit in EVERY_BIT}
    return {f"{side}_{bit}": trials[bit] for side in SIDES for bit in trials if trials[bit].any()}


def _check_circuits(
    side: str,
    index: NDArray[np.int64],
    circuits: NDArray[np.uint8],
    played: Columns,
    catalogue: Catalogue,
) -> Iterator[Finding]:
    meant = played["circuit"][index]
    if len(wrong := np.flatnonzero((circuits != meant) & (circuits != NO_CIRCUIT))):
        first = wrong[0]
        yield Finding(
            "wrong_circuit",
            f"{len(wrong):,} rows of {side} have the wrong circuit, first at pattern id "
            f"{index[first]}: {catalogue[circuits[first]].name} for {catalogue[meant[first]].name}",
        )


def _check_heralds(recorded: Columns, played: Columns, catalogue: Catalogue) -> Iterator[Finding]:
    """Compare each pair's herald, in the trials that take that pair."""
    if not played["frame"].any():  # The pattern has none.
        return
    inside = recorded["id"] < len(played["id"])
    index, frames = recorded["id"][inside], recorded["frame"][inside].astype(np.int64)
    pairs = catalogue.pairs_by_number[played["circuit"][index]]
    for pair in range(MOST_PAIRS):
        seen, meant = (each // 4**pair % 4 for each in (frames, played["frame"][index].astype(int)))
        if len(wrong := np.flatnonzero((seen != meant) & (pairs > pair))):
            first = wrong[0]
            yield Finding(
                "wrong_herald",
                f"the herald of pair {pair} is wrong in {len(wrong):,} trials, first at pattern id "
                f"{index[first]}: {BELL_STATES[seen[first]]} for {BELL_STATES[meant[first]]}",
            )


def _wiring(side: str, matches: dict[str, _Match | None], bits: Columns) -> Iterator[Finding]:
    follows = {bit: match.column for bit, match in matches.items() if match}
    swapped = (follows.get("z"), follows.get("x")) == (f"{side}_x", f"{side}_z")
    if swapped:
        yield Finding("swapped_z_x", f"{side}'s Z and X are swapped")
    for bit, match in matches.items():
        name = f"{side}_{bit}"
        if match is None and bits[bit].min() == bits[bit].max():
            yield Finding("stuck_bit", f"{name} always reads {bits[bit][0]}")
        elif match is None:
            yield Finding("unrelated", f"{name} follows no column of the pattern, at any offset")
        else:
            if match.column != name and not (swapped and bit in ("z", "x")):
                yield Finding("miswired", f"{name} carries the pattern's {match.column}")
            if match.inverted:
                yield Finding("inverted_bit", f"{name} is inverted")


def _best_match(
    start: int, places: NDArray[np.int64], bits: NDArray[np.integer], played: Columns, used: Columns
) -> _Match | None:
    """Cross-correlate with each column of the pattern, in the trials ``used``, at every offset."""
    signal = np.zeros(places[-1] + 1)
    signal[places] = 2.0 * (bits - bits.mean())
    length = fft.next_fast_len(len(signal) + len(played["id"]), real=True)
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
