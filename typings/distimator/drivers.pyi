from drivers import *
from drivers import (
    CLOSED as CLOSED,
    REORDER_WINDOW as REORDER_WINDOW,
    ReadingThread as ReadingThread,
    RestartWatch as RestartWatch,
    StaleRows as StaleRows,
    from_records as from_records,
    own_idn as own_idn,
)
