"""From the outcomes of trials to a state with bounds. No clock, data file, socket or QCoDeS."""

from . import wording as wording
from .bounds.paper import plug_in as plug_in
from .budget import BudgetLine
from .counts import (
    CELLS as CELLS,
    MAX_TRIPLETS as MAX_TRIPLETS,
    Counts,
    direct_counts as direct_counts,
    relative_to as relative_to,
)
from .direct import DirectCheck, compare_direct, with_direct as with_direct
from .findings import Findings as Findings, TextTable as TextTable, findings as findings
from .histogram import Histogram
from .inference import STEADY_OVER as STEADY_OVER, check_options as check_options, estimate
from .losses import Losses
from .model.apparatus import expected_cells
from .model.circuits import (
    CIRCUITS as CIRCUITS,
    circuit_number,
    circuit_shares as circuit_shares,
    measures as measures,
    pairs_of as pairs_of,
)
from .model.noise import Memory as Memory, NodeNoise as NodeNoise, Noise, readout_interval
from .model.rounds import Round, predict_rounds
from .model.states import checked_weights as checked_weights
from .planning import Plan, plan
from .pooling import (
    Comparison,
    Part as Part,
    compare_parts as compare_parts,
    pool_parts as pool_parts,
)
from .result import Alarm, Average, Bounded, Distilled, Estimate, Measured, MeasuredState
from .statistics import clopper_pearson as clopper_pearson, g_test as g_test
from .stopping import StopRule
from .stream.online import OnlineEstimator
from .stream.tally import Tally
from .stream.totals import check_losses as check_losses
from .triplets import Triplets, bell_index as bell_index
from .verdict import Claim, Verdict, verdict, voids as voids

# A name imported as itself is shared with our other packages, but is not public.
__all__ = [
    "Alarm",
    "Average",
    "Bounded",
    "BudgetLine",
    "Claim",
    "Comparison",
    "Counts",
    "DirectCheck",
    "Distilled",
    "Estimate",
    "Histogram",
    "Losses",
    "Measured",
    "MeasuredState",
    "Noise",
    "OnlineEstimator",
    "Plan",
    "Round",
    "StopRule",
    "Tally",
    "Triplets",
    "Verdict",
    "circuit_number",
    "compare_direct",
    "estimate",
    "expected_cells",
    "plan",
    "predict_rounds",
    "readout_interval",
    "verdict",
]
