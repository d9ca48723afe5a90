"""Trials that differ in their waits or their calibration, drawn from the oracle of waiting.py."""

import numpy as np
from any_circuit import COLUMNS, pairs_of
from waiting import mean_truth

from distimator.estimator import Noise, OnlineEstimator

WAIT = {"column": "wait"}
LOPSIDED = (0.86, 0.07, 0.045, 0.025)


def memory(*, t2_s=1.0, **more):
    """Both nodes' settings, where every pair but a trial's last waits for the column ``wait``."""
    return {side: {"t2_s": t2_s, "wait_s": [WAIT, WAIT, 0], **more} for side in ("alice", "bob")}


def truth_of(name, state, noise, waits=0.0, frame=0):
    own = [*[waits] * (pairs_of(name) - 1), 0]
    return mean_truth(name, state, noise, {"alice": own, "bob": own}, frame)


class Trials:
    """Each trial has one of a few circuits, waits and frames, all equally likely."""

    def __init__(self, names, state, noise, waits=(0.0,), frames=(0,)):
        self._kinds = [(n, w, f) for n in names for w in waits for f in frames]
        chances = [truth_of(n, state, noise, w, f).chances for n, w, f in self._kinds]
        self._chances = np.maximum(np.ravel(chances), 0) / np.maximum(chances, 0).sum()

    def rows(self, count, rng, start=0):
        """Return the arguments of ``OnlineEstimator.update``."""
        kind, outcome = np.divmod(rng.choice(len(self._chances), count, p=self._chances), 64)
        circuit, wait, frame = (np.array(each)[kind] for each in zip(*self._kinds, strict=True))
        bits = {name: outcome >> (5 - place) & 1 for place, name in enumerate(COLUMNS)}
        ids = np.arange(start, start + count)
        return bits | {"circuit": circuit, "frame": frame, "id": ids, "own": {"wait": wait}}


def part(rows, which):
    own = {name: column[which] for name, column in rows["own"].items()}
    return {name: own if name == "own" else column[which] for name, column in rows.items()}


def as_table(*batches):
    """Return batches as one mapping of columns, as ``analyze`` takes it."""
    flat = [{**rows, **rows["own"]} for rows in batches]
    return {n: np.concatenate([each[n] for each in flat]) for n in flat[0] if n != "own"}


def streamed(noise, *batches, **options):
    online = OnlineEstimator(noise=Noise.from_dict(noise), **options)
    for rows in batches:
        online.update(**rows)
    return online.tally()


def estimated(noise, *batches, **options):
    return streamed(noise, *batches).estimate(noise=Noise.from_dict(noise), **options)


def codes(result):
    return {each.code for each in (*result.warnings, *result.notes)}


def width(state):
    return state.q_high[0] - state.q_low[0]
