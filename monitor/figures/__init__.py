"""Vector figures at a journal's column width, each with the numbers that it shows."""

from .chart import Chart, file_names
from .density_matrix import density_matrix_chart
from .groups import cutoffs_chart, groups_chart
from .history import convergence_chart, steady_trials, windows_chart
from .new_files import NewFiles
from .paper import PAPER_FILE_NAMES, paper_files
from .weights import distillation_chart, weights_chart

__all__ = [
    "PAPER_FILE_NAMES",
    "Chart",
    "NewFiles",
    "convergence_chart",
    "cutoffs_chart",
    "density_matrix_chart",
    "distillation_chart",
    "file_names",
    "groups_chart",
    "paper_files",
    "steady_trials",
    "weights_chart",
    "windows_chart",
]
