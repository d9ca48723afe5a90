"""Puts the page together. It has no script, and loads nothing from anywhere."""

from collections.abc import Callable
from dataclasses import replace

from distimator.estimator import (
    Alarm,
    Verdict,
    circuits_table,
    findings,
    tests_itself,
    trials_by_circuit,
)

from .. import words
from ..figures import file_names
from ..markup import render
from ..text.groups import cutoffs_table, groups_table
from ..text.summary import direct_table
from . import provenance
from .diagrams import diagrams
from .evidence import ReportEvidence
from .gallery import TITLES, exhibits
from .methods import lead_sentence, methods_paragraph

_PAGE, _METHODS = "report.html", "methods.txt"
FILE_NAMES = [_PAGE, _METHODS, *file_names(TITLES)]


def report_files(evidence: ReportEvidence, reword: Callable[[str], str]) -> dict[str, bytes]:
    """Return the contents by file name, the page first and then its paragraph of methods."""
    result, shown = evidence.result, exhibits(evidence)
    found = findings(result, heralded=evidence.heralded)
    run = list(trials_by_circuit(result.histogram))
    paragraph = methods_paragraph(evidence)
    page = render(
        "report/report.html",
        evidence=evidence,
        result=result,
        found=found,
        sentence=lead_sentence(evidence),
        paragraph=paragraph,
        verdict=_reworded(found.verdict, reword),
        reword=reword,
        direct=direct_table(result),
        groups=(groups_table(result), cutoffs_table(result)),
        circuits=circuits_table(result),
        diagrams=diagrams(result),
        run=run,
        tests_itself=any(tests_itself(each) for each in run),
        exhibits=shown,
        provenance=provenance,
    )
    files = {_PAGE: page.encode(), _METHODS: f"{paragraph}\n".encode()}
    columns = {
        "source": evidence.source,
        "file": words.printable(evidence.name),
        "circuits": " ".join(result.circuits),
        "relative_to_heralds": bool(evidence.herald_note),
    }
    for each in shown:
        if each.chart:
            files |= each.chart.files(each.stem, **columns)
    return files


def _reworded(verdict: Verdict, reword: Callable[[str], str]) -> Verdict:
    def each_of(alarms: tuple[Alarm, ...]) -> tuple[Alarm, ...]:
        return tuple(replace(each, message=reword(each.message)) for each in alarms)

    return replace(
        verdict,
        headline=reword(verdict.headline),
        advice=reword(verdict.advice),
        alarms=each_of(verdict.alarms),
        caveats=each_of(verdict.caveats),
        notes=each_of(verdict.notes),
    )
