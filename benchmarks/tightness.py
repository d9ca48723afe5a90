"""How close the proven bounds come to the limit, beside the textbook interval and a bootstrap.

Run: python benchmarks/tightness.py [RUNS]. The default, 2,000 runs of each case near fidelity 1,
takes a few minutes. Everything is at 99%. The limit and the textbook's width come from the Fisher
information of density matrices, and share no formula with the estimator.
"""

import functools
import sys
from pathlib import Path

import numpy as np

from distimator.estimator import (
    Catalogue,
    Counts,
    Histogram,
    Noise,
    circuit_shares,
    estimate,
    pairs_of,
    plan,
)
from distimator.estimator.model.outcomes import outcome_chances

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
import textbook
from any_circuit import Mix, werner
from lab_circuits import OWN
from oracles import SIGNS

LOW, HIGH = (0.62, 0.15, 0.05, 0.18), (0.88, 0.02, 0.05, 0.05)
TENTH_DIRECT, CHECKED = "double-zx:9,direct:1", "double-zx:8,double-zx+:1,direct:1"
SIZES, DRAWS, RESAMPLES = (3000, 10**4, 10**6), 41, 2000


def trials_at_the_limit(covariance, rng):
    """Return the trials at which the best estimator's trace distance is 0.01 in 99 runs of 100."""
    errors = rng.multivariate_normal(np.zeros(3), covariance, 10**6)
    distances = np.abs(errors @ SIGNS[1:] / 4).sum(axis=1) / 2
    return (np.quantile(distances, 0.99) / 0.01) ** 2


def state(rng):
    print("Pairs for trace distance 0.01, and the fidelity's width over the textbook's")
    print(f"{'':28}{'limit':>9}{'exact':>9}{'ratio':>7}{'watched':>9}{'ratio':>7}", end="")
    print("".join(f"{f'at {size:,}':>14}" for size in SIZES))
    for q in (LOW, HIGH):
        for circuits in ("double-zx", TENTH_DIRECT, "direct"):
            shares = circuit_shares(circuits)
            mix = Mix(shares, q)
            limit = pairs_of(shares) * trials_at_the_limit(textbook.covariance(shares, q, 1), rng)
            row = f"{q[0]:<6}{circuits:22}{limit:9,.0f}"
            for method in ("exact", "anytime"):
                pairs = plan(q, precision=0.01, method=method, circuits=circuits).pairs
                row += f"{pairs:9,}{pairs / limit:7.2f}"
            for size in SIZES:
                error = textbook.standard_error(shares, q, size)
                results = [estimate(mix.drawn(size, rng)) for _ in range(DRAWS)]
                row += (
                    f"{np.median([textbook.times_the_textbook(r, error) for r in results]):14.2f}"
                )
            print(row, flush=True)


def own_circuits(rng):
    """Here the information is that of the estimator's model, which the tests set against Stim."""
    print("\nThe same pairs for larger circuits")
    point = (HIGH @ SIGNS)[1:]
    for name in ("four-pair", "five-pair"):
        circuit = Catalogue.of(OWN).named(name)
        here, *beside = (
            outcome_chances(circuit, point + step, Noise()).ravel()
            for step in (0, *1e-6 * np.eye(3))
        )
        slopes = (np.array(beside) - here) / 1e-6
        covariance = np.linalg.inv((slopes / here) @ slopes.T)
        limit = circuit.pairs * trials_at_the_limit(covariance, rng)
        row = f"{HIGH[0]:<6}{name:22}{limit:9,.0f}"
        for method in ("exact", "anytime"):
            pairs = plan(HIGH, precision=0.01, method=method, circuits=name, define=OWN).pairs
            row += f"{pairs:9,}{pairs / limit:7.2f}"
        print(row, flush=True)


def measured(rng):
    sizes = (3000, 10**4, 10**5, 10**6, 10**8)
    print(f"\nThe widths of measured.input and measured.kept over the textbook's, for {CHECKED}")
    print(f"{'':28}" + "".join(f"{f'at {size:.0e}':>14}" for size in sizes))
    for q in (LOW, HIGH):
        mix, (kept, success) = Mix(circuit_shares(CHECKED), q), textbook.kept_by("double-zx", q)
        for method, declared in (("exact", CHECKED), ("anytime", CHECKED), ("exact", None)):
            row = f"{q[0]:<6}{f'{method}, declared' if declared else 'not declared':22}"
            for size in sizes:
                errors = [
                    textbook.standard_error_of_measuring(np.array(q), size / 10),
                    textbook.standard_error_of_measuring(kept, size / 10 * success),
                ]
                ratios = []
                for _ in range(DRAWS):
                    found = estimate(
                        mix.drawn(size, rng), method=method, circuits=declared
                    ).measured
                    ratios.append(
                        [*map(textbook.times_the_textbook, (found.input, found.kept), errors)]
                    )
                row += "{:9.2f}{:5.2f}".format(*np.median(ratios, axis=0))
            print(row, flush=True)


def small_samples(runs, rng):
    print("\nThe fidelity's interval after 200 trials at 0.88")
    for circuits in ("double-zx", TENTH_DIRECT):
        mix = Mix(circuit_shares(circuits), HIGH)
        results = [estimate(mix.drawn(200, rng)) for _ in range(runs)]
        widths = np.array([each.q_high[0] - each.q_low[0] for each in results])
        median, narrow = np.median(widths), np.mean(widths < 0.2)
        print(f"  {circuits:22}median {median:.3f}, under 0.2 in {narrow:.1%}")


class DoubleSelection:
    """One table of four counts."""

    name, tables = "double-zx", 1

    @staticmethod
    def chances(strength):
        return np.array([[1, strength**3, strength**2, strength**3]]) @ SIGNS / 4

    @staticmethod
    def plug_in(frequencies):
        _, z, x, p = np.moveaxis(frequencies[..., 0, :] @ SIGNS, -1, 0)
        return (1 + np.cbrt(z) + np.sqrt(x) + np.sqrt(p / np.cbrt(z))) / 4

    @staticmethod
    def data(counts):
        return Counts(**dict(zip(("both", "z_only", "x_only", "neither"), *counts, strict=True)))


class Direct:
    """For each basis, how often the pair was as the target is, and how often not."""

    name, tables = "direct", 3

    @staticmethod
    def chances(strength):
        return np.array([[1 + strength, 1 - strength]] * 3) / 2

    @staticmethod
    def plug_in(frequencies):
        return (1 + (frequencies @ [1, -1]).sum(axis=-1)) / 4

    @staticmethod
    def data(counts):
        zz, xx, yy = counts
        return Histogram.of_direct(zz=zz, xx=xx, yy=yy[::-1])


@functools.cache
def three_intervals(kind, counts):
    """Return our interval, ± 2.58 standard errors at the frequencies seen, and a bootstrap's."""
    ours, size = estimate(kind.data(counts)), sum(counts[0])
    seen = np.array(counts) / size
    steps = 1e-7 * np.eye(seen.size).reshape(-1, *seen.shape)
    slopes = (kind.plug_in(seen + steps) - kind.plug_in(seen)).reshape(seen.shape) / 1e-7
    centred = slopes - (seen * slopes).sum(axis=1, keepdims=True)
    half = textbook.Z_99 * np.sqrt((seen * centred**2).sum() / size)
    resampled = np.random.default_rng(0).multinomial(size, seen, (RESAMPLES, kind.tables)) / size
    return [
        (ours.q_low[0], ours.q_high[0]) if ours.q else (np.nan, np.nan),
        (kind.plug_in(seen) - half, kind.plug_in(seen) + half),
        np.quantile(kind.plug_in(resampled), [0.005, 0.995]),
    ]


def near_one(runs, rng):
    print(
        f"\nWerner sources: how often the fidelity is missed in {runs:,} runs, and the mean width"
    )
    print(f"{'':28}" + "".join(f"{name:>18}" for name in ("exact", "textbook", "bootstrap")))
    for kind in (DoubleSelection, Direct):
        for fidelity, trials in (
            (0.88, 3000),
            (0.99, 300),
            (0.99, 3000),
            (0.999, 300),
            (0.999, 3000),
        ):
            chances = kind.chances((werner(fidelity) @ SIGNS)[1])
            drawn = rng.multinomial(trials // kind.tables, chances, (runs, kind.tables))
            found = [three_intervals(kind, tuple(map(tuple, each.tolist()))) for each in drawn]
            low, high = np.array(found).transpose(2, 1, 0)
            missed = 1 - ((low <= fidelity) & (fidelity <= high)).mean(axis=1)
            cells = zip(missed, np.nanmean(high - low, axis=1), strict=True)
            row = "".join(f"{share:10.1%}{width:8.4f}" for share, width in cells)
            print(f"{kind.name:11}{fidelity:<7}{trials:<10,}{row}", flush=True)


if __name__ == "__main__":
    runs, rng = int(sys.argv[1]) if len(sys.argv) > 1 else 2000, np.random.default_rng(0)
    state(rng)
    measured(rng)
    small_samples(runs // 2, rng)
    near_one(runs, rng)
    own_circuits(rng)
