"""Loads instruments from a QCoDeS station file."""

import sys
import warnings
from pathlib import Path

from qcodes.instrument import Instrument
from qcodes.station import Station, ValidationWarning

from distimator.core import InputError
from distimator.drivers import CoincidenceChannel, Detector
from distimator.monitor import printable


def open_station(path: str) -> Station:
    """Read the file. A lab's adapters may sit beside it or in the working folder."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"there is no station file {path}")
    sys.path += [str(Path(path).resolve().parent), str(Path.cwd())]
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ValidationWarning)
            station = Station(config_file=str(Path(path).resolve()), use_monitor=False)
    except Exception as error:
        raise InputError(f"{path} is not a QCoDeS station file: {error}") from error
    # QCoDeS prints its whole schema with a complaint, and repeats that at each load.
    for line in {
        str(w.message).partition("\n")[0] for w in caught if w.category is ValidationWarning
    }:
        print(printable(f"distimator: warning: {path}: {line}"), file=sys.stderr)
    return station


def load_all(station: Station, path: str) -> list[Instrument]:
    """Load every instrument, in the file's order, since a detector may need an earlier one."""
    return [_load(station, path, name) for name in _names(station)]


def one_detector(path: str, name: str | None) -> Detector:
    """Load the named detector and the instruments before it, or find the only detector."""
    station = open_station(path)
    if name is not None and name not in _names(station):
        raise InputError(f"{path} has no instrument {name!r}; it has {', '.join(_names(station))}")
    detectors = {}
    for each in _names(station):
        if name is not None and each != name and each in ("alice", "bob"):
            continue  # the other node's hardware is on another computer
        if isinstance(instrument := _load(station, path, each), Detector):
            detectors[each] = instrument
        if each == name:
            break
    if name in detectors or (name is None and len(detectors) == 1):
        return detectors[name or next(iter(detectors))]
    raise InputError(f"{path} has the detectors {list(detectors)}; name one with --instrument")


def channel_of(path: str) -> CoincidenceChannel | tuple[Detector, Detector]:
    """Return the file's channel, or else its detectors named alice and bob."""
    instruments = load_all(open_station(path), path)
    for instrument in instruments:
        if isinstance(instrument, CoincidenceChannel):
            return instrument
    detectors = {each.name: each for each in instruments if isinstance(each, Detector)}
    if not {"alice", "bob"} <= set(detectors):
        raise InputError(f"{path} needs a CoincidenceChannel, or detectors named alice and bob")
    return detectors["alice"], detectors["bob"]


def _names(station: Station) -> list[str]:
    return list(station.config["instruments"]) if station.config else []


def _load(station: Station, path: str, name: str) -> Instrument:
    try:
        with warnings.catch_warnings(action="ignore", category=ValidationWarning):
            return station.load_instrument(name)
    except Exception as error:  # a lab's driver may raise anything
        raise InputError(
            f"{path}: {name} does not load: {type(error).__name__}: {error}"
        ) from error
