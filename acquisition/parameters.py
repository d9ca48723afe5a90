"""The estimate as QCoDeS parameters, for monitors, measurements and sweeps."""

import logging
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Unpack

from qcodes.dataset import DataSetProtocol
from qcodes.instrument import Instrument, InstrumentBaseKWArgs
from qcodes.parameters import MultiParameter, Parameter
from qcodes.validators import Numbers, Strings

from distimator.core import checks
from distimator.drivers import own_idn
from distimator.estimator import MAX_TRIPLETS, Estimate, verdict

from .recording.looks import Looks
from .recording.recorder import Recorder

_EDGES = {"": "", "_low": ", lower bound", "_high": ", upper bound"}
_WEIGHTS = {
    "fidelity": "Fidelity",
    "phase_flip": "Phase-flip weight",
    "bit_flip": "Bit-flip weight",
    "both_flips": "Bit-and-phase-flip weight",
}
_CLAIMS = {  # the verdict's name for each
    "distilled_fidelity": ("Predicted distilled fidelity", "distilled"),
    "measured_fidelity": ("Measured fidelity", "measured_input"),
    "kept_fidelity": ("Measured fidelity of the kept pair", "measured_kept"),
    "average_fidelity": ("Mean fidelity", "average"),
}
_PREDICTED = {
    "gain": "Gain in fidelity from distillation",
    "hashing_yield": "Hashing yield",
    "key_fraction": "Six-state key fraction",
}
_CORRELATIONS = {"zz": "ZZ correlation", "xx": "XX correlation", "yy": "-YY correlation"}
_TEXTS: dict[str, tuple[str, Callable[[Estimate], str]]] = {
    "status": (
        "ok, no_data, inconclusive, model_mismatch, void or partly void.",
        lambda result: verdict(result).status,
    ),
    "alarms": (
        "The codes of the alarms, with the root cause first.",
        lambda result: ", ".join(alarm.code for alarm in verdict(result).alarms),
    ),
    "conditions": (
        "The codes of the warnings and notes on which any of the fidelities depends.",
        lambda result: ", ".join(verdict(result).conditions),
    ),
    "circuits": (
        "The trials of each circuit, as NAME:TRIALS.",
        lambda result: ",".join(f"{name}:{n}" for name, n in result.circuits.items()),
    ),
}
_log = logging.getLogger(__name__)


def _with_edges(labels: Mapping[str, str]) -> dict[str, str]:
    return {
        name + e: label + words for name, label in labels.items() for e, words in _EDGES.items()
    }


# Scripts unpack each of these groups whole and in order, so later numbers get a group of their own.
_LABELS = {
    **_with_edges(_WEIGHTS),
    "epsilon": "Trace distance bound",
    "distilled_fidelity": "Predicted distilled fidelity",
    "success_probability": "Success probability",
    "triplets": "Triplets",
}
_BOUNDED = {name: label for name, (label, _) in _CLAIMS.items()} | _PREDICTED | _CORRELATIONS
_DETAILS = {
    **{name: label for name, label in _with_edges(_BOUNDED).items() if name not in _LABELS},
    "pairs": "Bell pairs used",
    "valid": "1 if the estimate holds, 0 if it is void",
}
_DISTILLATION = _with_edges(
    {
        "measured_success": "Measured success probability",
        "measured_gain": "Measured gain in fidelity from distillation",
    }
)
_EVERY_NUMBER = _LABELS | _DETAILS | _DISTILLATION


def _numbers(result: Estimate) -> dict[str, float]:
    """Flatten what the verdict lets a result claim. QCoDeS marks a missing number as NaN."""
    judged = verdict(result)
    found: dict[str, float | None] = {"triplets": result.triplets, "pairs": result.pairs}
    bounded: dict[str, Any] = {name: judged.claim(claim) for name, (_, claim) in _CLAIMS.items()}
    bounded |= {"measured_success": result.measured.success, "measured_gain": result.measured.gain}
    found["valid"] = int(judged.holds("state"))
    if judged.holds("state"):
        for edge, state in zip(_EDGES, (result.q, result.q_low, result.q_high), strict=True):
            found |= {name + edge: q for name, q in zip(_WEIGHTS, state or (), strict=False)}
        found["epsilon"] = result.epsilon
        bounded |= {"hashing_yield": result.hashing_yield, "key_fraction": result.key_fraction}
        bounded |= result.correlations
    if judged.holds("distilled") and result.distilled:
        found["success_probability"] = result.distilled.success_probability
        bounded["gain"] = result.gain
    for name, each in bounded.items():
        if each:
            found |= {name: each.value, f"{name}_low": each.low, f"{name}_high": each.high}
    return {n: math.nan if (v := found.get(n)) is None else v for n in _EVERY_NUMBER}


class LiveEstimate(Instrument):
    """A recorder's anytime estimate so far. Reading a parameter never touches a row.

    docs/qcodes.md lists the parameters. A number that is void, or that the data do not give, is
    NaN.
    """

    def __init__(
        self, name: str, recorder: Recorder, **kwargs: Unpack[InstrumentBaseKWArgs]
    ) -> None:
        super().__init__(name, **kwargs)
        self._recorder, self._warned = recorder, ""
        self.metadata.update(run_file=str(recorder.path), run_id=recorder.run_id)
        # With no age allowed, a Monitor's look at the cache calls the getter.
        add = partial(self.add_parameter, parameter_class=Parameter, max_val_age=0)
        for key, label in _EVERY_NUMBER.items():
            getter = partial(self._number, key)
            add(key, label=label, docstring=f"{label}, so far.", vals=Numbers(), get_cmd=getter)
        for key, (meaning, _) in _TEXTS.items():
            text = partial(self._text, key)
            add(key, label=key.capitalize(), docstring=meaning, vals=Strings(), get_cmd=text)
        self.state: MultiParameter = _Numbers("state", recorder, _LABELS, self._estimate)
        """The weights and their bounds, from one and the same estimate."""
        self.details: MultiParameter = _Numbers("details", recorder, _DETAILS, self._estimate)
        """The other fidelities, and what follows from the state, likewise."""
        self.distillation: MultiParameter = _Numbers(
            "distillation", recorder, _DISTILLATION, self._estimate
        )
        """The measured success and gain, likewise."""

    fidelity: Parameter
    epsilon: Parameter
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

    def _number(self, key: str) -> float:
        return _numbers(self._estimate())[key]

    def _text(self, key: str) -> str:
        return _TEXTS[key][1](self._estimate())


class _Numbers(MultiParameter):
    def __init__(
        self,
        name: str,
        recorder: Recorder,
        labels: Mapping[str, str],
        result: Callable[[], Estimate],
        prefix: str | None = None,
    ) -> None:
        super().__init__(
            name,
            names=tuple(f"{prefix or name}_{key}" for key in labels),
            labels=tuple(labels.values()),
            shapes=((),) * len(labels),
            setpoints=((),) * len(labels),
            snapshot_get=False,
            metadata={"run_file": str(recorder.path), "run_id": recorder.run_id},
        )
        self._recorder, self._keys, self._result = recorder, tuple(labels), result

    def get_raw(self) -> tuple[float, ...]:
        numbers = _numbers(self._result())
        return tuple(numbers[key] for key in self._keys)


class FreshBlock(_Numbers):
    """Each get records ``triplets`` new triplets as a segment, and gives their exact estimate.

    Triplets that began before the get, such as those from before a knob was turned, are left out.
    The segments are named "NAME 0", "NAME 1", ..., and ``NAME_segment`` holds that number. What is
    void is NaN. It belongs to no instrument, so that no snapshot or monitor calls it unasked.

    Args:
        circuit: The circuit of its trials, in a lab whose nodes do not name it.

    Attributes:
        result: The whole estimate of the latest block.
        details, distillation, status, alarms, conditions, circuits: Parameters that say more about
            the latest block, and record nothing. In a measurement, list them after the block.
    """

    def __init__(
        self, name: str, recorder: Recorder, *, triplets: int, circuit: str | None = None
    ) -> None:
        self._triplets, self._circuit = checks.whole("triplets", triplets, 1, MAX_TRIPLETS), circuit
        if circuit is not None:
            recorder.catalogue.named(circuit)
        labels = {**_LABELS, "segment": "Segment in the run file"}
        super().__init__(name, recorder, labels, self._latest)
        self._looks, self._number = Looks(recorder.path), 0
        self.result: Estimate | None = None
        self.details: MultiParameter = _Numbers(
            f"{name}_details", recorder, _DETAILS, self._latest, prefix=name
        )
        self.distillation: MultiParameter = _Numbers(
            f"{name}_distillation", recorder, _DISTILLATION, self._latest, prefix=name
        )
        self.status, self.alarms, self.conditions, self.circuits = map(self._text_parameter, _TEXTS)

    def get_raw(self) -> tuple[float, ...]:
        with self._looks.newest() as run:
            while run.log.named(segment := f"{self.name} {self._number}"):
                self._number += 1
        self.result = None
        self.result = self._recorder.take_block(self._triplets, segment, circuit=self._circuit)
        if (judged := verdict(self.result)).mood == "void":
            cause = judged.alarms[0].message
            _log.warning(
                "%s: %s What is void is stored as NaN. %s", segment, judged.headline, cause
            )
        numbers = _numbers(self.result)
        return (*(numbers[key] for key in _LABELS), self._number)

    def link(self, dataset: DataSetProtocol) -> None:
        """Make the dataset and the run file name each other."""
        dataset.add_metadata("distimator_run_file", str(self._recorder.path))
        dataset.add_metadata("distimator_run_id", self._recorder.run_id)
        self._recorder.note(
            f"The segments named {self.name!r} are in the QCoDeS dataset {dataset.guid}",
            dataset_guid=dataset.guid,
            database=dataset.path_to_db,
        )

    def _latest(self) -> Estimate:
        if self.result is None:
            raise RuntimeError(f"{self.name} has taken no block yet; list it before its details")
        return self.result

    def _text_parameter(self, key: str) -> Parameter:
        meaning, text = _TEXTS[key]
        return Parameter(
            f"{self.name}_{key}",
            label=key.capitalize(),
            docstring=meaning,
            vals=Strings(),
            get_cmd=lambda: text(self.result) if self.result else "",
            max_val_age=0,
        )
