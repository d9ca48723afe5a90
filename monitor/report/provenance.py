"""Where a report's data came from and what was done to them, as labelled lines and tables."""

import datetime
import importlib.metadata
import json
import platform
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict

from distimator.estimator import CIRCUITS, StopRule, TextTable, circuit_number
from distimator.storage import to_json

from .. import words
from .evidence import ReportEvidence

Facts = Iterator[tuple[str, str]]

_METHODS = {
    "exact": "a finite-sample confidence region, for a run whose size was fixed beforehand",
    "anytime": "a confidence sequence, valid whenever and however the run was stopped",
    "paper": "the Hoeffding bound of Casapao et al. (arXiv:2505.24280), for a run whose size "
    "was fixed beforehand",
}
_PACKAGES = ("distimator", "numpy", "scipy", "h5py", "pandas", "matplotlib")


def method(evidence: ReportEvidence) -> Facts:
    result, origin = evidence.result, evidence.result.origin
    yield "Method", f"{result.method}: {_METHODS[result.method]}"
    if result.method == "anytime" and result.tally.precision:
        yield "Tuned for", f"a trace distance of {result.tally.precision:g}"
    failed = result.method == "paper" and result.q is None
    yield "Delta", "none, because the method failed" if failed else f"{result.asked_delta:g}"
    yield "Target", f"{result.target}, applied to every herald"
    rules = [_stop_rule(StopRule(**start["stop"])) for start in evidence.events("start")]
    yield "Stopping rule", "\nresumed: ".join(rules) or "not recorded in this file"
    if origin.ended != "imported":
        end = words.ending(origin.ended or "still recording, or its recorder died")
        yield "End", f"{end}: {origin.failure}" if origin.failure else end


def data(evidence: ReportEvidence) -> Facts:
    result, run, origin = evidence.result, evidence.run, evidence.result.origin
    yield "Triplets used", f"{result.triplets:,}" + (f", of {len(run):,} stored" if run else "")
    yield "Cuts", words.cuts(origin.selection) or "none"
    label = "Excluded rows" if run is None else "Excluded segments"
    yield label, f"{origin.excluded:,} triplets" if origin.excluded else "none"
    if origin.ignored:
        yield "Not used", "\n".join(origin.ignored)
    yield "Heralds", _heralds(evidence)
    for event in evidence.events("skipped"):
        skipped = (f"{side.title()} {rows:,}" for side, rows in event["rows"].items())
        yield "Skipped", f"rows spooled before the run began: {', '.join(skipped)}"
    for event in evidence.events("damaged"):
        details = {key: event[key] for key in ("rows", "ids") if key in event}
        yield "Lost to damage", f"dropped when the file was recovered: {to_json(details)}"
    if origin.saved:
        yield "Saved result", "these facts and the alarms are taken from an earlier analysis"


def circuits(evidence: ReportEvidence) -> TextTable:
    rows = (
        (name, f"{trials:,}", f"{trials * CIRCUITS[circuit_number(name)].pairs:,}")
        for name, trials in evidence.result.circuits.items()
    )
    return _table("circuits", ("Circuit", "Trials", "Pairs"), rows)


def segments(evidence: ReportEvidence) -> TextTable:
    run, selection = evidence.run, evidence.result.origin.selection
    rows = []
    if run is not None and any(each.name or each.excluded for each in run.segments):
        chosen = set(selection.of_segments(run))
        used = "within the cuts" if selection.columns else "included"
        rows = [
            (s.name or "(no name)", f"{s.start:,}", f"{s.stop - s.start:,}", use)
            for s in run.segments
            for use in [used if s in chosen else "excluded"]
        ]
    return _table("segments", ("Segment", "First row", "Triplets", "Use"), rows)


def losses(evidence: ReportEvidence) -> TextTable:
    rows = (
        (side.title(), *(f"{count:,}" for count in asdict(each).values()))
        for side, each in evidence.result.origin.losses.items()
    )
    return _table("losses", ("Node", "Unmatched", "Duplicate", "Lost", "Waiting"), rows)


def noise(evidence: ReportEvidence) -> TextTable:
    result = evidence.result
    runs = [result] if result.one_calibration else result.parts
    rows = (
        (side.title() + f" in {run.origin.files[0]}" * (len(runs) > 1), name, to_json(value))
        for run in runs
        for side, settings in run.noise.to_dict().items()
        for name, value in settings.items()
    )
    return _table("noise", ("Node", "Setting", "Value"), rows)


def notes(evidence: ReportEvidence) -> Facts:
    for note in evidence.events("note"):
        details = (
            f"\n{json.dumps(note['details'], ensure_ascii=False)}" if note.get("details") else ""
        )
        yield f"{_moment(note['unix_s'])}, at row {note['row']:,}", note["text"] + details


def identity(evidence: ReportEvidence) -> Facts:
    for file in evidence.files:
        growing = "\nThis is the hash of a growing file. It will not match the finished one."
        yield "File", f"{file.name} ({file.size:,} bytes)"
        yield "SHA-256", file.sha256 + growing * file.growing
    if run_id := evidence.result.origin.run_id:
        yield "Run id", run_id
    if evidence.run is not None:
        header = evidence.run.header
        recorded = ", ".join(f"{name} {version}" for name, version in header.versions.items())
        yield "Begun", header.created or "not recorded"
        yield "Recorded with", recorded or "not recorded"
    versions = [f"{name} {importlib.metadata.version(name)}" for name in _PACKAGES]
    yield "Analysed with", ", ".join([*versions, f"python {platform.python_version()}"])
    yield "Report written", _moment(datetime.datetime.now(datetime.UTC).timestamp())


def _heralds(evidence: ReportEvidence) -> str:
    if evidence.history:
        heralds = evidence.history.heralds.items()
        return ", ".join(f"{pairs:,} pairs as {words.symbol(state)}" for state, pairs in heralds)
    counts = evidence.result.tally.counts
    if counts.z_flipped or counts.x_flipped:
        return (
            f"they inverted the Z agreement in {counts.z_flipped:,} double-zx triplets, and the X "
            f"agreement in {counts.x_flipped:,}"
        )
    return "not listed in these data"


def _table(name: str, header: tuple[str, ...], rows: Iterable[Sequence[str]]) -> TextTable:
    return TextTable(name=name, title="", header=header, rows=tuple(map(tuple, rows)))


def _stop_rule(rule: StopRule) -> str:
    limits = []
    if rule.triplets is not None:
        limits.append(f"at {rule.triplets:,} triplets")
    if rule.duration_s is not None:
        limits.append(f"after {rule.duration_s:g} s")
    if rule.precision is not None:
        limits.append(f"once the anytime bound reaches {rule.precision:g}")
    if rule.fidelity is not None:
        limits.append(f"once fidelity {rule.fidelity:g} is shown to be met or missed")
    return f"stop {', or '.join(limits)}" if limits else "none set: record until stopped"


def _moment(unix_s: float) -> str:
    return f"{datetime.datetime.fromtimestamp(unix_s, datetime.UTC):%Y-%m-%d %H:%M:%S} UTC"
