"""Settles which circuits a run has, from those of its file, its recorder and its nodes."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping

from distimator.core import InputError
from distimator.drivers import CoincidenceChannel
from distimator.estimator import BUILT_IN, Catalogue, Circuit
from distimator.storage import RunFile

from ..wire.beginning import remotes


@contextlib.contextmanager
def shared_with_detectors(
    channel: CoincidenceChannel, given: Catalogue, resumed: RunFile | None
) -> Iterator[None]:
    """Let local detectors name the recorder's circuits, unless the run then fails to begin."""
    local = {s: each for s, each in channel.detectors.items() if s not in remotes(channel)}
    with contextlib.ExitStack() as undo:
        for side, detector in local.items():
            undo.callback(setattr, detector, "catalogue", detector.catalogue)
            detector.catalogue = _joined({side: detector.catalogue, **_known(given, resumed)})
        yield
        undo.pop_all()


def every_circuit(
    channel: CoincidenceChannel, given: Catalogue, resumed: RunFile | None
) -> Catalogue:
    """Return all that anyone defines. Refuse a name with two definitions."""
    of_nodes = {side: detector.catalogue for side, detector in channel.detectors.items()}
    known = _joined(_known(given, resumed) | of_nodes)
    # A channel may still have an earlier run's circuits. It refuses a clash with its own itself.
    return known.with_circuits(each for each in channel.catalogue.own if not known.find(each.name))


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
