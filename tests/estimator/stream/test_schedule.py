"""Whether the circuits were spread evenly through a run."""

import numpy as np
import pytest
from any_circuit import COLUMNS

from distimator.estimator import OnlineEstimator, circuit_number

N = 50_021
AT = np.arange(N)
DIRECT = np.array([circuit_number(f"direct-{basis}") for basis in "zxy"])
KEPT = np.array([circuit_number(f"double-zx+{basis}") for basis in "zxy"])


def uneven(circuits, batch=N):
    online = OnlineEstimator()
    for start in range(0, len(circuits), batch):
        part = circuits[start : start + batch]
        online.update(**dict.fromkeys(COLUMNS, np.arange(len(part)) % 2), circuit=part)
        online.tally()
    return online.tally().in_blocks


def some(rng, share, circuits, rest=0):
    return np.where(rng.random(N) < share, rng.choice(circuits, N), rest)


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        (lambda rng: np.where(AT % 10, 0, DIRECT[AT // 10 % 3]), set()),
        (lambda rng: np.where(AT % 64, 0, DIRECT[3 * AT // N]), {"input"}),
        (lambda rng: np.where(AT % 64, 0, DIRECT[AT // 1000 % 3]), {"input"}),
        (lambda rng: DIRECT[AT // 48 % 3], {"input"}),
        (
            lambda rng: some(rng, np.where(AT < 0.7 * N, 0.1, 0.13), DIRECT),
            {"input", "distillations"},
        ),
        (lambda rng: some(rng, AT >= N - 20, DIRECT), {"input", "distillations"}),
        (lambda rng: some(rng, 0.1, DIRECT, some(rng, 0.2 * (AT < N / 2), KEPT)), {"kept"}),
        (lambda rng: some(rng, 0.1, DIRECT, np.where(AT < N / 3, 0, 2)), {"distillations"}),
    ],
)
def test_each_kind_of_unevenness_is_named_however_the_stream_is_cut(schedule, expected):
    circuits = schedule(np.random.default_rng(0))
    assert set(uneven(circuits)) == set(uneven(circuits, 3001)) == expected


def test_circuits_drawn_at_random_seldom_look_uneven():
    rng = np.random.default_rng(0)
    shares = rng.choice([0.001, 0.02, 0.1, 0.5, 1], 100)
    runs = [some(rng, each, DIRECT, some(rng, 0.1, KEPT))[: rng.integers(N)] for each in shares]
    assert sum(bool(uneven(each)) for each in runs) <= 1
