"""A result as users get it: its numbers, its verdict, and its plain and drawn forms."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from distimator.core import InputError

from ..data.counts import CELLS
from ..data.triplets import bell_index
from .matrix_drawing import density_matrix_image
from .quantities import Quantities, settings_of
from .verdict import Verdict, judge
from .views.rows import Row, data_frame, row_of
from .views.single import plot_weights, result_view, result_words
from .views.view import View, Viewable, one_line

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_BELL_VECTORS = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / np.sqrt(2)
_PLAIN_KEYS = (
    *("status", "method", "delta", "target", "triplets", "pairs", "circuits"),
    *("q", "q_low", "q_high", "q_uncorrected", "correlations", "products", "assumed_positive"),
    *("epsilon", "epsilon_statistical", "epsilon_systematic", "standard_error", "bound_valid"),
    *("distilled", "measured", "average", "gain", "hashing_yield", "key_fraction", "best_circuit"),
    *("uncorrected", "without_accidentals", "tomography", "budget", "warnings", "notes"),
)


@dataclass(frozen=True, kw_only=True)
class Estimate(Quantities, Viewable):
    """A Bell-diagonal state with bounds that all hold together, except with probability ``delta``.

    ``measured``, ``average`` and ``since_change`` each have a ``delta`` of their own, and are None
    when they are void. The state and its prediction stay, so ask :func:`verdict` what holds.

    Attributes:
        delta: 1 if method ``paper`` failed.
        counts: Of the ``double-zx`` trials. ``histogram`` has every trial, without the target.
        q: The weights relative to ``target``, so ``q[0]`` is the fidelity, before any memory noise.
            None without a fit, or if the circuits fix only a part of the state.
        epsilon: Bounds the trace distance from ``q`` to the true Bell-diagonal state.
        epsilon_systematic: The part of ``epsilon`` that is due to intervals in the noise settings.
        standard_error: The fidelity's one-sigma error, for weighting a fit or comparing with a
            paper. It is approximate, leaves out the systematic part, and is None if ``q`` is void.
        q_uncorrected: What ``q`` would read without the noise correction, if there is one.
        uncorrected: What plain inversion gives, if the status is ``model_mismatch``.
        without_accidentals: The fidelity with those taken out, beside the alarm ``accidentals``.
            Its interval is approximate.
        correlations: ⟨ZZ⟩, ⟨XX⟩ and -⟨YY⟩ as ``zz``, ``xx`` and ``yy``, with the target as Φ+.
        products: If the circuits fix only a part of the state, the products of correlations that
            they fix, by names such as ``zz*xx``.
        assumed_positive: The correlations whose sign no direct trial has measured.
        gain: The kept pair's fidelity less the input's: as predicted, or as measured where a rule
            on raw outcomes allows no prediction.
        hashing_yield: Perfect pairs that hashing would give for each input pair.
        best_circuit: The distillation that would do best, ``by_fidelity`` and ``by_yield``.
        bound_valid: False once an alarm has shown that the bounds' assumptions do not hold.
        since_change: After a drift alarm, the estimate from the trials since the change, if they
            pass as steady.
        notes: What the result rests on. Unlike ``warnings``, they are no sign of a fault.
        tomography: The whole state of the single pairs, if any were measured in crossed bases.
        calibration: The noise that was undone; None for a pool of different ones.
    """

    since_change: "Estimate | None" = None

    @property
    def bound_valid(self) -> bool:
        return judge(self).holds("state")

    def density_matrix(self) -> NDArray[np.float64] | NDArray[np.complex128]:
        """Return the 4×4 matrix in the basis 00, 01, 10, 11, for a pair heralded as the target.

        With all nine settings of tomography it is the whole, complex matrix, as it was measured.
        Otherwise it is the Bell-diagonal state with the weights ``q``.
        """
        if self.tomography and self.tomography.density_matrix:
            return self.tomography.density_matrix.to_numpy()
        if self.q is None:
            raise InputError(f"there is no estimate to convert; the status is {self.status}")
        vectors = _BELL_VECTORS[np.arange(4) ^ bell_index(self.target)]
        matrix: NDArray[np.float64] = vectors.T * self.q @ vectors
        return matrix

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data, with the keys that the commands print as JSON."""
        return {
            **{name: _plain(getattr(self, name)) for name in _PLAIN_KEYS},
            "predict": settings_of(self).predict,
            "define": settings_of(self).define.to_dict(),
            "only_kept": settings_of(self).only_kept,
            "declared_circuits": _plain(settings_of(self).circuits),
            "counts": dict(zip(CELLS, self.counts.cells, strict=True)),
            "since_change": self.since_change and self.since_change.to_dict(),
            "verdict": judge(self).to_dict(),
            "histogram": self.histogram.to_list(),
        }

    def to_pandas(self) -> "pd.DataFrame":
        """Return one row, with the same columns as a window's or a group's. What is void is NaN."""
        return data_frame([self._row()])

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the weights behind the leading claim, on these axes or else in a new figure."""
        return plot_weights(self, axes, subject=self._subject(), simulated=self._is_simulated())

    def __repr__(self) -> str:
        mark = "SIMULATED" if self._is_simulated() else ""
        return one_line(self, mark, self._subject(), *result_words(self))

    def _row(self) -> Row:
        return row_of(self)

    def _view(self, subject: str = "") -> View:
        def image() -> str:
            return density_matrix_image(self.density_matrix(), self.target)

        drawn = self.tomography and self.tomography.density_matrix
        return result_view(
            self,
            subject=subject or self._subject(),
            simulated=self._is_simulated(),
            image=image if drawn and judge(self).holds("tomography") else None,
        )

    def _subject(self) -> str:
        """Name the data, if a subclass knows where they came from."""
        return ""

    def _is_simulated(self) -> bool:
        """Only a subclass that knows where its data came from can say so."""
        return False


def verdict(result: Estimate, *, threshold: float | None = None, running: bool = False) -> Verdict:
    """Say what a result may claim, and on which conditions.

    Args:
        threshold: The fidelity that a good link must reach. By default, the one that its run
            was started with, or else it must be above 1/2.
        running: Whether more data are on their way.

    >>> from distimator.estimator import Counts, estimate
    >>> result = estimate(Counts(both=7108, z_only=452, x_only=1590, neither=850))
    >>> judged = verdict(result, threshold=0.85)
    >>> judged.headline, judged.lead.name, judged.lead.conditions
    ('Fidelity is at least 0.85.', 'state', ())
    """
    return judge(result, threshold=threshold, running=running)


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value)}
    if isinstance(value, Mapping):
        return {name: _plain(each) for name, each in value.items()}
    return [_plain(each) for each in value] if isinstance(value, tuple) else value
