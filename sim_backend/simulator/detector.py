"""A detector that reads its rows off a simulated source."""

import math
import time
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.parameters import Parameter
from qcodes.validators import Lists, Numbers

from distimator.core import InputError, checks
from distimator.drivers import Detector, Outcomes
from distimator.estimator import DOUBLE_ZX, Define

from .faults import REORDER_BLOCK, Faults
from .settings import DEFAULT_Q, recorded, with_catalogue
from .source import Source

_BATCH_ROWS = 1 << 17
_FLAT_OUT_PERIOD_PS = 10**6  # only for the time stamps


class SimulatedDetector(Detector):
    """One node of a simulated link. Give both nodes the same ``source``, and their bits agree.

    Args:
        name: The instrument's name.
        side: ``alice`` or ``bob``; by default, the name.
        source: The arguments of :class:`Source`, as plain data.
        rate: Trials a second; 0 is as fast as they are read.
        faults: The fields of :class:`Faults` for this node.
        reports_heralds: Whether this node's rows carry the frame; by default Alice's do.
        reports_circuit: False leaves the circuit out of the rows, as in a lab that sets it by hand.
        define: The lab's own circuits, if ``source`` does not have them.
        on_command: It makes no trial until :meth:`run_trials` asks for some.
    """

    simulated = True
    can_wait = True

    def __init__(
        self,
        name: str,
        side: str | None = None,
        *,
        source: Mapping[str, Any] | None = None,
        rate: float = 0.0,
        faults: Mapping[str, float] | None = None,
        reports_heralds: bool | None = None,
        reports_circuit: bool = True,
        define: Define = None,
        on_command: bool = False,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        self._side = side or name
        self._side_index = checks.side_index(self._side)
        if 0 < checks.number("rate", rate, 0) < 1e-3:
            raise InputError(f"`rate` must be 0 or at least 0.001 trials a second, got {rate}")
        self._settings = with_catalogue(source, define)
        self._source = Source(**self._settings)
        self._faults = Faults.from_dict(faults, self._source.catalogue.row_columns)
        super().__init__(name, define=self._source.catalogue, **kwargs)
        self.own_columns = self._source.own_columns[self._side]
        self._rate = rate
        self._reports_heralds = (
            self._side == "alice" if reports_heralds is None else reports_heralds
        )
        self._reports_circuit = reports_circuit
        self._block = REORDER_BLOCK if self._faults.reorder else 1
        self._next = 0
        self._ordered, self._made = 0 if on_command else math.inf, 0
        self._started: tuple[float, int] | None = None  # when the first read came, and its id
        self._stall_until: float | None = None
        simulation = {"source": recorded(self._settings), "rate": rate, "faults": faults or {}}
        self.metadata.update(
            side=self._side, simulation=simulation, drawn_with=self._source.circuits
        )
        self.q: Parameter = self.add_parameter(
            "q",
            Parameter,
            label="Source weights",
            docstring="The weights that the source starts with. Set them on both nodes alike.",
            vals=Lists(Numbers(0, 1)),
            get_cmd=None,
            set_cmd=lambda q: self._change(
                q=q, density_matrix=None, single_click=None, coherence=1
            ),
        )
        self.phase: Parameter = self.add_parameter(
            "phase",
            Parameter,
            label="Source phase",
            unit="rad",
            docstring="The phase of every pair. Set it on both nodes alike.",
            vals=Numbers(),
            get_cmd=None,
            set_cmd=lambda phase: self._change(phase_rad=phase),
            initial_cache_value=self._settings.get("phase_rad", 0.0),
        )
        self.circuits: Parameter = self.add_parameter(
            "circuits",
            Parameter,
            label="Circuits",
            docstring="A circuit or a mix of circuits. Set it on both nodes alike.",
            get_cmd=None,
            set_cmd=lambda circuits: self._change(circuits=circuits),
            initial_cache_value=self._settings.get("circuits", DOUBLE_ZX.name),
        )
        self.noise: Parameter = self.add_parameter(
            "noise",
            Parameter,
            label="Apparatus noise",
            docstring="Both nodes' noise, as in a noise file. Set it on both nodes alike.",
            get_cmd=None,
            set_cmd=lambda noise: self._change(noise=noise),
            initial_cache_value=recorded(self._settings).get("noise") or {},
        )
        if self._settings.keys().isdisjoint({"density_matrix", "single_click"}):
            self.q.cache.set(list(self._settings.get("q", DEFAULT_Q)))

    def read(self, *, timeout_s: float) -> Outcomes:
        deadline = time.monotonic() + timeout_s
        while not (count := self._due()) and (left_s := deadline - time.monotonic()) > 0:
            time.sleep(min(left_s, 0.02))
        if not count:
            return Outcomes()
        start, self._next = self._next, self._next + count
        self._made += count
        columns: dict[str, Any] = self._source.sample(self._side, start, count)
        ids = np.arange(start, self._next, dtype=np.uint64)
        period_ps = round(1e12 / self._rate) if self._rate else _FLAT_OUT_PERIOD_PS
        if not (self._reports_heralds and self._source.heralded):
            del columns["frame"]
        if not self._reports_circuit:
            columns.pop("circuit", None)
        time_ps = ids.view(np.int64) * period_ps
        rows = Outcomes(
            id=ids, time_ps=time_ps, watermark=self._next, define=self._source.catalogue, **columns
        )
        return self._faults.applied(rows, self._source.seed, self._side_index)

    def run_trials(self, count: int) -> None:
        """Make so many more trials, if it runs on command. Ask both nodes alike."""
        self._ordered += checks.whole("count", count)

    def continue_from(self, next_id: int) -> None:
        self._next = -(-next_id // self._block) * self._block
        self._started = None

    def _due(self) -> int:
        now = time.monotonic()
        count = int(min(_BATCH_ROWS, self._ordered - self._made))
        if self._rate:
            self._started = self._started or (now, self._next)
            since, first = self._started
            count = min(count, first + 1 + int((now - since) * self._rate) - self._next)
        if self._faults.stall is not None:
            ahead = self._faults.stall // self._block * self._block - self._next
            if ahead == 0 and self._stall_until is None:
                self._stall_until = now + self._faults.stall_s
            if ahead > 0 or now < (self._stall_until or 0):
                count = min(count, ahead)
        return max(count, 0) // self._block * self._block

    def _change(self, **changed: Any) -> None:
        self._source = Source(**self._settings | changed)
        self._settings |= changed
        self.metadata.update(drawn_with=self._source.circuits)
