"""How often the alarms ring on a steady source, how soon they find a change, and what is left.

Run: python benchmarks/alarms.py [RUNS]. The default, 1,000 runs of each case, takes minutes.
"""

import sys
from collections import Counter

import numpy as np

from distimator.estimator import Noise, OnlineEstimator
from distimator.sim_backend import Source

STEADY_TRIPLETS = 10**6
STEP_AT, STEP_FOLLOWED_FOR = 10**4, 10**4
BIASED = {"readout_z": [0.93, 0.99], "readout_x": [0.94, 0.99], "cnot_depolarizing": 0.02}


def werner(fidelity):
    return [fidelity, *[(1 - fidelity) / 3] * 3]


STEADY = {
    "(0.62, 0.15, 0.05, 0.18)": {"q": [0.62, 0.15, 0.05, 0.18]},
    "(0.88, 0.02, 0.05, 0.05)": {"q": [0.88, 0.02, 0.05, 0.05]},
    "Werner 0.99": {"q": werner(0.99)},
    "Werner 0.55": {"q": werner(0.55)},
    "Werner 0.88, noise, heralds": {
        "q": werner(0.88),
        "noise": {"alice": BIASED, "bob": BIASED},
        "heralds": ["psi+", "psi-"],
    },
    "Werner 0.88, a mix": {"q": werner(0.88), "circuits": "double-zx:8,double-zx+:1,direct:1"},
    "Werner 0.75, single, direct": {"q": werner(0.75), "circuits": "single:9,direct:1"},
}


def watch(source, start, count, noise=None):
    rows = {side: source.sample(side, start, count) for side in ("alice", "bob")}
    bits = {f"{side}_{bit}": rows[side].get(bit) for side in rows for bit in ("z", "x", "kept")}
    online = OnlineEstimator(noise=noise)
    online.update(**bits, frame=rows["bob"]["frame"], circuit=rows["bob"].get("circuit"))
    return online


def false_alarms(runs):
    print(f"Runs of {STEADY_TRIPLETS:,} steady triplets with any alarm, out of {runs:,}")
    for seed, (name, settings) in enumerate(STEADY.items()):
        source, codes, alarmed = Source(**settings, seed=seed), Counter(), 0
        noise = Noise.from_dict(settings.get("noise"))
        for run in range(runs):
            online = watch(source, run * STEADY_TRIPLETS, STEADY_TRIPLETS, noise)
            alarms = online.tally().estimate(noise=noise).warnings
            codes.update(alarm.code for alarm in alarms)
            alarmed += bool(alarms)
        print(f"  {name:30}{alarmed / runs:7.2%}  {dict(codes)}", flush=True)


def step(runs):
    delays, misplacements, misses = [], [], 0
    changes = [{"start": STEP_AT, "q": werner(0.80)}]
    for seed in range(runs):
        source = Source(q=werner(0.88), changes=changes, seed=seed)
        tally = watch(source, 0, STEP_AT + STEP_FOLLOWED_FOR).tally()
        noticed = [alarm.triplet for alarm in tally.alarms if alarm.code == "drift"]
        delays.append(noticed[0] - STEP_AT if noticed and noticed[0] > STEP_AT else np.inf)
        if since := tally.estimate().since_change:
            misplacements.append(abs(tally.before_change.triplets - STEP_AT))
            misses += np.abs(np.subtract(since.q, werner(0.80))).sum() / 2 > since.epsilon
    median, slow = np.quantile(delays, [0.5, 0.9], method="higher")
    print(f"Werner step from 0.88 to 0.80 after {STEP_AT:,} triplets, {runs:,} runs")
    print(f"  delay: median {median:.0f}, 90% within {slow:.0f}; {np.isinf(delays).sum()} missed")
    print(f"  change placed within a median of {np.median(misplacements):.0f} triplets")
    print(f"  the bound since the change failed in {misses} runs")


def average(runs):
    """The width of the mean fidelity, and how soon a sag that is relocked is noticed."""
    at, turns = 10**5, [(k * 1000, 0.85 + 0.04 * np.sin(k * np.pi / 10)) for k in range(1, 20)]
    sources = {
        "steady at 0.88": {"q": werner(0.88)},
        "0.85, wobbling by 0.04 every 20,000": {
            "q": werner(0.85),
            "changes": [{"start": start, "q": werner(f)} for start, f in turns],
            "repeat_every": 20_000,
        },
        "0.95, then 0.65": {"q": werner(0.95), "changes": [{"start": at // 2, "q": werner(0.65)}]},
    }
    print(f"Whole width of the mean fidelity after {at:,} triplets, median and widest of {runs:,}")
    for name, settings in sources.items():
        tallies = (watch(Source(**settings, seed=seed), 0, at).tally() for seed in range(runs))
        widths = [(mean := each.estimate().average).high - mean.low for each in tallies]
        print(f"  {name:38}{np.median(widths):8.4f}{max(widths):8.4f}", flush=True)
    sag = Source(
        q=werner(0.92), changes=[{"start": 0, "end": 50, "q": werner(0.62)}], repeat_every=50
    )
    alarms = [watch(sag, run * at, at // 5).tally().alarms for run in range(runs)]
    raised = [next((a.triplet for a in each if a.code == "unsteady"), np.inf) for each in alarms]
    print(f"A sag to 0.62 every 50 triplets: unsteady after a median of {np.median(raised):,.0f}")


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    step(runs)
    average(runs // 10)
    false_alarms(runs)
