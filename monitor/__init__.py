"""What people look at: the terminal view, the live page, figures and reports.

The page and the figures are subpackages, so that their plotting libraries load only when used.
"""

from .publishing import write_paper_figures, write_report
from .serving import serve_page
from .status import Status as Status
from .text.summary import (
    describe,
    describe_direct as describe_direct,
    describe_many as describe_many,
    describe_rounds as describe_rounds,
)
from .text.terminal import TerminalView as TerminalView
from .words import duration as duration, printable as printable

# A name imported as itself is shared with our other packages, but is not public.
__all__ = ["describe", "serve_page", "write_paper_figures", "write_report"]
