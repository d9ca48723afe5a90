"""A detector that asks a sequencer for its rows."""

import pkgutil
from collections.abc import Callable, Sequence
from typing import Unpack

from qcodes.instrument import Instrument, InstrumentBaseKWArgs
from qcodes.parameters import ParameterBase

from distimator.core import InputError

from ..detector import Detector
from ..outcomes import Outcomes
from ..waiting import poll_until
from .row_input import DEFAULT_COLUMNS, Rows, as_outcomes, check_columns


class PollingDetector(Detector):
    """Asks a QCoDeS parameter or a function for the rows since it last asked.

    The answer may be a table with a row for each triplet, the same values in one flat array,
    a dict or structured array of named columns, :class:`Outcomes`, or None if nothing is new.
    A dict may also hold ``lost``, ``watermark`` and ``ended``.

    Args:
        source: The parameter or function. In Station YAML, ``instrument.parameter`` or
            ``module:function``. A parameter is taken out of snapshots, which would swallow rows.
        columns: The order of a table's columns: id, z, x, and optionally frame and time_ps.
        interval_s: The pause between questions while a read waits.
    """

    def __init__(
        self,
        name: str,
        source: Callable[[], Rows] | str,
        *,
        columns: Sequence[str] = DEFAULT_COLUMNS,
        interval_s: float = 0.01,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        if not interval_s > 0:
            raise InputError(f"interval_s must be above 0, got {interval_s}")
        self._columns = check_columns(columns)
        self._source = _find_source(source) if isinstance(source, str) else source
        if not callable(self._source):
            raise TypeError(f"source must be a parameter or a function, got {self._source!r}")
        super().__init__(name, **kwargs)
        self._interval_s = interval_s
        self._ended: str | None = None
        if isinstance(self._source, ParameterBase):
            self._source.snapshot_exclude = True

    def read(self, *, timeout_s: float) -> Outcomes:
        if self._ended:
            return Outcomes(ended=self._ended)
        outcomes = poll_until(self._ask, timeout_s, self._interval_s)
        self._ended = outcomes.ended
        return outcomes

    def _ask(self) -> Outcomes:
        rows = self._source()
        try:
            return as_outcomes(rows, self._columns)
        except InputError as error:
            raise InputError(f"the source of {self.name} gave bad rows: {error}") from error


def _find_source(name: str) -> Callable[[], Rows]:
    try:
        if ":" in name:
            found = pkgutil.resolve_name(name)
        else:
            instrument, *path = name.split(".")
            found = Instrument.find_instrument(instrument)
            for part in path:
                found = getattr(found, part)
    except (AttributeError, ImportError, KeyError, ValueError) as error:
        raise InputError(
            f"cannot find the source {name!r} ({error}); write module:function, "
            "or instrument.parameter and load that instrument first"
        ) from error
    source: Callable[[], Rows] = found
    return source
