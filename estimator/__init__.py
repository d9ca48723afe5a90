"""From the outcomes of trials to a state with bounds. No clock, data file, socket or QCoDeS.

Data pass through the folders in this order, and never back: circuits, data, model, bounds, stream,
results, inference. The files here are the ways in.
"""

from .bounds.budget import BudgetLine
from .bounds.intervals import Bounded, BoundedState as BoundedState, Distilled, MeasuredState
from .bounds.paper import plug_in as plug_in
from .bounds.tomography.phase import Phase
from .bounds.tomography.turns import Rotation
from .bounds.uncorrected import Uncorrected
from .circuits.catalogue import (
    BUILT_IN as BUILT_IN,
    DOUBLE_ZX as DOUBLE_ZX,
    Catalogue as Catalogue,
    Define as Define,
    circuit_number,
)
from .circuits.circuit import Circuit as Circuit
from .circuits.mixes import (
    circuit_shares as circuit_shares,
    pairs_of as pairs_of,
    same_mix as same_mix,
)
from .circuits.parities import herald_flips as herald_flips, target_flips as target_flips
from .circuits.sight import tests_itself as tests_itself
from .circuits.steps import Step as Step
from .comparing import (
    Comparison,
    compare_results as compare_results,
    input_fidelity as input_fidelity,
)
from .data.alarm import Alarm
from .data.cells import which_passed as which_passed
from .data.counts import (
    CELLS as CELLS,
    MAX_TRIPLETS as MAX_TRIPLETS,
    Counts,
    direct_counts as direct_counts,
    relative_to as relative_to,
)
from .data.histogram import (
    Histogram,
    catalogue_of as catalogue_of,
    trials_by_circuit as trials_by_circuit,
)
from .data.losses import Losses, check_losses as check_losses
from .data.statistics import clopper_pearson as clopper_pearson, g_test as g_test
from .data.time_units import TimeUnit as TimeUnit, time_unit as time_unit
from .data.triplets import Triplets, bell_index as bell_index, inputs_of as inputs_of
from .direct import (
    DirectCheck,
    compare_direct,
    direct_checks as direct_checks,
    with_direct as with_direct,
)
from .estimating import estimate
from .forecasts import Forecast as Forecast, forecast as forecast, mix_lacks as mix_lacks
from .inference.inheritance import (
    FAULT_HAS_PASSED as FAULT_HAS_PASSED,
    too_fast_for_windows as too_fast_for_windows,
)
from .model.apparatus import expected_cells
from .model.node_noise import Memory as Memory, NodeNoise as NodeNoise
from .model.noise import Noise, check_covers as check_covers, readout_interval
from .model.noise_values import ColumnWait as ColumnWait, Interval as Interval
from .model.rounds import Round, predict_rounds
from .model.states import checked_weights as checked_weights
from .model.strata import Strata as Strata
from .online import OnlineEstimator
from .parts import as_cut as as_cut, as_window as as_window, recent_delta as recent_delta
from .planning import Plan, plan
from .pooling import pool_results as pool_results
from .results import views as views, wording as wording
from .results.alarms import (
    About as About,
    about as about,
    in_words as in_words,
    not_about as not_about,
    voids as voids,
)
from .results.brief import Brief as Brief, brief as brief
from .results.claims import Claim
from .results.estimate import Estimate, verdict
from .results.findings import (
    Findings as Findings,
    findings as findings,
    herald_note as herald_note,
    is_all_direct as is_all_direct,
)
from .results.matrix_drawing import (
    KETS as KETS,
    draw_density_matrix as draw_density_matrix,
    target_matrix as target_matrix,
)
from .results.quantities import Measured, settings_of as settings_of, state_of as state_of
from .results.settings import STEADY_OVER as STEADY_OVER, Settings as Settings
from .results.tables import VOID as VOID, TextTable as TextTable, circuits_table as circuits_table
from .results.tomography import BestFit, DensityMatrix, Tomography
from .results.verdict import Verdict, steady_fidelity as steady_fidelity
from .stopping import StopRule
from .stream.batch import HERALD as HERALD, wait_columns_among as wait_columns_among
from .stream.mean.sums import Average, joined as joined
from .stream.sorting import Stratified as Stratified, strata_of as strata_of
from .tally import Tally, noise_of as noise_of

# A name imported as itself is shared with our other packages, but is not public.
__all__ = [
    "Alarm",
    "Average",
    "BestFit",
    "Bounded",
    "BudgetLine",
    "Claim",
    "Comparison",
    "Counts",
    "DensityMatrix",
    "DirectCheck",
    "Distilled",
    "Estimate",
    "Histogram",
    "Losses",
    "Measured",
    "MeasuredState",
    "Noise",
    "OnlineEstimator",
    "Phase",
    "Plan",
    "Rotation",
    "Round",
    "StopRule",
    "Tally",
    "Tomography",
    "Triplets",
    "Uncorrected",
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
