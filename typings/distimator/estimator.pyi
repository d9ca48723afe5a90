from estimator import *
from estimator import (
    BELL_STATES as BELL_STATES,
    CIRCUITS as CIRCUITS,
    StopRule as StopRule,
    bell_index as bell_index,
    check_balance as check_balance,
    check_losses as check_losses,
    checked_weights as checked_weights,
    circuit_shares as circuit_shares,
    relative_to as relative_to,
)
