"""Where a report's data came from and what was done to them, as labelled lines and tables."""

import datetime
import importlib.metadata
import platform
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple

from distimator.estimator import Noise, TextTable, settings_of
from distimator.storage import to_json

from .. import words
from .evidence import ReportEvidence
from .logbook import moment

Facts = Iterator[tuple[str, str]]

_METHODS = {
    "exact": "a finite-sample confidence region, for a run whose size was fixed beforehand",
    "anytime": "a confidence sequence, valid whenever and however the run was stopped",
    "paper": "the Hoeffding bound of Casapao et al. (arXiv:2505.24280), for a run whose size "
    "was fixed beforehand",
}
_NOT_RECORDED = "not recorded in this file"
_PACKAGES = ("distimator", "numpy", "scipy", "h5py", "pandas", "matplotlib")


def method(evidence: ReportEvidence, reword: Callable[[str], str]) -> Facts:
    result, origin = evidence.result, evidence.result.origin
    yield "Method", f"{result.method}: {_METHODS[result.method]}"
    if result.method == "anytime" and result.tally.precision:
        yield "Tuned for", f"a trace distance of {result.tally.precision:g}"
    if declared := settings_of(result).circuits:
        yield "Declared chances", ", ".join(f"{name} {p:.4g}" for name, p in declared.items())
    failed = result.method == "paper" and result.q is None
    yield "Delta", "none, because the method failed" if failed else f"{result.asked_delta:g}"
    yield "Target", f"{result.target}, applied to every herald"
    whole = " of the whole run" if words.cuts(origin.selection) else ""
    if evidence.logbook and evidence.logbook.stop_rules:
        yield f"Stopping rule{whole}", "\nresumed: ".join(evidence.logbook.stop_rules)
    elif origin.files:
        yield "Stopping rule", _NOT_RECORDED
    if origin.ended != "imported":
        end = words.ending(origin.ended or "still recording, or its recorder died")
        yield f"End{whole}", f"{end}: {reword(origin.failure)}" if origin.failure else end


def data(evidence: ReportEvidence, reword: Callable[[str], str]) -> Facts:
    origin = evidence.result.origin
    yield from _trials(evidence)
    yield "Cuts", words.cuts(origin.selection) or "none"
    if origin.ignored:
        yield "Not used", "\n".join(_advice_reworded(each, reword) for each in origin.ignored)
    if heralds := _heralds(evidence):
        yield "Heralds", heralds
    if evidence.logbook:
        yield from evidence.logbook.rows_dropped
    if origin.saved and not evidence.history:
        yield "Saved result", "these facts and the alarms are taken from an earlier analysis"


def segments(evidence: ReportEvidence) -> TextTable:
    selection, rows = evidence.result.origin.selection, []
    every = evidence.logbook.segments if evidence.logbook else ()
    for each in every if any(each.name or each.excluded for each in every) else ():
        if each.name in selection.segments or not (selection.segments or each.excluded):
            use = "counted within the cuts" if selection.columns else "counted"
        else:
            use = "excluded" if each.excluded else "outside the cuts"
        size = each.stop - each.start
        rows.append((each.name or "(no name)", f"{each.start:,}", f"{size:,}", use))
    return _table("segments", ("Segment", "First row", "Trials stored", "Use"), rows)


def losses(evidence: ReportEvidence) -> TextTable:
    """An imported file does not know of its run's losses, so its zeros would mean nothing."""
    origin = evidence.result.origin
    known = origin.simulated is not None or any(any(astuple(n)) for n in origin.losses.values())
    rows = (
        (side.title(), *(f"{count:,}" for count in astuple(each)))
        for side, each in origin.losses.items()
        if known
    )
    return _table("losses", ("Node", "Unmatched", "Duplicate", "Lost", "Waiting"), rows)


def noise(evidence: ReportEvidence) -> TextTable:
    result = evidence.result
    runs = [result] if result.one_calibration else result.parts
    rows = [
        (side.title() + stretch + (f" in {run.origin.files[0]}" if len(runs) > 1 else ""), *setting)
        for run in runs
        for stretch, calibration in _stretches(run.noise)
        for side, setting in _settings(calibration)
    ]
    return _table("noise", ("Node", "Setting", "Value"), rows)


def _stretches(noise: Noise) -> list[tuple[str, Noise]]:
    """Return each calibration, with the words that say where it applies."""
    later = [(f", from id {from_id:,}", each) for from_id, each in noise.later]
    return [(", at first" if later else "", noise.calibrations[0]), *later]


def _settings(calibration: Noise) -> Iterator[tuple[str, tuple[str, str]]]:
    for side, settings in calibration.to_dict().items():
        for name, value in settings.items():
            yield side, (name, to_json(value))


def identity(evidence: ReportEvidence) -> Facts:
    for file in evidence.files:
        growing = "\nThis is the hash of a growing file. It will not match the finished one."
        yield "File", f"{file.name} ({file.size:,} bytes)"
        yield "SHA-256", file.sha256 + growing if file.growing else file.sha256
    if run_id := evidence.result.origin.run_id:
        yield "Run id", run_id
    if logbook := evidence.logbook:
        recorded = ", ".join(f"{name} {version}" for name, version in logbook.versions.items())
        yield "Begun", logbook.created or _NOT_RECORDED
        yield "Recorded with", recorded or _NOT_RECORDED
    versions = [f"{name} {importlib.metadata.version(name)}" for name in _PACKAGES]
    yield "Analysed with", ", ".join([*versions, f"python {platform.python_version()}"])
    yield "Report written", moment(datetime.datetime.now(datetime.UTC).timestamp())


def _trials(evidence: ReportEvidence) -> Facts:
    """Account for every stored trial: it is counted, excluded, or outside the cuts."""
    result, stored = evidence.result, evidence.stored
    counted, excluded = result.triplets, result.origin.excluded
    yield (
        "Trials counted",
        f"{counted:,}" if stored is None else f"{counted:,}, of {stored:,} stored",
    )
    if result.direct:
        yield "Direct counts", f"{sum(map(sum, result.direct_counts.values())):,} more, given apart"
    if excluded or evidence.logbook:
        yield "Excluded", f"{excluded:,} trials of the whole file" if excluded else "none"
    if stored is not None and words.cuts(result.origin.selection):
        yield "Outside the cuts", f"{stored - counted - excluded:,} other trials"


def _advice_reworded(ignored: str, reword: Callable[[str], str]) -> str:
    """What was left out is named in the user's own words. Only a last clause may be ours."""
    what, comma, clause = ignored.rpartition(", ")
    return what + comma + reword(clause) if clause.startswith("which may call for") else ignored


def _heralds(evidence: ReportEvidence) -> str:
    if evidence.history:
        heralds = evidence.history.heralds.items()
        return ", ".join(f"{pairs:,} pairs as {words.symbol(state)}" for state, pairs in heralds)
    counts = evidence.result.tally.counts
    if counts.z_flipped or counts.x_flipped:
        return (
            f"they inverted the Z agreement in {counts.z_flipped:,} double-zx trials, and the X "
            f"agreement in {counts.x_flipped:,}"
        )
    return _NOT_RECORDED if evidence.result.origin.files else ""


def _table(name: str, header: tuple[str, ...], rows: Iterable[Sequence[str]]) -> TextTable:
    return TextTable(name=name, title="", header=header, rows=tuple(map(tuple, rows)))
