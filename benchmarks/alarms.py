"""How often the alarms ring on a steady source, how soon they find a change, and what is left.

Run: python benchmarks/alarms.py [RUNS]. The default, 1,000 runs of each case, takes minutes.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

from distimator.estimator import Noise, OnlineEstimator
from distimator.sim_backend import Source

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from lab_circuits import OWN, simulated_rows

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


NIGHT = 50_000
WAITING = {"t1_s": 2.0, "t2_s": 1.0, "wait_s": [{"column": "wait"}, {"column": "wait"}, 0]}
KINDS = ("geometric:1.05", "geometric:3", "geometric:300", "exponential:1", "uniform:0:1")


def sagging(steps):
    """Return a night's settings, in which every F0 falls from 0.95 to 0.88."""
    entries = []
    for step, f0 in enumerate(np.linspace(0.95, 0.88, steps).tolist()):
        node = {"readout_z": [f0, 0.995], "readout_x": [f0, 0.995]}
        entries.append({"from_id": step * NIGHT // steps, "alice": node, "bob": node})
    return entries


NIGHTS = {
    "one column": {"draws": {"a": "exponential:1"}},
    "16 columns and heralds": {
        "draws": {f"c{k}": KINDS[k % len(KINDS)] for k in range(16)},
        "heralds": ["psi+", "psi-"],
    },
    "a column, Werner 0.999": {"draws": {"a": "geometric:3"}, "q": werner(0.999)},
    "waits, a mix": {
        "draws": {"wait": "exponential:0.12"},
        "noise": {"alice": WAITING, "bob": WAITING},
        "circuits": "double-zx:9,direct:1",
    },
    "12 calibrations": {"noise": sagging(12)},
    "five-pair, a mix, heralds": {
        "circuits": "five-pair:8,five-pair+:1,direct:1",
        "define": OWN,
        "heralds": ["psi+", "psi-"],
    },
    "tomography, a phase, heralds": {
        "circuits": "tomography",
        "phase_rad": 0.6,
        "heralds": ["psi+", "psi-"],
        "noise": {"alice": BIASED, "bob": BIASED},
    },
    "epl, a mix, unlocked": {
        "circuits": "epl+:4,direct:1",
        "single_click": 0.25,
        "coherence": 0.85,
        "common_phase_rad": 10,
    },
}


def source_columns(source):
    return [each.removesuffix(":int") for each in source.own_columns["alice"]]


def watch(source, start, count, noise=None, target="phi+"):
    online = OnlineEstimator(noise=noise, define=source.catalogue, target=target)
    names = source_columns(source)
    rows = source.sample("alice", start, count) if names else {}
    own = {name: rows[name] for name in names}
    online.update(
        **simulated_rows(source, count, start), id=np.arange(start, start + count), own=own
    )
    return online


def false_alarms(runs):
    print(f"Runs of {STEADY_TRIPLETS:,} steady trials with any alarm, out of {runs:,}")
    for seed, (name, settings) in enumerate(STEADY.items()):
        source, codes, alarmed = Source(**settings, seed=seed), Counter(), 0
        noise = Noise.from_dict(settings.get("noise"))
        for run in range(runs):
            online = watch(source, run * STEADY_TRIPLETS, STEADY_TRIPLETS, noise)
            alarms = online.tally().estimate(noise=noise).warnings
            codes.update(alarm.code for alarm in alarms)
            alarmed += bool(alarms)
        print(f"  {name:30}{alarmed / runs:7.2%}  {dict(codes)}", flush=True)


def nights(runs):
    print(f"Nights of {NIGHT:,} steady trials with any alarm, out of {runs:,}")
    for name, settings in NIGHTS.items():
        noise, codes, alarmed = Noise.from_dict(settings.get("noise")), Counter(), 0
        for seed in range(runs):
            target = "psi+" if "single_click" in settings else "phi+"
            alarms = watch(Source(**settings, seed=seed), 0, NIGHT, noise, target).tally().alarms
            codes.update(alarm.code for alarm in alarms)
            alarmed += bool(alarms)
        print(f"  {name:30}{alarmed / runs:7.2%}  {dict(codes)}", flush=True)


def unannounced(runs):
    """How soon a readout that sags, and heralds of two fidelities, are noticed."""
    sources = (Source(q=werner(0.85), noise=sagging(25), seed=seed) for seed in range(runs))
    found = {"readout_drift": [watch(each, 0, NIGHT).tally().alarms for each in sources]}
    found["depends_on_column"] = [two_heralds(seed).tally().alarms for seed in range(runs)]
    for code, alarms in found.items():
        raised = [next((a.triplet for a in each if a.code == code), np.inf) for each in alarms]
        print(
            f"{code}: after a median of {np.median(raised):,.0f} trials; "
            f"{np.isinf(raised).sum()} of {runs:,} missed"
        )


def two_heralds(seed, count=5000):
    sources = {"psi+": 0.9, "psi-": 0.8}
    pick, columns = np.random.default_rng(seed).integers(2, size=count), []
    for herald, fidelity in sources.items():
        source = Source(q=werner(fidelity), heralds=[herald], seed=seed)
        rows = {side: source.sample(side, 0, count) for side in ("alice", "bob")}
        bits = {f"{side}_{bit}": rows[side][bit] for side in rows for bit in "zx"}
        columns.append(bits | {"frame": rows["bob"]["frame"]})
    online = OnlineEstimator()
    online.update(
        **{name: np.choose(pick, [each[name] for each in columns]) for name in columns[0]}
    )
    return online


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
    print(f"Werner step from 0.88 to 0.80 after {STEP_AT:,} trials, {runs:,} runs")
    print(f"  delay: median {median:.0f}, 90% within {slow:.0f}; {np.isinf(delays).sum()} missed")
    print(f"  change placed within a median of {np.median(misplacements):.0f} trials")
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
    print(f"Whole width of the mean fidelity after {at:,} trials, median and widest of {runs:,}")
    for name, settings in sources.items():
        tallies = (watch(Source(**settings, seed=seed), 0, at).tally() for seed in range(runs))
        widths = [(mean := each.estimate().average).high - mean.low for each in tallies]
        print(f"  {name:38}{np.median(widths):8.4f}{max(widths):8.4f}", flush=True)
    sag = Source(
        q=werner(0.92), changes=[{"start": 0, "end": 50, "q": werner(0.62)}], repeat_every=50
    )
    alarms = [watch(sag, run * at, at // 5).tally().alarms for run in range(runs)]
    raised = [next((a.triplet for a in each if a.code == "unsteady"), np.inf) for each in alarms]
    print(f"A sag to 0.62 every 50 trials: unsteady after a median of {np.median(raised):,.0f}")


if __name__ == "__main__":
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    step(runs)
    average(runs // 10)
    unannounced(runs // 5)
    nights(runs)
    false_alarms(runs)
