"""What an estimate says."""

import html
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from distimator.core import InputError

from .counts import CELLS, Counts
from .model.apparatus import Four
from .triplets import BELL_STATES, bell_index

Status = Literal["ok", "no_data", "inconclusive", "model_mismatch"]

_BREAK_THE_BOUND = ("drift", "stuck_detector", "wrong_target", "runs_disagree", "optional_stopping")
_BELL_VECTORS = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / np.sqrt(2)


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """A reason to doubt the estimate. ``triplet`` is how many had come when it was raised."""

    code: str
    message: str
    triplet: int | None = None


@dataclass(frozen=True, kw_only=True)
class Distilled:
    """The predicted state of the kept pair, and how often it is kept."""

    q: Four
    q_low: Four
    q_high: Four
    epsilon: float
    success_probability: float
    success_low: float
    success_high: float


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A Bell-diagonal state with bounds that all hold together, except with probability ``delta``.

    Attributes:
        q: The weights relative to ``target``, so ``q[0]`` is the fidelity. None without a fit.
        epsilon: Bounds the trace distance from ``q`` to the true Bell-diagonal state.
        epsilon_systematic: The part of ``epsilon`` that is due to intervals in the noise settings.
        q_uncorrected: What ``q`` would read without the noise correction, if there is one.
        bound_valid: False once an alarm has shown that the bounds' assumptions do not hold.
        since_change: After a drift alarm, the estimate from the triplets since the change, unless
            a bit is stuck.
    """

    status: Status
    method: str
    delta: float
    counts: Counts
    target: str = "phi+"
    q: Four | None = None
    q_low: Four | None = None
    q_high: Four | None = None
    epsilon: float = 1.0
    epsilon_systematic: float = 0.0
    q_uncorrected: Four | None = None
    distilled: Distilled | None = None
    warnings: tuple[Alarm, ...] = ()
    since_change: "Estimate | None" = None

    @property
    def triplets(self) -> int:
        return self.counts.triplets

    @property
    def epsilon_statistical(self) -> float:
        return self.epsilon - self.epsilon_systematic

    @property
    def bound_valid(self) -> bool:
        return not any(each.code in _BREAK_THE_BOUND for each in self.warnings)

    def density_matrix(self) -> NDArray[np.float64]:
        """Return the 4×4 matrix in the basis 00, 01, 10, 11, for a pair heralded as the target."""
        if self.q is None:
            raise InputError(f"there is no estimate to convert; the status is {self.status}")
        vectors = _BELL_VECTORS[np.arange(4) ^ bell_index(self.target)]
        matrix: NDArray[np.float64] = vectors.T * self.q @ vectors
        return matrix

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data, as ``--json`` prints it."""
        return {
            "status": self.status,
            "method": self.method,
            "delta": self.delta,
            "target": self.target,
            "triplets": self.triplets,
            "counts": dict(zip(CELLS, self.counts.cells, strict=True)),
            **{
                name: _plain(getattr(self, name))
                for name in (
                    *("q", "q_low", "q_high", "q_uncorrected"),
                    *("epsilon", "epsilon_statistical", "epsilon_systematic", "bound_valid"),
                )
            },
            "distilled": self.distilled
            and {name: _plain(value) for name, value in asdict(self.distilled).items()},
            "warnings": [asdict(each) for each in self.warnings],
            "since_change": self.since_change and self.since_change.to_dict(),
        }

    def _repr_html_(self) -> str:
        parts = [f"<b>{self.status}</b>: {self.triplets:,} triplets, method {self.method}"]
        if self.q and self.q_low and self.q_high:
            parts.append(
                f"trace distance ≤ {self.epsilon:.3g} except with probability {self.delta:g}"
                if self.bound_valid
                else "the bounds below do not hold; see the alarms"
            )
            rows = "".join(
                f"<tr><th>{BELL_STATES[k ^ bell_index(self.target)]}</th>"
                + "".join(
                    f"<td>{values[k]:.5f}</td>" for values in (self.q, self.q_low, self.q_high)
                )
                + "</tr>"
                for k in range(4)
            )
            parts.append(
                f"<table><tr><th></th><th>q</th><th>low</th><th>high</th></tr>{rows}</table>"
            )
        parts += [
            f"⚠ <b>{html.escape(w.code)}</b>: {html.escape(w.message)}" for w in self.warnings
        ]
        return "".join(f"<div>{part}</div>" for part in parts)


def _plain(value: object) -> object:
    return list(value) if isinstance(value, tuple) else value
