"""Results for notebooks and scripts: as rows, short views and plots. They draw the verdict."""

from .intervals import Bars, Floats, draw_bars, fit_axis, is_sharp, label_places, near_ends
from .lettering import printable, symbol
from .listing import Listing
from .rows import (
    BLANK_ROW,
    Row,
    bounded_columns,
    code_list,
    codes_in,
    data_frame,
    input_claim,
    measures_phase,
    row_of,
    row_of_claim,
    trials_if_of_a_part,
)
from .single import plot_weights
from .view import View, Viewable, columns, one_line

__all__ = [
    "BLANK_ROW",
    "Bars",
    "Floats",
    "Listing",
    "Row",
    "View",
    "Viewable",
    "bounded_columns",
    "code_list",
    "codes_in",
    "columns",
    "data_frame",
    "draw_bars",
    "fit_axis",
    "input_claim",
    "is_sharp",
    "label_places",
    "measures_phase",
    "near_ends",
    "one_line",
    "plot_weights",
    "printable",
    "row_of",
    "row_of_claim",
    "symbol",
    "trials_if_of_a_part",
]
