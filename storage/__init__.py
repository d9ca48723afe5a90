"""The run file, imported tables, and what can be made of them. No QCoDeS."""

from .analysis.campaign import FileResult, analyze_many, pool
from .analysis.comparison import compare
from .analysis.data import OnlyCountsError as OnlyCountsError
from .analysis.group_views import Groups
from .analysis.naming import (
    column_in as column_in,
    cuts_in_words as cuts_in_words,
    without_column as without_column,
)
from .analysis.options import AnalysisOptions
from .analysis.places import placed as placed
from .analysis.reanalysis import analyze, analyze_windows, read_triplets
from .analysis.recent import Recent as Recent, recent_of as recent_of
from .analysis.run_comparison import RunComparison, comparison_in_words as comparison_in_words
from .analysis.run_estimate import (
    Cutoff,
    Origin,
    RunEstimate,
    estimate_of_commit as estimate_of_commit,
)
from .analysis.selection import Selection
from .analysis.sources import is_run_file as is_run_file
from .analysis.stretches import Place as Place, Stretch as Stretch
from .analysis.timeline import Timeline as Timeline
from .analysis.window_series import Window, WindowSeries
from .analysis.windows import Counted as Counted
from .exporting import (
    export,
    recording_facts as recording_facts,
    spreadsheet_text as spreadsheet_text,
)
from .run_file.checkpoint import NodePosition
from .run_file.columns import own_by_side as own_by_side, run_columns as run_columns
from .run_file.disk import free_mb as free_mb, new_file as new_file, unused_name as unused_name
from .run_file.header import Header
from .run_file.json_text import to_json as to_json
from .run_file.progress import Episode, Progress, ending as ending
from .run_file.reader import RunFile, Segment
from .run_file.recovery import recover
from .run_file.writer import RunWriter as RunWriter
from .tables import table_side as table_side

# A name imported as itself is shared with our other packages, but is not public.
__all__ = [
    "AnalysisOptions",
    "Cutoff",
    "Episode",
    "FileResult",
    "Groups",
    "Header",
    "NodePosition",
    "Origin",
    "Progress",
    "RunComparison",
    "RunEstimate",
    "RunFile",
    "Segment",
    "Selection",
    "Window",
    "WindowSeries",
    "analyze",
    "analyze_many",
    "analyze_windows",
    "compare",
    "export",
    "pool",
    "read_triplets",
    "recover",
]
