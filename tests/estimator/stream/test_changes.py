import numpy as np
import pytest
from sampled import GOOD, joined, sampled

from distimator.estimator import Noise, OnlineEstimator, Tally, inputs_of

LOST = (0.45, 0.45, 0.05, 0.05)


def stream(*stretches, seed=0, noise=None):
    starts = np.cumsum([seed * 10**6, *(size for size, _ in stretches)]).tolist()
    parts = zip(stretches, starts, strict=False)
    return joined(*(sampled(size, q, start=start, noise=noise) for (size, q), start in parts))


def followed(columns, batch=10**9, **options):
    online = OnlineEstimator(**options)
    for start in range(0, len(columns["id"]), batch):
        online.update(**inputs_of({k: v[start : start + batch] for k, v in columns.items()}))
        online.catch_up()
    return online


@pytest.mark.parametrize("seed", range(5))
def test_a_lost_lock_is_told_as_a_fall_from_its_first_few_trials(seed):
    (alarm,) = followed(stream((3000, GOOD), (200, LOST), seed=seed)).changes()
    assert "the fidelity fell from about 0.8" in alarm.message
    assert "(from only" in alarm.message
    assert alarm.after < 0.75


def test_a_change_of_the_errors_alone_is_given_no_direction():
    (alarm,) = followed(stream((5000, GOOD), (5000, (0.88, 0, 0.12, 0)))).changes()
    assert "no clear rise or fall" in alarm.message
    assert (alarm.before, alarm.after) == pytest.approx((0.88, 0.88), abs=0.015)


def test_a_side_that_is_void_has_no_number():
    (alarm,) = followed(stream((3000, GOOD), (3000, (0.05, 0.05, 0.88, 0.02)))).changes()
    assert (alarm.after, "before, and unknown after" in alarm.message) == (None, True)


def test_the_fidelities_have_the_noise_undone():
    noise = Noise.from_dict({side: {"readout_z": [0.95, 0.95]} for side in ("alice", "bob")})
    columns = stream((20_000, GOOD), (20_000, (0.76, 0.08, 0.08, 0.08)), noise=noise)
    (alarm,) = followed(columns, noise=noise).changes()
    assert (alarm.before, alarm.after) == pytest.approx((0.88, 0.76), abs=0.015)


@pytest.mark.parametrize("switches", [2, 50])
def test_the_changes_are_the_same_however_the_stream_is_cut(switches):
    columns = stream(*[(1500, LOST if k % 2 else GOOD) for k in range(switches + 1)])
    whole, in_pieces = followed(columns), followed(columns, batch=777)
    tally = whole.tally()
    assert tally == in_pieces.tally() == Tally.from_dict(tally.to_dict())
    assert tally.changes >= switches
    newest = {"after": tally.trials - 3100}
    assert whole.changes(**newest) == in_pieces.changes(**newest)
    assert ["fell" in each.message for each in whole.changes(**newest)] == [True, False]
    assert tally.changed_at == pytest.approx(1500 * switches, abs=64)
