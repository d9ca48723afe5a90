"""Runs whose source and circuits change from trial to trial, and the truth about each trial."""

import functools
from dataclasses import dataclass

import numpy as np
from any_circuit import COLUMNS, DIRECT, bell_mixture, chances, rotated, weights_of, werner

from distimator.estimator import verdict
from distimator.storage import Selection, analyze, analyze_windows, compare, pool

SINGLES = ["single-z", "single-x", "single-y"]
PHI_MINUS = (0.04, 0.9, 0.03, 0.03)
WINDOW = 1000


def matrix_of(state):
    """A state is four weights, with a phase on Alice's qubit as a fifth number if it has one."""
    return rotated(bell_mixture(state[:4]), state[4] if state[4:] else 0, "Z")


@functools.cache
def _outcomes(name, state):
    return chances(name, [matrix_of(state)] * 3)


@dataclass
class Trials:
    """``rows`` is a table for ``analyze``, and ``fidelity`` the truth for each row."""

    rows: dict
    fidelity: np.ndarray

    def __getitem__(self, part):
        return Trials(
            {name: column[part] for name, column in self.rows.items()}, self.fidelity[part]
        )


def drawn(rng, states, which, circuits):
    """Trial t has the state ``states[which[t]]`` and the circuit named ``circuits[t]``."""
    states, circuits = [tuple(each) for each in states], np.asarray(circuits)
    which = np.broadcast_to(which, circuits.shape).astype(int)
    bits = np.zeros((len(circuits), len(COLUMNS)), np.uint8)
    for name in np.unique(circuits):
        ran = circuits == name
        for index in np.unique(which[ran]):
            chosen = np.flatnonzero(ran & (which == index))
            outcomes, chance = _outcomes(str(name), states[index])
            bits[chosen] = outcomes[rng.choice(len(chance), len(chosen), p=chance)]
    fidelities = np.array([weights_of(matrix_of(each))[0] for each in states])
    return Trials(
        dict(zip(COLUMNS, bits.T, strict=True)) | {"circuit": circuits}, fidelities[which]
    )


def with_direct(rng, size, share, others=("double-zx",), bases=DIRECT):
    """Draw circuits. ``share`` is the chance of a direct trial, for all trials or for each."""
    return np.where(rng.random(size) < share, rng.choice(bases, size), rng.choice(others, size))


def any_source(rng, size):
    """Return a name, some states, and which of them each trial has."""
    at, (first, second) = np.arange(size), rng.permutation([0.96, 0.9, 0.82, 0.74])[:2]
    levels = [werner(each) for each in np.linspace(first, second, 9)]
    edge = rng.integers(size // 4, 3 * size // 4)
    flipped = tuple(np.roll(levels[0], rng.integers(1, 4)))
    sources = {
        "steady": (levels[:1], 0),
        "step": (levels[::8], at >= edge),
        "steps": (levels[::4], 3 * at // size),
        "ramp": (levels, 9 * at // size),
        "wobble": (levels, np.rint(4 + 4 * np.sin(at * 4 * np.pi / size))),
        "flicker": (levels[::8], at // 50 % 2),
        "flip": ([levels[0], flipped], at >= edge),
        "flipped": ([flipped], 0),
        "wandering phase": ([(*levels[0], k * np.pi / 6) for k in range(12)], 12 * at // size),
    }
    name = rng.choice(list(sources))
    return name, *sources[name]


def any_schedule(rng, size):
    """Return a name, and each trial's circuit."""
    at = np.arange(size)
    others = [["double-zx"], ["double-zx"], SINGLES, ["double-zx", "double-yz"]][rng.integers(4)]
    early = at < rng.integers(size // 4, 3 * size // 4)
    by_thirds = np.array(DIRECT)[3 * at // size]
    schedules = {
        "no direct trials": with_direct(rng, size, 0, others),
        "only direct trials": with_direct(rng, size, 1),
        "even": with_direct(rng, size, rng.choice([0.1, 0.3, 0.6]), others),
        "early": with_direct(rng, size, 0.3 * early, others),
        "fewer later": with_direct(rng, size, np.where(early, 0.4, 0.08), others),
        "a block first": with_direct(rng, size, at < 3000, others),
        "bases in turn": np.where(at % 8, rng.choice(others, size), by_thirds),
        "only bases in turn": by_thirds,
        "circuits in turn": np.array(SINGLES)[3 * at // size],
    }
    name = rng.choice(list(schedules))
    return name, schedules[name]


def claims_and_truths(seed, delta, size=18_000):
    """Draw a run, and cut it in one way. Yield a label, each unconditional claim, and its truth.

    A claim is (name, low, high).
    """
    rng = np.random.default_rng(seed)
    source, states, which = any_source(rng, size)
    schedule, circuits = any_schedule(rng, size)
    trials = drawn(rng, states, which, circuits)
    whole = analyze(trials.rows, delta=delta)
    # Nothing can show a sudden flip that no direct trial meets. Results list such signs as assumed.
    flipped = circuits[trials.fidelity < 0.5]
    blind = source in ("flip", "flipped") and not all(name in flipped for name in DIRECT)
    way = rng.choice(["windows", "cut", "pool", "compare"])
    label = f"seed {seed}: {source}, {schedule}, {way}"

    def judged(result, *parts):
        if not (blind and result.assumed_positive):
            for claim in verdict(result).claims:
                if not claim.conditions and (truth := _truth(claim, result, parts)) is not None:
                    yield label, (claim.name, claim.low, claim.high), truth

    yield from judged(whole, trials)
    start, stop = np.sort(rng.choice(np.arange(2000, size - 1500, 1500), 2, replace=False)).tolist()
    if way == "windows":
        for each in analyze_windows(trials.rows, int(rng.choice([3000, 4500])), delta=delta):
            yield from judged(each.estimate, trials[each.first_id : each.last_id + 1])
    elif way == "cut":
        cut = analyze(trials.rows, delta=delta, selection=Selection(ids=(start, stop)))
        yield from judged(cut, trials[start:stop])
    elif way == "pool":
        parts = [trials[:start], trials[start:stop], trials[stop:]]
        yield from judged(pool([analyze(each.rows, delta=delta) for each in parts]), *parts)
    elif not blind:
        cuts = Selection(ids=(0, stop)), Selection(ids=(stop, size))
        sides = [analyze(trials.rows, delta=delta, selection=each) for each in cuts]
        try:
            found = compare(*sides)
        except ValueError:
            return
        if not found.conditions:
            parts = zip(found.claims, sides, (trials[:stop], trials[stop:]), strict=True)
            a, b = (_truth(claim, result, [part]) for claim, result, part in parts)
            yield label, ("difference", found.low, found.high), b - a


def _truth(claim, result, parts):
    fidelity = np.concatenate([each.fidelity for each in parts])
    if claim.name == "since_change":
        return fidelity[-result.since_change.triplets :].mean()
    if (
        claim.name == "average"
        and result.average.trials < len(fidelity)
        and result.average.window > 1
    ):
        whole_windows = [each.fidelity[: len(each.fidelity) // WINDOW * WINDOW] for each in parts]
        return np.concatenate(whole_windows).mean()
    return fidelity.mean() if claim.name in ("state", "average", "measured_input") else None
