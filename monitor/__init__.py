"""What people look at: the terminal view, the live page, figures and reports.

The figures and the report are subpackages, so that Matplotlib loads only when it is used.
"""

from .page import serve_page
from .publishing import write_paper_figures, write_report
from .text.forecasts import describe_forecasts as describe_forecasts
from .text.summary import (
    describe,
    describe_comparison as describe_comparison,
    describe_many as describe_many,
    describe_rounds as describe_rounds,
)
from .text.terminal import watch_in_terminal as watch_in_terminal
from .words import duration as duration, printable as printable

# A name imported as itself is shared with our other packages, but is not public.
__all__ = ["describe", "serve_page", "write_paper_figures", "write_report"]
