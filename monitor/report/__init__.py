"""One self-contained page about one run or table, with its figures."""

from .evidence import gather, paths_of
from .page import FILE_NAMES, report_files

__all__ = ["FILE_NAMES", "gather", "paths_of", "report_files"]
