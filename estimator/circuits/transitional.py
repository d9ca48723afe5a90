"""Our own circuits, for the layers that do not carry a catalogue yet."""

from .catalogue import BUILT_IN

CIRCUITS = tuple(BUILT_IN)
measures = BUILT_IN.measures
