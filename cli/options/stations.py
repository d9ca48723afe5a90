"""Loads instruments from a QCoDeS station file."""

import atexit
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path

from qcodes.instrument import Instrument
from qcodes.station import Station, ValidationWarning

from distimator.core import SIDES, InputError, settings_text, yaml_problem
from distimator.drivers import CoincidenceChannel, Detector

_LIMIT_KB = 1024
_CLOSE_S = 5.0


class _FileStation(Station):
    """QCoDeS would open the file again for each instrument, in the locale's encoding."""

    def __init__(self, text: str) -> None:
        self._text = text
        super().__init__(use_monitor=False)

    def load_config_files(self, *filenames: str) -> None:
        self.load_config(self._text)


def open_station(path: str) -> Station:
    """Read the file. A lab's adapters may sit beside it or in the working folder."""
    text = settings_text(path, "station file", _LIMIT_KB)
    sys.path += [str(Path(path).resolve().parent), str(Path.cwd())]
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ValidationWarning)
            station = _FileStation(text)
    except (KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path} is not a QCoDeS station file: it has no list of names under 'instruments:'"
        ) from None
    except Exception as error:
        raise InputError(f"{path} is not a QCoDeS station file: {yaml_problem(error)}") from error
    # QCoDeS prints its whole schema with a complaint.
    for each in caught:
        if each.category is ValidationWarning:
            warnings.warn(f"{path}: {str(each.message).splitlines()[0]}", stacklevel=1)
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
        if name is not None and each != name and each in SIDES:
            continue  # the other node's hardware is on another computer
        if isinstance(instrument := _load(station, path, each), Detector):
            detectors[each] = instrument
        if each == name:
            break
    if name in detectors or (name is None and len(detectors) == 1):
        return detectors[name or next(iter(detectors))]
    raise InputError(f"{path} has the detectors {list(detectors)}; name one with `instrument`")


def channel_of(path: str) -> CoincidenceChannel | tuple[Detector, Detector]:
    """Return the file's channel, or else its detectors named alice and bob."""
    instruments = load_all(open_station(path), path)
    for instrument in instruments:
        if isinstance(instrument, CoincidenceChannel):
            return instrument
    detectors = {each.name: each for each in instruments if isinstance(each, Detector)}
    if not set(SIDES) <= set(detectors):
        raise InputError(f"{path} needs a CoincidenceChannel, or detectors named alice and bob")
    return detectors["alice"], detectors["bob"]


def close_instruments() -> None:
    """Close every instrument, but do not wait for ever on a driver that hangs."""
    closing = threading.Thread(target=Instrument.close_all, name="close", daemon=True)
    closing.start()
    closing.join(_CLOSE_S)
    if closing.is_alive():
        # QCoDeS would try again as the process exits, and hang there.
        atexit.unregister(Instrument.close_all)
        warnings.warn(f"an instrument did not close within {_CLOSE_S:g} s", stacklevel=1)


def _names(station: Station) -> list[str]:
    return list(station.config["instruments"]) if station.config else []


def _load(station: Station, path: str, name: str) -> Instrument:
    try:
        with warnings.catch_warnings(action="ignore", category=ValidationWarning):
            return station.load_instrument(name)
    except Exception as error:  # a lab's driver may raise anything
        # A backticked argument is a key of the file here, not a flag.
        cause = str(error).replace("`", "'")
        if not isinstance(error, InputError):
            cause = f"{type(error).__name__}: {cause}"
        settings = station.config and station.config["instruments"][name]
        if quoted := ", ".join(_quoted_numbers(settings)):
            cause += f". A number in quotes is text, so check {quoted}"
        raise InputError(f"{path}: {name} does not load: {cause}") from error


def _quoted_numbers(value: object, key: str = "") -> Iterator[str]:
    if isinstance(value, dict | list):
        for inner, each in value.items() if isinstance(value, dict) else zip(repeat(key), value):
            yield from _quoted_numbers(each, inner)
    elif isinstance(value, str) and re.fullmatch(r"[-+]?\.?\d[\d_]*\.?\d*([eE][-+]?\d+)?", value):
        yield f"{key}: {value!r}"
