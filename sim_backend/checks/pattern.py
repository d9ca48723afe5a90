"""A known pattern of bits, and what a recording of it says about a lab's wiring."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from distimator.core import BITS, SIDES, InputError, Leftover, PathLike
from distimator.storage import RunFile, is_run_file, new_file, read_triplets

from ..simulator.source import Source
from .findings import Finding

_Columns = dict[str, NDArray[np.integer]]

_SIZES = (256, 1_000_000)
_PATTERN_Q = (0.62, 0.15, 0.05, 0.18)  # noisy, so that no column is nearly a copy of another
_LEAST_SIGMAS = 6.5  # chance reaches this at one of a million offsets once in 10⁴ searches


@dataclass(frozen=True, kw_only=True)
class _Match:
    """The pattern column that a recorded one follows. Recorded id = pattern id + ``offset``."""

    column: str
    offset: int
    inverted: bool


def write_pattern(path: PathLike, *, triplets: int = 4096, seed: int = 0) -> None:
    """Write a new CSV file with a row for each triplet to play: its id and its four bits."""
    if not _SIZES[0] <= triplets <= _SIZES[1]:
        raise InputError(
            f"a pattern has between {_SIZES[0]} and {_SIZES[1]:,} triplets, got {triplets}"
        )
    source = Source(q=_PATTERN_Q, seed=seed)
    bits = [source.sample(side, 0, triplets)[basis] for side in SIDES for basis in "zx"]
    with new_file(path) as temporary:
        table = np.column_stack([np.arange(triplets), *bits])
        np.savetxt(temporary, table, "%d", ",", header=",".join(("id", *BITS)), comments="")


def check_recording(recording: PathLike, pattern: PathLike) -> list[Finding]:
    """Compare a run file or table with the pattern, bit for bit. No findings is a pass."""
    played, recorded = _load(pattern, _SIZES[1]), _load(recording, 2 * _SIZES[1])
    if not np.array_equal(played["id"], np.arange(max(len(played["id"]), _SIZES[0]))):
        raise InputError(f"{pattern} is not a pattern; `distimator pattern FILE` writes one")
    findings: list[Finding] = []
    for side in SIDES:
        rows = {"id": recorded["id"], "z": recorded[f"{side}_z"], "x": recorded[f"{side}_x"]}
        if is_run_file(recording):
            alone = RunFile(recording).unmatched(side)
            alone = alone[alone["why"] != Leftover.IDS_RESTARTED]
            rows = {name: np.concatenate([column, alone[name]]) for name, column in rows.items()}
        findings += _check_side(side, rows, played)
    return findings


def _load(path: PathLike, most: int) -> _Columns:
    batches, size = [], 0
    for batch in read_triplets(path):
        batches.append(batch)
        if (size := size + len(batch["id"])) > most:
            raise InputError(f"{path} has more than the {most:,} triplets that can be checked")
    return {
        name: np.concatenate([np.empty(0, np.uint8), *(batch[name] for batch in batches)])
        for name in ("id", *BITS)
    }


def _check_side(side: str, rows: _Columns, played: _Columns) -> Iterator[Finding]:
    size = len(played["id"])
    if not len(rows["id"]):
        yield Finding("lost_rows", f"{side} recorded none of the {size:,} rows")
        return
    ids, firsts, repeats = np.unique(rows["id"], return_index=True, return_counts=True)
    if (repeats > 1).any():
        yield Finding("duplicate_rows", f"{side} gave id {ids[repeats > 1][0]} more than once")
    start, near = int(ids[0]), ids - ids[0] < 4 * size
    places = (ids - ids[0])[near].astype(np.int64)
    bits = {basis: rows[basis][firsts][near] for basis in "zx"}
    matches = {basis: _best_match(start, places, bits[basis], played) for basis in "zx"}
    yield from _wiring(side, matches, bits)

    offsets = {match.offset for match in matches.values() if match}
    for basis, match in matches.items():
        if match:
            index = places + (start - match.offset)
            inside = (index >= 0) & (index < size)
            wrong = index[inside][
                (bits[basis][inside] ^ match.inverted) != played[match.column][index[inside]]
            ]
            if len(wrong):
                where = f"{len(wrong):,} rows, first at pattern id {wrong[0]}"
                yield Finding("bit_errors", f"{side}_{basis} is wrong in {where}")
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


def _wiring(side: str, matches: dict[str, _Match | None], bits: _Columns) -> Iterator[Finding]:
    follows = {basis: match.column for basis, match in matches.items() if match}
    swapped = follows == {"z": f"{side}_x", "x": f"{side}_z"}
    if swapped:
        yield Finding("swapped_z_x", f"{side}'s Z and X are swapped")
    for basis, match in matches.items():
        name = f"{side}_{basis}"
        if match is None and bits[basis].min() == bits[basis].max():
            yield Finding("stuck_bit", f"{name} always reads {bits[basis][0]}")
        elif match is None:
            yield Finding("unrelated", f"{name} follows no column of the pattern, at any offset")
        else:
            if match.column != name and not swapped:
                yield Finding("miswired", f"{name} carries the pattern's {match.column}")
            if match.inverted:
                yield Finding("inverted_bit", f"{name} is inverted")


def _best_match(
    start: int, places: NDArray[np.int64], bits: NDArray[np.integer], played: _Columns
) -> _Match | None:
    """Cross-correlate with every column of the pattern, at every offset."""
    signal = np.zeros(places[-1] + 1)
    signal[places] = 2.0 * (bits - bits.mean())
    length = fft.next_fast_len(len(signal) + len(played["id"]), real=True)
    patterns = fft.rfft([2.0 * played[name] - 1 for name in BITS], length)
    overlap = fft.irfft(fft.rfft(signal, length) * patterns.conj(), length)
    column, lag = np.unravel_index(np.abs(overlap).argmax(), overlap.shape)
    if abs(overlap[column, lag]) < _LEAST_SIGMAS * np.sqrt(min(len(bits), len(played["id"]))):
        return None
    shift = int(lag) - length * (lag >= len(signal))
    return _Match(
        column=BITS[column], offset=start + int(shift), inverted=bool(overlap[column, lag] < 0)
    )
