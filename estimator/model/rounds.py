"""What further rounds of double selection would give."""

from collections.abc import Sequence
from dataclasses import dataclass

from distimator.core import InputError, checks

from ..circuits.catalogue import DOUBLE_ZX
from .apparatus import Apparatus, Distillation
from .noise import Noise, one_apparatus
from .states import Four, checked_weights, correlations, four, weights

_MAX_ROUNDS = 40


@dataclass(frozen=True, kw_only=True)
class Round:
    """The pairs after one more round. ``pair_yield`` is pairs kept for each raw pair spent."""

    q: Four
    success_probability: float
    pair_yield: float

    @property
    def fidelity(self) -> float:
        return self.q[0]


def predict_rounds(
    q: Sequence[float],
    *,
    rounds: int | None = None,
    fidelity: float | None = None,
    noise: Noise | None = None,
) -> list[Round]:
    """Predict a number of ``rounds``, or as many as it takes to reach ``fidelity``.

    X and Z are exchanged between rounds, so that each cleans up what the last one let through.
    Every round has the same noise, taken at the middle of any interval. A round is one
    step of docs/proofs.md, "The model", under "The kept pair". The result carries no bounds.

    Args:
        q: The source's weights of (Φ+, Φ-, Ψ+, Ψ-).
        rounds: How many rounds to predict. Give either this or ``fidelity``.
        fidelity: The fidelity at which to stop.
        noise: The apparatus's errors; by default it is perfect.

    Returns:
        The pairs after each round. There are none if the source already has the ``fidelity``.

    >>> from distimator.estimator import predict_rounds
    >>> for each in predict_rounds([0.88, 0.02, 0.05, 0.05], fidelity=0.99):
    ...     print(f"fidelity {each.fidelity:.4f}, yield {each.pair_yield:.3f}")
    fidelity 0.9619, yield 0.237
    fidelity 0.9917, yield 0.071
    """
    if (rounds is None) == (fidelity is None):
        raise InputError("give either the number of rounds or the fidelity to reach")
    if rounds is not None:
        rounds = checks.whole("rounds", rounds, 1, _MAX_ROUNDS)
    if fidelity is not None:
        checks.fraction("the fidelity to reach", fidelity)
    distil = Distillation(Apparatus.of(one_apparatus(noise, DOUBLE_ZX)))
    state, pair_yield = checked_weights(q), 1.0
    found: list[Round] = []
    while len(found) != rounds and (fidelity is None or state[0] < fidelity):
        if len(found) == _MAX_ROUNDS:
            best = max(q[0], *(each.fidelity for each in found))
            raise InputError(
                f"no number of rounds reaches fidelity {fidelity}; with this source and noise "
                f"the best is {best:.6g}"
            )
        a, b, c = correlations(state)
        if found:
            a, b = b, a  # Exchanging X and Z exchanges their correlations.
        kept, success = distil(a, b, c)
        state = four(weights(*kept))
        pair_yield = pair_yield * success / DOUBLE_ZX.pairs
        found.append(Round(q=state, success_probability=success, pair_yield=pair_yield))
    return found
