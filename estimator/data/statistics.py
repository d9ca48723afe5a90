"""Two textbook statistics."""

import numpy as np
from numpy.typing import NDArray
from scipy import special


def clopper_pearson(successes: int, trials: int, tail: float) -> tuple[float, float]:
    """Return an interval that misses the probability with a chance of ``tail`` on each side."""
    failures = trials - successes
    low = special.betaincinv(successes, failures + 1, tail) if successes else 0.0
    high = 1 - special.betaincinv(failures, successes + 1, tail) if failures else 1.0
    return float(low), float(high)


def g_test(parts: NDArray[np.int64]) -> tuple[NDArray[np.floating], NDArray[np.integer]]:
    """Test whether parts of the data share each circuit's rates, whatever their mixes.

    ``parts`` has the shape (parts, circuits, outcomes, ...). Returns G and its degrees of freedom.
    """
    seen, sizes = parts.sum(axis=0), parts.sum(axis=2, keepdims=True)
    expected = sizes * (seen / np.maximum(sizes.sum(axis=0), 1))
    free = np.maximum((sizes[:, :, 0] > 0).sum(axis=0) - 1, 0) * ((seen > 0).sum(axis=1) - 1)
    return 2 * special.kl_div(parts, expected).sum(axis=(0, 1, 2)), free.sum(axis=0)
