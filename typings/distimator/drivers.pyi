from drivers import *
from drivers import (
    BAD_VALUES_ARE_MISSING as BAD_VALUES_ARE_MISSING,
    CLOSED as CLOSED,
    REORDER_WINDOW as REORDER_WINDOW,
    ReadingThread as ReadingThread,
    RestartWatch as RestartWatch,
    StaleRows as StaleRows,
    declared_layout as declared_layout,
    from_records as from_records,
    own_idn as own_idn,
)
