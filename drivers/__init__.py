"""QCoDeS instruments: each node's detector, and the channel that pairs their rows."""

from .clock.fit import ClockFit, ClockFitError, fit_clock
from .detector import (
    BAD_VALUES_ARE_MISSING as BAD_VALUES_ARE_MISSING,
    Detector,
    declared_layout as declared_layout,
)
from .gauges import own_idn as own_idn
from .outcomes import CLOSED as CLOSED, END_OF_DATA, Outcomes, StaleRows as StaleRows
from .pairing.channel import REORDER_WINDOW as REORDER_WINDOW, CoincidenceChannel
from .pairing.coincidences import Coincidences, from_records as from_records
from .pairing.id_stream import RestartWatch as RestartWatch
from .reading_thread import ReadingThread as ReadingThread
from .sequencers.polling import PollingDetector
from .sequencers.push import PushDetector
from .tags.blocks import TagBlock, Tags
from .tags.detector import TagDetector
from .tags.files import TagFileDetector, read_tags
from .tags.swabian import SwabianDetector

# A name imported as itself is shared with our other packages, but is not public.
__all__ = [
    "END_OF_DATA",
    "ClockFit",
    "ClockFitError",
    "CoincidenceChannel",
    "Coincidences",
    "Detector",
    "Outcomes",
    "PollingDetector",
    "PushDetector",
    "SwabianDetector",
    "TagBlock",
    "TagDetector",
    "TagFileDetector",
    "Tags",
    "fit_clock",
    "read_tags",
]
