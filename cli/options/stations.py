"""Loads instruments from a QCoDeS station file."""

import atexit
import inspect
import pkgutil
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from typing import Any

from qcodes.instrument import Instrument
from qcodes.station import Station, ValidationWarning

from distimator.core import SIDES, InputError, settings_text, yaml_problem
from distimator.drivers import CoincidenceChannel, Detector
from distimator.estimator import Catalogue, Define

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


def one_detector(path: str, name: str | None, define: Define = None) -> Detector:
    """Load the named detector and the instruments before it, or find the only detector.

    It knows the circuits of ``define`` beside any that the file gives it.
    """
    station, catalogue = open_station(path), Catalogue.of(define)
    if name is not None and name not in _names(station):
        raise InputError(f"{path} has no instrument {name!r}; it has {', '.join(_names(station))}")
    detectors = {}
    for each in _names(station):
        if name is not None and each != name and each in SIDES:
            continue  # the other node's hardware is on another computer
        if isinstance(instrument := _load(station, path, each, catalogue), Detector):
            detectors[each] = instrument
        if each == name:
            break
    if name in detectors or (name is None and len(detectors) == 1):
        return detectors[name or next(iter(detectors))]
    raise InputError(f"{path} has the detectors {list(detectors)}; name one with `instrument`")


def channel_of(path: str, define: Define = None) -> CoincidenceChannel | tuple[Detector, Detector]:
    """Return the file's channel, or else its detectors named alice and bob."""
    station, catalogue = open_station(path), Catalogue.of(define)
    # In the file's order, since a detector may need an earlier instrument.
    instruments = [_load(station, path, name, catalogue) for name in _names(station)]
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


def _load(station: Station, path: str, name: str, catalogue: Catalogue) -> Instrument:
    settings = station.config["instruments"][name] if station.config else {}
    try:
        with warnings.catch_warnings(action="ignore", category=ValidationWarning):
            instrument = station.load_instrument(name, **_definitions(settings, path, catalogue))
        if isinstance(instrument, Detector) and catalogue.own:  # It may take no `define`.
            instrument.catalogue = instrument.catalogue.joined(catalogue)
        return instrument
    except Exception as error:  # a lab's driver may raise anything
        # A backticked argument is a key of the file here, not a flag.
        cause = str(error).replace("`", "'")
        if not isinstance(error, InputError):
            cause = f"{type(error).__name__}: {cause}"
        if quoted := ", ".join(_quoted_numbers(settings)):
            cause += f". A number in quotes is text, so check {quoted}"
        raise InputError(f"{path}: {name} does not load: {cause}") from error


def _definitions(settings: Any, path: str, catalogue: Catalogue) -> dict[str, Any]:
    """Return the argument ``define`` for a detector or channel: the file's, and then these."""
    given = (settings.get("init") or {}).get("define")
    if not ((given is not None or catalogue.own) and _takes_define(settings.get("type"))):
        return {}
    if isinstance(given, str) and (beside := Path(path).parent / given).is_file():
        given = beside
    return {"define": Catalogue.of(given).joined(catalogue)}


def _takes_define(type_name: object) -> bool:
    kind = pkgutil.resolve_name(type_name) if isinstance(type_name, str) else None
    if not (isinstance(kind, type) and issubclass(kind, Detector | CoincidenceChannel)):
        return False
    arguments = inspect.signature(kind.__init__).parameters.values()
    return any(each.name == "define" or each.kind is each.VAR_KEYWORD for each in arguments)


def _quoted_numbers(value: object, key: str = "") -> Iterator[str]:
    if isinstance(value, dict | list):
        for inner, each in value.items() if isinstance(value, dict) else zip(repeat(key), value):
            yield from _quoted_numbers(each, inner)
    elif isinstance(value, str) and re.fullmatch(r"[-+]?\.?\d[\d_]*\.?\d*([eE][-+]?\d+)?", value):
        yield f"{key}: {value!r}"
