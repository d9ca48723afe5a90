"""A detector that asks a sequencer for its rows."""

import pkgutil
from collections.abc import Callable, Sequence
from typing import Unpack

from qcodes.instrument import Instrument, InstrumentBaseKWArgs
from qcodes.parameters import MultiParameter, ParameterBase

from distimator.core import InputError, own_columns
from distimator.estimator import Define

from ..detector import Detector
from ..outcomes import Outcomes
from ..waiting import poll_until
from .row_input import DEFAULT_COLUMNS, Declaration, Rows, as_outcomes, by_label


class PollingDetector(Detector):
    """Asks a QCoDeS parameter or a function for the rows since it last asked.

    The answer may be a table with a row for each trial, the same values in one flat array,
    anything with named columns (a dict, DataFrame or structured array), :class:`Outcomes`, or None
    if nothing is new. A dict may also hold ``lost``, ``watermark`` and ``ended``. An answer that
    begins with the whole of the one before is taken to hold all rows so far.

    Args:
        source: The parameter or function. In Station YAML, ``instrument.parameter`` or
            ``module:function``. A parameter is taken out of snapshots, which would swallow rows.
        columns: The order of a table's columns, if they have no names: id, z, x, and optionally
            frame, time_ps, circuit, kept, and the further bits m2, m3 and m4. Leave out x if no
            circuit of the run has one. Any other name declares a numeric column of your own, as
            ``NAME`` or ``NAME:int``.
        interval_s: The pause between questions while a read waits.
        define: The lab's own circuits.
    """

    def __init__(
        self,
        name: str,
        source: Callable[[], Rows] | str,
        *,
        columns: Sequence[str] = DEFAULT_COLUMNS,
        interval_s: float = 0.01,
        define: Define = None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        if not interval_s > 0:
            raise InputError(f"`interval_s` must be above 0, got {interval_s}")
        self._columns = Declaration.of(columns)
        self.own_columns = own_columns.declaration_of(self._columns.own)
        self._source = _find_source(source) if isinstance(source, str) else source
        if not callable(self._source):
            raise TypeError(f"source must be a parameter or a function, got {self._source!r}")
        super().__init__(name, define=define, **kwargs)
        self._interval_s = interval_s
        self._ended: str | None = None
        self._previous = Outcomes()
        if isinstance(self._source, ParameterBase):
            self._source.snapshot_exclude = True

    def open_hardware(self) -> None:
        self._columns.check_against(self.catalogue)

    def read(self, *, timeout_s: float) -> Outcomes:
        if self._ended:
            return Outcomes(ended=self._ended)
        outcomes = poll_until(self._ask, timeout_s, self._interval_s)
        self._ended = outcomes.ended
        return outcomes

    def _ask(self) -> Outcomes:
        self._columns.check_against(self.catalogue)  # before the source gives up any row
        rows = self._source()
        try:
            if isinstance(self._source, MultiParameter) and isinstance(rows, tuple | list):
                rows = by_label(list(zip(self._source.names, rows, strict=False)), self._columns)
            return self._new_in(as_outcomes(rows, self._columns, self.catalogue))
        except InputError as error:
            raise InputError(f"the source of {self.name} gave bad rows: {error}") from error

    def _new_in(self, answer: Outcomes) -> Outcomes:
        previous = self._previous
        if len(answer):
            self._previous = answer
        if not len(previous) or not answer[: len(previous)].equals(previous):
            return answer
        lost = max(answer.lost - previous.lost, 0)
        news = Outcomes(lost=lost, watermark=answer.watermark, ended=answer.ended)
        return Outcomes.concatenate([answer[len(previous) :], news])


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
