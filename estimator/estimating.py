"""From counts or a histogram to an estimate."""

from collections.abc import Mapping, Sequence

from distimator.core import InputError

from .circuits.catalogue import Catalogue, Define
from .data.counts import Counts
from .data.histogram import Histogram, catalogue_of
from .inference.conclusion import conclude
from .model.noise import Noise
from .results.estimate import Estimate
from .results.evidence import Evidence
from .results.settings import Settings


def estimate(
    counts: Counts | Histogram,
    *,
    method: str = "exact",
    delta: float = 0.01,
    noise: Noise | None = None,
    target: str = "phi+",
    widths: Sequence[float] | None = None,
    precision: float | None = None,
    predict: str | None = None,
    circuits: str | Mapping[str, float] | None = None,
    define: Define = None,
    only_kept: bool = False,
) -> Estimate:
    """Estimate the pairs' Bell-diagonal state, with bounds that fail with probability ``delta``.

    Args:
        counts: The four counts of ``double-zx``, or a histogram of any mix of circuits.
        method: ``exact`` if the number of trials was fixed beforehand; ``anytime`` if the data
            had any say in when to stop; ``paper`` for the published bound, from ``double-zx``.
        delta: 0.01 for 99% confidence.
        noise: The apparatus's known errors, to be undone.
        target: The Bell state that the source should make. It is XORed onto every herald.
        widths: For ``paper`` only, the Hoeffding widths for Z, X and XZ, in place of ``delta``.
        precision: A trace distance at which ``anytime`` is to be tightest. It must be chosen
            before the data are seen.
        predict: The distillation that ``distilled`` and ``measured.kept`` describe. By default, the
            most used of those whose kept pair was measured, or else the most used.
        circuits: A mix such as ``"double-zx:9,direct:1"``. It declares that each trial's circuit
            was drawn at random with these chances, which narrows ``measured`` and ``anytime``.
        define: The lab's own circuits, as a file or a mapping of the same shape. A histogram knows
            those that it has trials of, so this is only needed to consider further ones.
        only_kept: The counts are only of trials that passed. They give ``measured.kept`` alone.

    >>> result = estimate(Counts(both=7108, z_only=452, x_only=1590, neither=850))
    >>> result.status, round(result.q[0], 3), result.q_low[0] < 0.88 < result.q_high[0]
    ('ok', 0.88, True)
    """
    if not isinstance(counts, Counts | Histogram):
        raise TypeError(
            f"counts must be Counts(both=..., ...) or a Histogram, got {type(counts).__name__}"
        )
    histogram = Histogram.of_counts(counts) if isinstance(counts, Counts) else counts
    settings = Settings.of(
        method=method,
        delta=delta,
        noise=noise,
        target=target,
        precision=precision,
        predict=predict,
        circuits=circuits,
        define=Catalogue.of(define).joined(catalogue_of(histogram)),
        only_kept=only_kept,
    )
    if widths is not None:
        widths = list(widths)
        if method != "paper" or len(widths) != 3 or not all(width > 0 for width in widths):
            raise InputError(f"widths are three positive numbers for method paper, got {widths}")
    if settings.noise.varies:
        raise InputError(
            "counts do not say which trial had which calibration or wait, so `noise` must be one "
            "set of settings with numbers for the waits; or give the rows to analyze"
        )
    return conclude(Evidence(histograms={settings.noise: histogram}), settings, widths=widths)
