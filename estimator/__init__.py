"""From coincidence counts to a state with bounds. No clock, file, socket or QCoDeS."""

from .counts import Counts, relative_to as relative_to
from .direct import DirectCheck, compare_direct
from .inference import estimate
from .losses import Losses
from .model.apparatus import checked_weights as checked_weights, expected_cells
from .model.circuits import CIRCUITS as CIRCUITS, circuit_number, circuit_shares as circuit_shares
from .model.noise import Noise, readout_interval
from .model.rounds import Round, predict_rounds
from .planning import Plan, plan
from .result import Alarm, Distilled, Estimate
from .stopping import StopRule as StopRule
from .stream.checks import check_balance as check_balance, check_losses as check_losses
from .stream.online import OnlineEstimator
from .stream.tally import Tally
from .triplets import BELL_STATES as BELL_STATES, Triplets, bell_index as bell_index

# A name imported as itself is shared with our other packages, but is not public.
__all__ = [
    "Alarm",
    "Counts",
    "DirectCheck",
    "Distilled",
    "Estimate",
    "Losses",
    "Noise",
    "OnlineEstimator",
    "Plan",
    "Round",
    "Tally",
    "Triplets",
    "circuit_number",
    "compare_direct",
    "estimate",
    "expected_cells",
    "plan",
    "predict_rounds",
    "readout_interval",
]
