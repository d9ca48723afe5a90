"""The wire, the spool, the node server and the recording loop."""

from .node.server import Node
from .parameters import FreshBlock, LiveEstimate
from .recording.options import RunOptions
from .recording.recorder import Recorder, record
from .sweep_plot import plot_sweep
from .wire.keys import make_keys
from .wire.remote import RemoteDetector

__all__ = [
    "FreshBlock",
    "LiveEstimate",
    "Node",
    "Recorder",
    "RemoteDetector",
    "RunOptions",
    "make_keys",
    "plot_sweep",
    "record",
]
