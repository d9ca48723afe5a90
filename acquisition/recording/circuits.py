"""Settles which circuits a run has, from those of its file, its recorder and its nodes."""

import itertools
from collections.abc import Mapping

from distimator.core import InputError
from distimator.drivers import CoincidenceChannel
from distimator.estimator import BUILT_IN, Catalogue, Circuit
from distimator.storage import RunFile

from ..wire.remote import RemoteDetector


def share_with_detectors(
    channel: CoincidenceChannel, given: Catalogue, resumed: RunFile | None
) -> None:
    """Let local detectors name the recorder's circuits. A node needs definitions of its own."""
    for side, detector in channel.detectors.items():
        if not isinstance(detector, RemoteDetector):
            detector.catalogue = _joined({side: detector.catalogue, **_known(given, resumed)})


def every_circuit(
    channel: CoincidenceChannel, given: Catalogue, resumed: RunFile | None
) -> Catalogue:
    """Return all that anyone defines. Refuse a name with two definitions."""
    of_nodes = {side: detector.catalogue for side, detector in channel.detectors.items()}
    known = _known(given, resumed) | of_nodes
    _joined(known)  # first, so that an error names the two and not the channel that knows one
    return _joined(known | {"the channel": channel.known_circuits()})


def circuit_to_record(name: str, everyones: Catalogue, resumed: RunFile | None) -> Circuit:
    """Refuse a circuit that nobody defines, or that a resumed file has no number for."""
    circuit = everyones.named(name)
    if resumed is not None and circuit not in resumed.catalogue:
        raise InputError(
            f"{resumed.path} was begun without the circuit {circuit.name}, and cannot gain it; "
            "begin a new run, which takes the rows that wait at the nodes"
        )
    return circuit


def _known(given: Catalogue, resumed: RunFile | None) -> dict[str, Catalogue]:
    of_file = {} if resumed is None else {str(resumed.path): resumed.catalogue}
    return {"`define`": given, **of_file}


def _joined(by_holder: Mapping[str, Catalogue]) -> Catalogue:
    for one, other in itertools.combinations(by_holder, 2):
        try:
            by_holder[one].joined(by_holder[other])
        except InputError as error:
            raise InputError(f"between {one} and {other}, {error}") from None
    return BUILT_IN.with_circuits(each for held in by_holder.values() for each in held.own)
