"""The estimate as QCoDeS parameters, for monitors, measurements and sweeps."""

import logging
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Unpack

from qcodes.dataset import DataSetProtocol
from qcodes.instrument import Instrument, InstrumentBaseKWArgs
from qcodes.parameters import MultiParameter, Parameter
from qcodes.validators import Numbers, Strings

from distimator.core import InputError, checks
from distimator.drivers import own_idn
from distimator.estimator import MAX_TRIPLETS, Estimate, verdict
from distimator.storage import Progress, Recent, recent_of

from .flattening import (
    DETAILS,
    DISTILLATION,
    EVERY_NUMBER,
    RECENT,
    STATE,
    TEXTS,
    TOMOGRAPHY,
    UNITS,
    live_numbers_of,
    numbers_of,
    recent_numbers_of,
)
from .recording.looks import Looks
from .recording.options import trials_by_either_name
from .recording.recorder import Recorder

_log = logging.getLogger(__name__)


class LiveEstimate(Instrument):
    """A recorder's anytime estimate so far. Reading a parameter never consumes a row.

    docs/reference/qcodes.md lists the parameters. A number that is void, or that the data do not
    give, is NaN.

    ``recent_fidelity`` is that of the newest trials alone, so it goes on after a change of the
    source has voided ``fidelity``. It begins anew at each change, and at each new segment.

    ``phase`` is that of the run so far. Once a change of the source has voided the whole run, it is
    that of the trials since the change, ``since_change.tomography``, or NaN if there are none. So
    are its ends and its standard error.
    """

    def __init__(
        self, name: str, recorder: Recorder, **kwargs: Unpack[InstrumentBaseKWArgs]
    ) -> None:
        super().__init__(name, **kwargs)
        self._recorder, self._warned = recorder, ""
        self._looks = Looks(recorder.path)
        self._recent: tuple[Progress, Recent] | None = None
        self.metadata.update(run_file=str(recorder.path), run_id=recorder.run_id)
        # With no age allowed, a Monitor's look at the cache calls the getter.
        add = partial(self.add_parameter, parameter_class=Parameter, max_val_age=0)
        for key, label in EVERY_NUMBER.items():
            getter, unit, meaning = partial(self._number, key), UNITS[key], f"{label}, so far."
            add(key, label=label, unit=unit, docstring=meaning, vals=Numbers(), get_cmd=getter)
        for key, label in RECENT.items():
            getter, meaning = partial(self._recent_number, key), f"{label}, of the newest trials."
            add(f"recent_{key}", label=label, docstring=meaning, vals=Numbers(), get_cmd=getter)
        add(
            "recent_conditions",
            label="Recent conditions",
            docstring="The codes of the warnings and notes on which the recent fidelity depends.",
            vals=Strings(),
            get_cmd=self._recent_conditions,
        )
        for key, (meaning, _) in TEXTS.items():
            text = partial(self._text, key)
            add(key, label=key.capitalize(), docstring=meaning, vals=Strings(), get_cmd=text)
        self.state: MultiParameter = _Numbers("state", recorder, STATE, self._numbers)
        """The weights and their bounds, from one and the same estimate."""
        self.details: MultiParameter = _Numbers("details", recorder, DETAILS, self._numbers)
        """The other fidelities, and what follows from the state, likewise."""
        self.distillation: MultiParameter = _Numbers(
            "distillation", recorder, DISTILLATION, self._numbers
        )
        """The measured success and gain, likewise."""
        self.tomography: MultiParameter = _Numbers(
            "tomography", recorder, TOMOGRAPHY, self._numbers
        )
        """The phase, and what the nine settings give, likewise."""
        self.recent: MultiParameter = _Numbers("recent", recorder, RECENT, self._recent_numbers)
        """The recent fidelity, its bounds and its number of trials, likewise."""

    fidelity: Parameter
    recent_fidelity: Parameter
    standard_error: Parameter
    epsilon: Parameter
    phase: Parameter
    triplets: Parameter
    status: Parameter
    alarms: Parameter

    def get_idn(self) -> dict[str, str | None]:
        return own_idn(type(self).__name__)

    def _estimate(self) -> Estimate:
        result = self._recorder.estimate()
        if (judged := verdict(result)).mood == "void" and judged.headline != self._warned:
            self._warned = judged.headline
            _log.warning("%s: %s What is void reads NaN.", self.name, judged.headline)
        return result

    def _numbers(self) -> dict[str, float]:
        return live_numbers_of(self._estimate())

    def _number(self, key: str) -> float:
        return self._numbers()[key]

    def _newest(self) -> Recent:
        commit, known = self._recorder.progress, self._recent
        if known is None or known[0] is not commit:
            whole = self._recorder.estimate()
            try:
                with self._looks.newest() as run:
                    known = self._recent = commit, recent_of(run, whole)
            except (InputError, OSError):  # The file has gone, and the run is ending.
                return Recent()
        return known[1]

    def _recent_conditions(self) -> str:
        claim = self._newest().fidelity
        return ", ".join(claim.conditions) if claim else ""

    def _recent_numbers(self) -> dict[str, float]:
        return recent_numbers_of(self._newest())

    def _recent_number(self, key: str) -> float:
        return self._recent_numbers()[key]

    def _text(self, key: str) -> str:
        return TEXTS[key][1](self._estimate())


class _Numbers(MultiParameter):
    def __init__(
        self,
        name: str,
        recorder: Recorder,
        labels: Mapping[str, str],
        numbers: Callable[[], Mapping[str, float]],
        prefix: str | None = None,
    ) -> None:
        super().__init__(
            name,
            names=tuple(f"{prefix or name}_{key}" for key in labels),
            labels=tuple(labels.values()),
            units=tuple(UNITS.get(key, "") for key in labels),
            shapes=((),) * len(labels),
            setpoints=((),) * len(labels),
            snapshot_get=False,
            metadata={"run_file": str(recorder.path), "run_id": recorder.run_id},
        )
        self._recorder, self._keys, self._numbers = recorder, tuple(labels), numbers

    def get_raw(self) -> tuple[float, ...]:
        numbers = self._numbers()
        return tuple(numbers[key] for key in self._keys)


class FreshBlock(_Numbers):
    """Each get records ``trials`` new trials as a segment, and gives their exact estimate.

    Trials that began before the get, such as those from before a knob was turned, are left out.
    The segments are named "NAME 0", "NAME 1", ..., and ``NAME_segment`` holds that number. What is
    void is NaN. It belongs to no instrument, so that no snapshot or monitor calls it unasked.

    Args:
        triplets: Another name for ``trials``.
        circuit: The circuit of its trials, in a lab whose nodes do not name it.
        run_trials: For sequencers that run on command, as in :meth:`Recorder.take_block`.

    Attributes:
        result: The whole estimate of the latest block.
        standard_error, phase, status, alarms, conditions, circuits: Parameters that say more about
            the latest block, and record nothing. In a measurement, list them after the block.
        details, distillation, tomography: Groups of further numbers, likewise.
    """

    def __init__(
        self,
        name: str,
        recorder: Recorder,
        *,
        trials: int | None = None,
        triplets: int | None = None,
        circuit: str | None = None,
        run_trials: Callable[[int], object] | None = None,
    ) -> None:
        if (size := trials_by_either_name(trials, triplets)) is None:
            raise TypeError("FreshBlock needs trials, the number of trials in each block")
        given_as = "trials" if triplets is None else "triplets"
        self._trials, self._circuit = checks.whole(given_as, size, 1, MAX_TRIPLETS), circuit
        if circuit is not None:
            recorder.catalogue.named(circuit)
        labels = {**STATE, "segment": "Segment in the run file"}
        super().__init__(name, recorder, labels, self._latest)
        self._looks, self._number, self._run_trials = Looks(recorder.path), 0, run_trials
        self.result: Estimate | None = None
        self.details: MultiParameter = _Numbers(
            f"{name}_details", recorder, DETAILS, self._latest, prefix=name
        )
        self.distillation: MultiParameter = _Numbers(
            f"{name}_distillation", recorder, DISTILLATION, self._latest, prefix=name
        )
        # This group's columns bear its name, since a dataset may also have the column NAME_phase.
        self.tomography: MultiParameter = _Numbers(
            f"{name}_tomography", recorder, TOMOGRAPHY, self._latest
        )
        self.phase = self._number_parameter("phase")
        self.standard_error = self._number_parameter("standard_error")
        self.status, self.alarms, self.conditions, self.circuits = map(self._text_parameter, TEXTS)

    def get_raw(self) -> tuple[float, ...]:
        with self._looks.newest() as run:
            while run.log.named(segment := f"{self.name} {self._number}"):
                self._number += 1
        self.result = None
        self.result = self._recorder.take_block(
            self._trials, segment, circuit=self._circuit, run_trials=self._run_trials
        )
        if (judged := verdict(self.result)).mood == "void":
            cause = judged.alarms[0].message
            _log.warning(
                "%s: %s What is void is stored as NaN. %s", segment, judged.headline, cause
            )
        numbers = numbers_of(self.result)
        return (*(numbers[key] for key in STATE), self._number)

    def link(self, dataset: DataSetProtocol) -> None:
        """Make the dataset and the run file name each other."""
        dataset.add_metadata("distimator_run_file", str(self._recorder.path))
        dataset.add_metadata("distimator_run_id", self._recorder.run_id)
        self._recorder.note(
            f"The segments named {self.name!r} are in the QCoDeS dataset {dataset.guid}",
            dataset_guid=dataset.guid,
            database=dataset.path_to_db,
        )

    def _latest(self) -> dict[str, float]:
        if self.result is None:
            raise RuntimeError(f"{self.name} has taken no block yet; list it before its details")
        return numbers_of(self.result)

    def _number_parameter(self, key: str) -> Parameter:
        return Parameter(
            f"{self.name}_{key}",
            label=EVERY_NUMBER[key],
            unit=UNITS[key],
            docstring=f"{EVERY_NUMBER[key]}, of the latest block.",
            vals=Numbers(),
            get_cmd=lambda: self._latest()[key] if self.result else math.nan,
            max_val_age=0,
        )

    def _text_parameter(self, key: str) -> Parameter:
        meaning, text = TEXTS[key]
        return Parameter(
            f"{self.name}_{key}",
            label=key.capitalize(),
            docstring=meaning,
            vals=Strings(),
            get_cmd=lambda: text(self.result) if self.result else "",
            max_val_age=0,
        )
