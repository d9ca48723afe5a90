"""The ways in to reports and figures. They import late, because matplotlib is slow to load."""

from collections.abc import Callable
from pathlib import Path
from typing import Unpack

from distimator.core import PathLike
from distimator.storage import AnalysisOptions


def write_report(
    source: object = None,
    out: PathLike | None = None,
    *,
    windows: int | None = None,
    xx: tuple[int, int] | None = None,
    yy: tuple[int, int] | None = None,
    zz: tuple[int, int] | None = None,
    on_progress: Callable[[int], None] | None = None,
    reword: Callable[[str], str] = str,
    **options: Unpack[AnalysisOptions],
) -> list[Path]:
    """Write an HTML page, a paragraph of methods, and figures as PDF, SVG and CSV.

    Returns the files: ``report.html``, then ``methods.txt``, then the figures.

    Args:
        source: Anything that ``analyze`` takes.
        out: The folder. By default, a new one beside the source. No file is ever replaced.
        windows: How many windows show fidelity against time. By default, up to 20.
        on_progress: Called with the size of each batch. The trials are read twice.
        reword: Applied to our own messages, which name arguments in backticks. Never to a note.
        xx, yy, zz, options: As for ``analyze``.
    """
    from .figures import NewFiles
    from .report import FILE_NAMES, gather, paths_of, report_files

    beside = [path.parent / f"{path.stem}-report" for path in paths_of(source)]
    folder = NewFiles(out, default=(*beside, Path("report"))[0], names=FILE_NAMES)
    direct = {"xx": xx, "yy": yy, "zz": zz}
    evidence = gather(source, options, direct, windows=windows, advance=on_progress or _ignore)
    return folder.write(report_files(evidence, reword))


def write_paper_figures(
    out: PathLike | None = None,
    *,
    seed: int = 0,
    trials: int = 5000,
    on_progress: Callable[[int], None] | None = None,
) -> list[Path]:
    """Redraw Figures 2 and 3 of arXiv:2505.24280, and draw each method's cost. Return the files.

    Args:
        out: The folder. By default, a new one named ``figures``. No file is ever replaced.
        seed: The same seed and trials give the same figures.
        trials: Simulated runs behind each histogram and each quantile.
        on_progress: Called with each further percentage of the work that is done.
    """
    from .figures import PAPER_FILE_NAMES, NewFiles, paper_files

    folder = NewFiles(out, default=Path("figures"), names=PAPER_FILE_NAMES)
    return folder.write(paper_files(seed=seed, trials=trials, advance=on_progress or _ignore))


def _ignore(_: int) -> None:
    pass
