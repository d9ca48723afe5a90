"""Puts the page together. It has no script, and loads nothing from anywhere."""

from distimator.estimator import findings

from .. import words
from ..figures import file_names
from ..markup import render
from ..text.summary import direct_table
from . import provenance
from .evidence import ReportEvidence
from .gallery import TITLES, exhibits

_PAGE = "report.html"
FILE_NAMES = [_PAGE, *file_names(TITLES)]


def report_files(evidence: ReportEvidence) -> dict[str, bytes]:
    """Return the contents by file name, the page first."""
    shown = exhibits(evidence)
    page = render(
        "report/report.html",
        evidence=evidence,
        result=evidence.result,
        found=findings(evidence.result),
        direct=direct_table(evidence.result),
        exhibits=shown,
        provenance=provenance,
    )
    files, name = {_PAGE: page.encode()}, words.printable(evidence.name)
    for each in shown:
        if each.chart:
            files |= each.chart.files(each.stem, source=evidence.source, file=name)
    return files
