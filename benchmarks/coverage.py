"""How often each bound misses the truth, beside the share of runs that it may miss.

Run: python benchmarks/coverage.py [RUNS [WORD]], for the cases whose names have that word. The
default, 1,000 runs of each, takes minutes. It fails if a bound misses too often; twice the allowed
rate would all but always do so.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import stats

from distimator.estimator import Noise, OnlineEstimator
from distimator.sim_backend import Source

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from lab_circuits import OWN, simulated_rows

DELTA, TRIALS, LOOKS = 0.1, 20_000, (5000, 10_000, 20_000)
READOUT = {"readout_z": [0.95, 0.995], "readout_x": [0.95, 0.995]}
Q, POOR = [0.88, 0.02, 0.05, 0.05], [0.7, 0.1, 0.1, 0.1]
MIX = "double-zx:9,direct:1"
TURN = np.kron([[np.cos(0.2), -1j * np.sin(0.2)], [-1j * np.sin(0.2), np.cos(0.2)]], np.eye(2))
PHI = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
ROTATED = TURN @ (0.93 * PHI + 0.07 * np.eye(4) / 4) @ TURN.conj().T
WAITING = {"t2_s": 1.0, "wait_s": [{"column": "wait"}, {"column": "wait"}, 0]}
WAITS = {"q": Q, "noise": {"alice": WAITING, "bob": WAITING}, "draws": {"wait": "exponential:0.12"}}
NIGHT = [{"from_id": 5000 * k, "alice": {"readout_z": [0.95 - 0.02 * k, 0.995]}} for k in range(4)]
FIVE_PAIRS = {"q": Q, "circuits": "five-pair", "define": OWN}
CASES = {
    "double-zx, exact": ({"q": Q}, "exact"),
    "double-zx, anytime": ({"q": Q}, "anytime"),
    "rotated source, asymmetric readout": (
        {"density_matrix": ROTATED, "noise": {"alice": READOUT, "bob": READOUT}},
        "exact",
    ),
    "a mix, negative correlations": (
        {"q": [0.1, 0.7, 0, 0.2], "circuits": "single:9,direct:1"},
        "exact",
    ),
    "a ramp, measured": (
        {"q": Q, "changes": [{"start": 0, "end": TRIALS, "q": POOR}], "circuits": "direct"},
        "measured",
    ),
    "a ramp, measured with declared chances": (
        {"q": Q, "changes": [{"start": 0, "end": TRIALS, "q": POOR}], "circuits": MIX},
        "declared",
    ),
    "a declared mix, anytime": ({"q": Q, "circuits": MIX}, "anytime"),
    "a step, average": ({"q": Q, "changes": [{"start": TRIALS // 2, "q": POOR}]}, "average"),
    "waits, exact": (WAITS, "exact"),
    "waits, anytime": (WAITS, "anytime"),
    "waits and a step, average": (WAITS | {"changes": [{"start": 8000, "q": POOR}]}, "average"),
    "four calibrations, exact": ({"q": Q, "noise": NIGHT}, "exact"),
    "four calibrations, anytime": ({"q": Q, "noise": NIGHT}, "anytime"),
    "four-pair, exact": ({"q": Q, "circuits": "four-pair", "define": OWN}, "exact"),
    "five-pair, exact": (FIVE_PAIRS, "exact"),
    "five-pair, anytime": (FIVE_PAIRS, "anytime"),
    "five-pair, rotated source, asymmetric readout": (
        {**FIVE_PAIRS, "q": None, "density_matrix": ROTATED, "noise": {"alice": READOUT}},
        "exact",
    ),
    "cz, ms and a bit check, exact": (
        {"q": Q, "circuits": "cz,ms,single-z", "define": OWN},
        "exact",
    ),
}


def columns(source, start, count):
    own = {}
    if source.own_columns["alice"]:
        own["wait"] = source.sample("alice", start, count)["wait"]
    return simulated_rows(source, count, start) | {
        "own": own,
        "id": np.arange(start, start + count),
    }


def missed(source, noise, kind):
    """Whether a run's bound ever missed. A bound that may be watched is looked at three times."""
    online, seen = OnlineEstimator(noise=noise, define=source.catalogue), 0
    for look in LOOKS[-1:] if kind == "exact" else LOOKS:
        online.update(**columns(source, seen, look - seen))
        seen, q = look, np.array(source.mean_q(0, look))
        result = online.tally().estimate(
            method="exact" if kind == "exact" else "anytime",
            delta=DELTA,
            noise=noise,
            circuits=None if kind == "measured" else source.circuits,
        )
        state = result.measured.input if kind in ("measured", "declared") else result
        if kind == "average":
            held = result.average is None or result.average.low <= q[0] <= result.average.high
        else:
            held = state is not None and state.q is not None
            held = held and np.abs(q - state.q).sum() / 2 <= state.epsilon
            held = held and np.allclose(
                np.clip(q, state.q_low, state.q_high), q, rtol=0, atol=1e-12
            )
        if not held:
            return True
    return False


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    most, failed = stats.binom.isf(1e-4, runs, DELTA), False
    print(f"Runs that missed, of {runs:,}, at delta {DELTA}; over {most:.0f} fails")
    for name, (settings, kind) in CASES.items():
        if not all(word in name for word in sys.argv[2:]):
            continue
        noise = Noise.from_dict(settings.get("noise"))
        misses = sum(missed(Source(**settings, seed=seed), noise, kind) for seed in range(runs))
        print(f"  {name:48}{misses:6}", flush=True)
        failed |= misses > most
    sys.exit(int(failed))
