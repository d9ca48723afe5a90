"""The estimate as QCoDeS parameters, for monitors, measurements and sweeps."""

import itertools
import math
from functools import partial
from typing import Unpack

from qcodes.dataset import DataSetProtocol
from qcodes.instrument import Instrument, InstrumentBaseKWArgs
from qcodes.parameters import MultiParameter, Parameter
from qcodes.validators import Numbers, Strings

from distimator.drivers import own_idn
from distimator.estimator import Estimate
from distimator.storage import RunFile

from .recording.recorder import Recorder

_WEIGHTS = {
    "fidelity": "Fidelity",
    "phase_flip": "Phase-flip weight",
    "bit_flip": "Bit-flip weight",
    "both_flips": "Bit-and-phase-flip weight",
}
_EDGES = {"": "", "_low": ", lower bound", "_high": ", upper bound"}
_LABELS = {
    **{
        name + edge: label + words
        for name, label in _WEIGHTS.items()
        for edge, words in _EDGES.items()
    },
    "epsilon": "Trace distance bound",
    "distilled_fidelity": "Predicted distilled fidelity",
    "success_probability": "Success probability",
    "triplets": "Triplets",
}


def _numbers(result: Estimate) -> dict[str, float]:
    """Flatten an estimate. QCoDeS marks a missing number as NaN."""
    states = (result.q, result.q_low, result.q_high)
    values = [state[k] if state else math.nan for k in range(4) for state in states]
    kept = result.distilled
    values += [
        result.epsilon,
        *((kept.q[0], kept.success_probability) if kept else (math.nan,) * 2),
    ]
    return dict(zip(_LABELS, [*values, result.triplets], strict=True))


class LiveEstimate(Instrument):
    """A recorder's anytime estimate so far. Reading a parameter never touches a row.

    Beside the attributes below, it has a ``_low`` and ``_high`` parameter for each of ``fidelity``,
    ``phase_flip``, ``bit_flip`` and ``both_flips``, and ``distilled_fidelity`` and
    ``success_probability``.
    """

    def __init__(
        self, name: str, recorder: Recorder, **kwargs: Unpack[InstrumentBaseKWArgs]
    ) -> None:
        super().__init__(name, **kwargs)
        self._recorder = recorder
        self.metadata.update(run_file=str(recorder.path), run_id=recorder.run_id)
        numbers = {
            key: self.add_parameter(
                key,
                Parameter,
                label=label,
                docstring=f"{label}, from the run so far.",
                vals=Numbers(),
                get_cmd=partial(self._number, key),
            )
            for key, label in _LABELS.items()
        }
        self.fidelity: Parameter = numbers["fidelity"]
        self.epsilon: Parameter = numbers["epsilon"]
        self.triplets: Parameter = numbers["triplets"]
        self.status: Parameter = self.add_parameter(
            "status",
            Parameter,
            label="Status",
            docstring="ok, no_data, inconclusive or model_mismatch.",
            vals=Strings(),
            get_cmd=lambda: recorder.estimate().status,
        )
        self.alarms: Parameter = self.add_parameter(
            "alarms",
            Parameter,
            label="Alarms",
            docstring="The codes of the alarms so far.",
            vals=Strings(),
            get_cmd=lambda: ", ".join(alarm.code for alarm in recorder.progress.tally.alarms),
        )
        self.state: MultiParameter = _EstimateParameter("state", recorder)
        """All the numbers from one and the same estimate."""

    def get_idn(self) -> dict[str, str | None]:
        return own_idn(type(self).__name__)

    def _number(self, key: str) -> float:
        return _numbers(self._recorder.estimate())[key]


class _EstimateParameter(MultiParameter):
    def __init__(self, name: str, recorder: Recorder, labels: dict[str, str] = _LABELS) -> None:
        super().__init__(
            name,
            names=tuple(f"{name}_{key}" for key in labels),
            labels=tuple(labels.values()),
            shapes=((),) * len(labels),
            setpoints=((),) * len(labels),
            snapshot_get=False,
            metadata={"run_file": str(recorder.path), "run_id": recorder.run_id},
        )
        self._recorder = recorder

    def get_raw(self) -> tuple[float, ...]:
        return tuple(_numbers(self._recorder.estimate()).values())


class FreshBlock(_EstimateParameter):
    """Each get records ``triplets`` new triplets as a segment, and gives their exact estimate.

    Triplets that began before the get, such as those from before a knob was turned, are left out.
    The segments are named "NAME 0", "NAME 1", ..., and ``NAME_segment`` holds that number.
    It belongs to no instrument, so that no snapshot or monitor calls it unasked.
    """

    def __init__(self, name: str, recorder: Recorder, *, triplets: int) -> None:
        super().__init__(name, recorder, {**_LABELS, "segment": "Segment in the run file"})
        self._triplets = triplets

    def get_raw(self) -> tuple[float, ...]:
        taken = {segment.name for segment in RunFile(self._recorder.path).segments}
        number = next(k for k in itertools.count() if f"{self.name} {k}" not in taken)
        result = self._recorder.take_block(self._triplets, f"{self.name} {number}")
        return (*_numbers(result).values(), number)

    def link(self, dataset: DataSetProtocol) -> None:
        """Make the dataset and the run file name each other."""
        dataset.add_metadata("distimator_run_file", str(self._recorder.path))
        dataset.add_metadata("distimator_run_id", self._recorder.run_id)
        self._recorder.note(
            f"The segments named {self.name!r} are in the QCoDeS dataset {dataset.guid}",
            dataset_guid=dataset.guid,
            database=dataset.path_to_db,
        )
