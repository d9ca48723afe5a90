"""A simulated link that stands in for hardware, and the kit for testing hardware against it."""

from .bench.two_nodes import SimulatedBench
from .checks.contract import check_detector
from .checks.finding import Finding
from .checks.pattern import check_recording, write_pattern
from .replay import ReplayDetector
from .simulator.detector import SimulatedDetector
from .simulator.settings import DEFAULT_Q as DEFAULT_Q
from .simulator.source import Source
from .simulator.tag_source import SimulatedTagDetector, TagSource

__all__ = [
    "Finding",
    "ReplayDetector",
    "SimulatedBench",
    "SimulatedDetector",
    "SimulatedTagDetector",
    "Source",
    "TagSource",
    "check_detector",
    "check_recording",
    "write_pattern",
]
