"""From the outcomes of trials to a state with bounds. No clock, data file, socket or QCoDeS."""

from .bounds.budget import BudgetLine
from .bounds.paper import plug_in as plug_in
from .circuits.catalogue import (
    CIRCUITS as CIRCUITS,
    circuit_number,
    circuit_shares as circuit_shares,
    measures as measures,
    pairs_of as pairs_of,
)
from .data.counts import (
    CELLS as CELLS,
    MAX_TRIPLETS as MAX_TRIPLETS,
    Counts,
    direct_counts as direct_counts,
    relative_to as relative_to,
)
from .data.histogram import Histogram
from .data.losses import Losses
from .data.statistics import clopper_pearson as clopper_pearson, g_test as g_test
from .data.triplets import Triplets, bell_index as bell_index
from .direct import DirectCheck, compare_direct, with_direct as with_direct
from .estimating import STEADY_OVER as STEADY_OVER, check_options as check_options, estimate
from .model.apparatus import expected_cells
from .model.noise import Memory as Memory, NodeNoise as NodeNoise, Noise, readout_interval
from .model.rounds import Round, predict_rounds
from .model.states import checked_weights as checked_weights
from .online import OnlineEstimator
from .planning import Plan, plan
from .pooling import (
    Comparison,
    Part as Part,
    compare_parts as compare_parts,
    pool_parts as pool_parts,
)
from .results import wording as wording
from .results.estimate import Alarm, Average, Bounded, Distilled, Estimate, Measured, MeasuredState
from .results.findings import Findings as Findings, TextTable as TextTable, findings as findings
from .results.verdict import Claim, Verdict, verdict, voids as voids
from .stopping import StopRule
from .stream.totals import check_losses as check_losses
from .tally import Tally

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
