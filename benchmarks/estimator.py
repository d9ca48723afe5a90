"""Milliseconds for an estimate, beside method paper and a grid search of three binomial tests.

Run: python benchmarks/estimator.py. Each is the median over nine count tables of the least
processor time in three tries. With --sweep it tries every table of up to 20 trials instead.
"""

import functools
import itertools
import json
import platform
import sys
import time
import timeit
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import special

from distimator.estimator import Counts, Histogram, Noise, OnlineEstimator, circuit_shares, estimate
from distimator.sim_backend import Source

SIZES = (10, 10**3, 10**6, 10**9, 10**12)
Q, ON_BOUNDARY = (0.88, 0.02, 0.05, 0.05), (0.9, 0.06, 0.04, 0)
NODE = {"cnot_depolarizing": 0.01, "readout_z": [0.95, 0.995], "readout_x": [0.94, 0.99]}
UNCERTAIN_NODE = NODE | {"cnot_depolarizing": [0.005, 0.015], "readout_z": [[0.94, 0.96], 0.995]}
CHECKED = "double-zx:8,double-zx+:1,direct:1"
HERALDS = ["phi+", "phi-", "psi+", "psi-"]
CASES = {
    "exact": (Q, "exact", None, "double-zx"),
    "anytime": (Q, "anytime", None, "double-zx"),
    "exact, a zero weight": (ON_BOUNDARY, "exact", None, "double-zx"),
    "exact, noise": (Q, "exact", NODE, "double-zx"),
    "exact, noise intervals": (Q, "exact", UNCERTAIN_NODE, "double-zx"),
    "exact, a tenth direct": (Q, "exact", None, "double-zx:9,direct:1"),
    "anytime, single": (Q, "anytime", None, "single"),
    "anytime, a checked mix": (Q, "anytime", None, CHECKED),
    "paper": (Q, "paper", None, "double-zx"),
}


def counts_of(cells):
    return Counts(**dict(zip(("both", "z_only", "x_only", "neither"), cells, strict=True)))


def grid_search(counts, points=40):
    """Return the largest trace distance on a grid. It is no bound: a grid can only fall short."""
    axes, agreeing = [], counts.both + counts.z_only
    for k, n in (
        (agreeing, counts.triplets),
        (counts.both, agreeing),
        (counts.x_only, counts.triplets - agreeing),
    ):
        centre = (k + 1) / (n + 2)
        reach = 5 * np.sqrt(centre * (1 - centre) / (n + 1))
        p = np.linspace(max(centre - reach, 1e-9), min(centre + reach, 1 - 1e-9), points)
        tails = special.betainc(k, n - k + 1, p) if k else 1, special.betaincc(k + 1, n - k, p)
        axes.append((p, special.ndtri(np.fmin(np.fmin(*tails), 0.5)) ** 2))
    positions, scores = (np.meshgrid(*each) for each in zip(*axes, strict=True))
    t, u, v = (each[sum(scores) <= special.chdtri(3, 0.01)] for each in positions)
    with np.errstate(all="ignore"):
        a, same, other = np.cbrt(2 * t - 1), t * (2 * u - 1), (1 - t) * (2 * v - 1)
        b, c = np.sqrt(same + other), np.sqrt((same - other) / a)
    q = np.array([1 + a + b + c, 1 + a - b - c, 1 - a + b - c, 1 - a - b + c]).T / 4
    q = q[(q >= 0).all(axis=1)]
    return np.abs(q - q.mean(axis=0)).sum(axis=1).max() / 2 if len(q) else 1.0


def median_ms(function, mix, size, **options):
    rng, times = np.random.default_rng(0), []
    for _ in range(9):
        work = functools.partial(function, mix.drawn(size, rng), **options)
        times.append(min(timeit.repeat(work, timer=time.process_time, repeat=3, number=1)))
    return 1000 * np.median(times)


def timings():
    from any_circuit import Mix

    print(f"Python {platform.python_version()} on {platform.machine()}; ms for an estimate")
    print(f"{'trials':28}" + "".join(f"{size:8.0e}" for size in SIZES))
    for name, (q, method, node, circuits) in CASES.items():
        noise = Noise.from_dict({"alice": node, "bob": node})
        mix = Mix(circuit_shares(circuits), q, node and {"alice": NODE, "bob": NODE})
        options = {"method": method, "noise": noise, "circuits": circuits}
        row = [median_ms(estimate, mix, n, **options) for n in SIZES]
        print(f"{name:28}" + "".join(f"{ms:8.1f}" for ms in row), flush=True)
    mix = Mix({"double-zx": 1}, Q)
    row = [median_ms(lambda each: grid_search(each.counts), mix, size) for size in SIZES]
    print(f"{'40³ grid, epsilon only':28}" + "".join(f"{ms:8.1f}" for ms in row))


def own_circuits():
    """The same for five pairs, with the circuit of the paper beside it."""
    from lab_circuits import OWN, simulated_rows

    readouts = {f"readout_{bit}": [[0.94, 0.96], 0.995] for bit in ("z", "x", "m2", "m3", "kept")}
    noisy = {side: readouts | {"gate_error": 0.002} for side in ("alice", "bob")}
    sizes = (10**3, 10**4, 10**6)
    print(f"{'trials':52}" + "".join(f"{size:8.0e}" for size in sizes))
    for name, circuits, method, settings in (
        ("exact", "double-zx", "exact", {}),
        ("exact", "five-pair", "exact", {}),
        ("anytime", "five-pair", "anytime", {}),
        ("anytime, checked", "five-pair:8,five-pair+:1,direct:1", "anytime", {}),
        ("exact, noise intervals", "five-pair", "exact", {"noise": noisy}),
        (
            "exact, those and four heralds",
            "five-pair",
            "exact",
            {"noise": noisy, "heralds": HERALDS},
        ),
    ):
        source = Source(q=Q, circuits=circuits, define=OWN, **settings)
        noise, row = Noise.from_dict(settings.get("noise")), []
        for size in sizes:
            histogram = Histogram.of(**simulated_rows(source, size), define=OWN)
            options = {"method": method, "noise": noise, "circuits": circuits}
            work = functools.partial(estimate, histogram, **options)
            row.append(1000 * np.median(timeit.repeat(work, timer=time.process_time, number=1)))
        label = f"{circuits.partition(':')[0]}, {name}"
        print(f"{label:52}" + "".join(f"{ms:8.1f}" for ms in row), flush=True)


def calibrations(trials=100_000):
    """The seconds for one estimate of a night that was calibrated so many times."""
    for count, has_waits in itertools.product((1, 12, 50, 200), (False, True)):
        waits = {"t2_s": 1.0, "wait_s": [{"column": "wait"}] * 2 + [0]} if has_waits else {}
        noise = Noise.from_dict(
            [
                {
                    "from_id": k * trials // count,
                    "alice": {"readout_z": [0.95 - k / 1e4, 1], **waits},
                }
                for k in range(count)
            ]
        )
        source = Source(noise=noise, draws={"wait": "exponential:0.12"})
        alice, bob = (source.sample(side, 0, trials) for side in ("alice", "bob"))
        online = OnlineEstimator(noise=noise)
        bits = {"alice_z": alice["z"], "alice_x": alice["x"], "bob_z": bob["z"], "bob_x": bob["x"]}
        online.update(**bits, id=np.arange(trials), own={"wait": alice["wait"]})
        work = functools.partial(online.tally().estimate, noise=noise)
        seconds = timeit.timeit(work, timer=time.process_time, number=1)
        print(f"{count} calibrations{', with waits' * has_waits}: {seconds:.2f} s", flush=True)


def sweep():
    warnings.simplefilter("error")
    tables = [cells for cells in itertools.product(range(21), repeat=4) if sum(cells) <= 20]
    for method in ("paper", "exact", "anytime"):
        statuses = Counter()
        for cells in tables:
            result = estimate(counts_of(cells), method=method)
            json.dumps(result.to_dict(), allow_nan=False)
            statuses[result.status] += 1
            if result.q and method != "paper":
                steps = np.diff([[0] * 4, result.q_low, result.q, result.q_high, [1] * 4], axis=0)
                if steps.min() < 0 or abs(sum(result.q) - 1) > 1e-9:
                    raise SystemExit(f"{cells} gives no physical state by {method}: {result}")
        print(f"{method}: {len(tables):,} tables, {dict(statuses)}", flush=True)


if __name__ == "__main__":
    if "--sweep" in sys.argv:
        sweep()
    else:
        sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
        timings()
        own_circuits()
        calibrations()
