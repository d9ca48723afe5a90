"""The one seam between a source of rows and everything downstream."""

import logging
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Literal, Unpack

from qcodes.instrument import Instrument, InstrumentBaseKWArgs
from qcodes.parameters import Parameter

from distimator.core import EVERY_BIT, InputError, checks, own_columns
from distimator.estimator import BUILT_IN, Catalogue, Define

from .gauges import RateMeter, add_gauge, own_idn
from .outcomes import CLOSED, Outcomes

PairBy = Literal["id", "time"]

BAD_VALUES_ARE_MISSING = "The rows are kept, and every such value is stored as missing"

_log = logging.getLogger(__name__)


def check_pair_by(pair_by: PairBy) -> PairBy:
    return checks.one_of("pair_by", pair_by, ("id", "time"))


class Detector(Instrument):
    """One node's Z and X readout: hardware, a simulator, a replay or a remote node.

    A subclass implements :meth:`read`. No parameter getter may consume rows, because stations and
    monitors call getters whenever they like. Open the hardware at the first read, since QCoDeS
    refuses a duplicate name only after ``__init__`` has run.

    Args:
        define: The lab's own circuits, which its rows may name or have further bits for.
    """

    catalogue: Catalogue = BUILT_IN
    """The circuits that it knows. Pass it to :class:`Outcomes` as ``define``.

    It may be set until the first read, and must be known once :meth:`open_hardware` has run.
    """

    simulated: bool = False
    """Whether the rows are made up. The screen and the run file say so."""

    can_wait: bool = False
    """Whether unread rows keep for as long as it takes, as in a file. Hardware's do not."""

    carries_kept: bool = True
    """False if the kept pair's bit cannot get here, as from a node of protocol version 1."""

    own_columns: Sequence[str] = ()
    """The further numeric columns of its rows, each as ``NAME`` or ``NAME:int``.

    They must be known once :meth:`open_hardware` has run, since a run file is laid out for them.
    """

    bad_values: Mapping[str, str] = MappingProxyType({})
    """For each own column that has had a bad value, what was wrong with the first."""

    answers_in_time: bool = False
    """Whether :meth:`read` is sure to keep its timeout. A recorder gives any other a thread."""

    closed: bool = True
    """Closing removes an instrument's attributes, and so uncovers this one."""

    def __init__(
        self, name: str, *, define: Define = None, **kwargs: Unpack[InstrumentBaseKWArgs]
    ) -> None:
        if define is not None:
            self.catalogue = Catalogue.of(define)
        declared_layout(self)  # so that a bad name is refused before any row is read
        super().__init__(name, **kwargs)
        self.closed = False
        self._meter = RateMeter()
        self.rows: Parameter = add_gauge(self, "rows", "Rows", "Rows handed over so far.")
        self.lost: Parameter = add_gauge(self, "lost", "Lost", "Trials that gave no row.")
        self.rate: Parameter = add_gauge(
            self, "rate", "Row rate", "Recent rows a second.", unit="1/s", getter=self._meter.rate
        )

    @abstractmethod
    def read(self, *, timeout_s: float) -> Outcomes:
        """Return the rows since the last read, each once and oldest first.

        Wait up to ``timeout_s`` for the first row, and return ``Outcomes()`` if none came.
        With a timeout of 0, return at once whatever is there.
        """

    def acquire(self, *, timeout_s: float) -> Outcomes:
        """Call :meth:`read` and update the parameters. Channels and nodes read through this.

        The rows have the numbers of its ``catalogue``, and exactly the ``own_columns``. Rows with
        any other column are the last, and their end names it. A detector that is closed, even from
        another thread and during the call, gives an end.
        """
        outcomes = Outcomes(ended=CLOSED)
        try:
            if self.closed is not True:
                outcomes = self.read(timeout_s=timeout_s)
                self.__count(outcomes)
                outcomes = self.__as_declared(self.__as_defined(outcomes))
        except Exception:
            if self.closed is not True:
                raise
        return outcomes

    def __count(self, outcomes: Outcomes) -> None:
        if not isinstance(outcomes, Outcomes):
            raise TypeError(f"{self.name}.read returned {type(outcomes).__name__}, not Outcomes")
        if len(outcomes) or outcomes.lost:
            self._meter.add(len(outcomes))
            self.rows.cache.set(self.rows.cache.get() + len(outcomes))
            self.lost.cache.set(self.lost.cache.get() + outcomes.lost)

    def __as_defined(self, outcomes: Outcomes) -> Outcomes:
        try:
            return outcomes.under(self.catalogue) if len(outcomes) else outcomes
        except InputError as error:
            raise InputError(f"{error} for {self.name}; give the detector `define` too") from None

    def __as_declared(self, outcomes: Outcomes) -> Outcomes:
        if not len(outcomes) or not (outcomes.own or self.own_columns):
            return outcomes
        layout = declared_layout(self)
        undeclared = [name for name in outcomes.own if name not in layout]
        outcomes = outcomes.with_own(layout)
        for name, problem in outcomes.bad_values.items():
            if name not in self.bad_values:
                self.bad_values = {**self.bad_values, name: problem}
                _log.warning("%s: %s. %s", self.name, problem, BAD_VALUES_ARE_MISSING)
        if undeclared:
            why = f"{self.name} gave the column {undeclared[0]}, which is not in its own_columns"
            return replace(outcomes, ended=f"{why}; declare it there, or leave it out")
        return outcomes

    def carried_bits(self) -> tuple[str, ...]:
        """Return the bits that its rows can have, as far as that is known before they come."""
        bits = [bit for bit in EVERY_BIT if bit in self.catalogue.row_columns]
        return tuple(bit for bit in bits if bit != "kept" or self.carries_kept)

    def open_hardware(self) -> None:
        """Connect ahead of the first read, so that a snapshot shows the device and its settings."""

    def continue_from(self, next_id: int) -> None:
        """Skip the trials below ``next_id``, which an earlier process has already kept.

        Only a source that would otherwise start again from its beginning overrides this.
        """

    def id_frontier(self) -> int:
        """Return one more than the highest id of the rows that are made but kept elsewhere.

        Only a detector that ``can_wait`` for hardware that does not, as a node does, overrides it.
        """
        return 0

    def close(self) -> None:
        self.closed = True
        super().close()

    def get_idn(self) -> dict[str, str | None]:
        return own_idn(type(self).__name__ + (" (simulated)" if self.simulated else ""))


def declared_layout(detector: Detector) -> dict[str, str]:
    """Return the NumPy type of each column that a detector declares as its own."""
    return own_columns.own_layout(detector.own_columns)
