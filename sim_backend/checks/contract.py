"""Tests a lab's detector, or a node, against what the recorder relies on."""

import itertools
import time
import uuid
from collections.abc import Iterator

import numpy as np

from distimator.acquisition import RemoteDetector
from distimator.core import EVERY_BIT, NO_BIT, NO_CIRCUIT, checks, layouts, own_columns
from distimator.drivers import END_OF_DATA, REORDER_WINDOW, Detector, Outcomes
from distimator.estimator import DOUBLE_ZX, Catalogue, Circuit, Define

from .finding import Finding

_TIMEOUT_S = 0.05
_LATE_S = 1.0
_ENOUGH_ROWS = 200_000  # in each phase
_ROWS_FOR_BALANCE = 64


def check_detector(
    detector: Detector,
    *,
    duration_s: float = 5.0,
    circuit: str | None = None,
    define: Define = None,
) -> list[Finding]:
    """Read from a running detector for a while, and close it. No findings is a pass.

    A local detector's rows are used up. A node keeps its rows. ``circuit`` is that of rows which
    name none, by default ``double-zx``; it says which bits must vary. A local detector is given the
    circuits of ``define``, and a node must not define them otherwise.
    """
    checks.positive("duration_s", duration_s, "seconds")
    catalogue = _shared_circuits(detector, Catalogue.of(define))
    unnamed = catalogue.named(circuit) if circuit else None
    findings: list[Finding] = []
    try:
        if isinstance(detector, RemoteDetector):
            findings += _check_node(detector, duration_s)
        findings += _check_rows(detector, duration_s, unnamed)
    except ConnectionError:
        raise
    except Exception as error:
        findings.append(Finding("raises", f"{type(error).__name__}: {error}"))
    finally:
        try:
            detector.close()
            detector.close()
        except Exception as error:
            findings.append(Finding("close_fails", f"closing twice raises {error!r}"))
    return findings


def _shared_circuits(detector: Detector, given: Catalogue) -> Catalogue:
    if not isinstance(detector, RemoteDetector):
        detector.catalogue = detector.catalogue.joined(given)
        return detector.catalogue
    try:
        detector.status()  # A node declares its own.
    except ConnectionError:
        detector.close()
        raise
    return detector.catalogue.joined(given)


def _check_rows(
    detector: Detector, duration_s: float, unnamed: Circuit | None
) -> Iterator[Finding]:
    batches: list[Outcomes] = []
    copies: list[Outcomes] = []
    slowest_s, gaps = 0.0, []
    for snapshots in (False, True, False):
        deadline, rows = time.monotonic() + duration_s / 3, 0
        while not (batches and batches[-1].ended):
            if snapshots:
                detector.snapshot(update=True)
            timeout_s, began = _TIMEOUT_S * (len(batches) % 2), time.monotonic()
            batches.append(detector.acquire(timeout_s=timeout_s))
            if len(batches) > 1:  # the first read may open the hardware
                slowest_s = max(slowest_s, time.monotonic() - began - timeout_s)
            copies.append(batches[-1].copy())
            rows += len(batches[-1])
            if time.monotonic() >= deadline or rows >= _ENOUGH_ROWS:
                break
        # From the start, since a trial can be counted as lost a phase before its gap shows.
        gaps.append(_missing(Outcomes.concatenate([Outcomes(), *copies])))
    if slowest_s > _LATE_S:
        yield Finding("ignores_timeout", f"a read returned {slowest_s:.1f} s after its timeout")
    if any(gaps[1:]) and not gaps[0]:
        yield Finding(
            "snapshot_consumes_rows",
            "rows go missing while snapshots are taken; no getter may read rows",
        )
    if not all(map(Outcomes.equals, batches, copies)):
        yield Finding("reuses_buffer", "a batch changed after it was returned; hand over a copy")
    yield from _check_stream(copies)
    everything = Outcomes.concatenate(copies)
    yield from _check_bits(detector, everything, unnamed or DOUBLE_ZX)
    yield from _check_heralds(everything, unnamed or DOUBLE_ZX)
    if unnamed is None:
        yield from _check_that_further_bits_are_judged(everything)
    yield from _check_own_columns(detector, everything)
    if isinstance(detector, RemoteDetector) and detector.malformed.get():
        yield Finding(
            "malformed", f"a reply broke the protocol: {detector.metadata['last_malformed']}"
        )


def _check_stream(batches: list[Outcomes]) -> Iterator[Finding]:
    rows = Outcomes.concatenate(batches)
    if rows.ended and rows.ended != END_OF_DATA:
        yield Finding("ended", rows.ended)
    if not len(rows):
        yield Finding("no_rows", "no row came; start the sequencer, or read for longer")
        return
    ids, counts = np.unique(rows.id, return_counts=True)
    if (counts > 1).any():
        yield Finding(
            "repeated_ids", f"id {ids[counts > 1][0]} came more than once; hand over only new rows"
        )
    elif (np.maximum.accumulate(rows.id) - rows.id).max() > REORDER_WINDOW:
        yield Finding("ids_go_back", f"an id came more than {REORDER_WINDOW} ids late")
    elif (np.diff(rows.time_ps[np.argsort(rows.id)]) < 0).any():
        yield Finding("times_go_back", "a later trial has an earlier time_ps")
    promised = np.maximum.accumulate(np.array([0, *(batch.watermark for batch in batches)], object))
    if any(len(b) and int(b.id.min()) < mark for b, mark in zip(batches, promised, strict=False)):
        yield Finding("broken_watermark", "a row came with an id below an earlier watermark")


def _check_bits(detector: Detector, rows: Outcomes, unnamed: Circuit) -> Iterator[Finding]:
    """Judge each bit on the trials that measure it."""
    catalogue = rows.catalogue.with_circuits([unnamed])
    rows, number = rows.under(catalogue), np.uint8(catalogue.number(unnamed.name))
    circuits = np.where(rows.circuit == NO_CIRCUIT, number, rows.circuit)
    names = [name for name in EVERY_BIT if name in catalogue.row_columns]
    used = {name: catalogue.measures(circuits, name) for name in names}
    for name, trials in used.items():
        bits = getattr(rows, name)[trials]
        is_carried = name in detector.carried_bits() or not catalogue.own
        if (bits == NO_BIT).any() or (len(bits) and not is_carried):
            yield Finding(
                "missing_bit",
                f"rows have no {name}, which {unnamed.name} measures; give it in every trial, even "
                "after a failed check, or name the circuit that runs in `circuit`",
            )
            trials[:] = False
        elif len(bits) >= _ROWS_FOR_BALANCE and bits.min() == bits.max():
            guessed = name != "z" and (rows.circuit == NO_CIRCUIT).all()
            hint = f"; if the trials measure no {name}, give `circuit`" if guessed else ""
            yield Finding("stuck_bit", f"{name} always reads {bits[0]}{hint}")
    for one, other in itertools.combinations(used, 2):
        bits, others = (getattr(rows, name)[used[one] & used[other]] for name in (one, other))
        if len(bits) >= _ROWS_FOR_BALANCE and bits.min() != bits.max() and (bits == others).all():
            yield Finding("same_bit_twice", f"{one} and {other} are always equal")


def _check_that_further_bits_are_judged(rows: Outcomes) -> Iterator[Finding]:
    unnamed = rows.circuit == NO_CIRCUIT
    if bits := [name for name, column in rows.further.items() if (column[unnamed] == 1).any()]:
        yield Finding("no_circuit", f"rows have {bits[0]}, but name no circuit; give `circuit`")


def _check_heralds(rows: Outcomes, unnamed: Circuit) -> Iterator[Finding]:
    catalogue = rows.catalogue.with_circuits([unnamed])
    has_frame = rows.frame != layouts.unknown_in(rows.frame.dtype)
    frames = rows.frame[has_frame & (rows.circuit == NO_CIRCUIT)]
    if len(frames) and frames.max() > catalogue.largest_frames[catalogue.number(unnamed.name)]:
        yield Finding(
            "extra_heralds",
            f"the frame {frames.max()} has more heralds than {unnamed.name} has pairs; if the "
            "trials are of another circuit, give `circuit`",
        )


def _check_own_columns(detector: Detector, rows: Outcomes) -> Iterator[Finding]:
    problems = list(detector.bad_values.values())
    if isinstance(detector, RemoteDetector) and "warning" in detector.metadata:
        problems.append(detector.metadata["warning"])
    for problem in problems:
        yield Finding("bad_value", problem)
    for name, column in rows.own.items():
        empty = np.isnan(own_columns.as_reals(column)).all()
        if len(column) >= _ROWS_FOR_BALANCE and empty and not problems:
            yield Finding("empty_column", f"{name} is declared, but no row has a value for it")


def _check_node(node: RemoteDetector, duration_s: float) -> Iterator[Finding]:
    """Claim the node, read the same cursor twice, and let it go with nothing committed."""
    status = node.status()
    position = status["spool"], status["committed"]
    run_id, reads = uuid.uuid4().hex, []
    node.claim(run_id, *position)
    try:
        for _ in range(2):
            deadline, rows = time.monotonic() + duration_s / 3, Outcomes()
            while not len(rows) and time.monotonic() < deadline:
                rows = node.read(timeout_s=_TIMEOUT_S)
            reads.append(rows)
            node.release()
            node.claim(run_id, *position)
        common = min(map(len, reads))
        if len(reads[0]) and not (common and reads[0][:common].equals(reads[1][:common])):
            yield Finding(
                "forgets_rows", "reading a cursor again gave other rows; keep all until committed"
            )
        if len(reads[0]) and (sent := reads[0].own_layout()) != status["own"]:
            yield Finding(
                "undeclared_columns",
                f"its status declares the own columns {status['own']}, but its rows have {sent}",
            )
        try:
            node.claim(uuid.uuid4().hex, *position)
        except ConnectionRefusedError:
            pass
        else:
            yield Finding("accepts_second_run", "a second run could claim the node from the first")
    finally:
        node.release()


def _missing(rows: Outcomes) -> bool:
    ids = np.unique(rows.id)
    return bool(len(ids)) and int(ids[-1]) - int(ids[0]) + 1 > len(ids) + rows.lost
