"""A list of calibrations gives one estimate, and a readout may be given as its counts."""

import numpy as np
import pytest
from any_circuit import Mix, covers
from scipy import stats
from varying import LOPSIDED, Trials, codes, estimated, memory, part, streamed, truth_of, width

from distimator.core import InputError
from distimator.estimator import Noise, OnlineEstimator, StopRule, Tally, estimate, pool_results
from distimator.estimator.bounds.calibrations import Allotment
from distimator.estimator.results.quantities import evidence_of


def readout(f0, f1=0.995):
    return {"alice": {"readout_z": [f0, f1], "readout_x": [f0, f1]}}


EVENING, MORNING = readout(0.95), readout(0.88)
NIGHT = [EVENING, {"from_id": 20_000, **MORNING}]


@pytest.fixture(scope="module")
def night():
    rng = np.random.default_rng(0)
    evening, morning = (Trials(["double-zx"], LOPSIDED, each) for each in (EVENING, MORNING))
    return evening.rows(20_000, rng), morning.rows(20_000, rng, start=20_000)


@pytest.mark.parametrize("method", ["exact", "anytime"])
def test_a_list_gives_one_estimate_for_the_night(method, night):
    result = estimated(NIGHT, *night, method=method)
    assert (result.status, result.warnings) == ("ok", ())
    assert covers(result, LOPSIDED)
    assert result.average.low < LOPSIDED[0] < result.average.high
    assert width(result) < 0.85 * width(estimated(EVENING, night[0], method=method))
    both = [truth_of("double-zx", LOPSIDED, each) for each in (EVENING, MORNING)]
    kept = sum(each.success * each.kept for each in both) / sum(each.success for each in both)
    assert covers(result.distilled, kept)
    assert not covers(estimated(EVENING, *night, method=method), LOPSIDED)


def test_a_calibration_that_comes_during_the_run_gives_the_tally_of_the_list(night):
    online = OnlineEstimator(noise=Noise.from_dict(EVENING))
    online.update(**night[0])
    online.calibrate(Noise.from_dict(NIGHT))
    online.update(**night[1])
    assert online.tally() == streamed(NIGHT, *night)
    assert Tally.from_dict(online.tally().to_dict()) == online.tally()


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("later", [MORNING, [EVENING, {"from_id": 19_999, **MORNING}]])
def test_no_calibration_reaches_back_to_trials_that_are_counted(later, ids, night):
    online = OnlineEstimator(noise=Noise.from_dict(EVENING))
    online.update(**night[0] | ({} if ids else {"id": None}))
    with pytest.raises(InputError, match="at least 20,000"):
        online.calibrate(Noise.from_dict(later))


def test_a_trial_takes_its_calibration_by_its_id_and_not_by_its_place(night):
    swapped = streamed(NIGHT, *night[::-1])
    assert swapped.stratified.whole == streamed(NIGHT, *night).stratified.whole
    with pytest.raises(InputError, match="needs each trial's `id`"):
        streamed(NIGHT, night[0] | {"id": None})


def test_a_wrong_calibration_in_the_list_is_noticed(night):
    result = estimated([EVENING, {"from_id": 20_000, **readout(0.97)}], *night)
    assert "drift" in codes(result)
    assert result.status != "ok"


@pytest.mark.parametrize("method", ["exact", "anytime"])
def test_a_vague_calibration_costs_only_its_own_trials(method, night):
    vague = [EVENING, {"from_id": 20_000, **readout([0.8, 0.96])}]
    result = estimated(vague, *night, method=method)
    assert covers(result, LOPSIDED)
    assert width(result) < 1.4 * width(estimated(EVENING, night[0], method=method))


def test_a_stop_rule_looks_less_often_when_many_calibrations_make_a_look_costly(night):
    many = [{"from_id": 500 * k, **readout(0.95 - k / 1e5)} for k in range(40)]
    results = [estimated(noise, night[0]) for noise in (EVENING, many)]
    looks = [StopRule(precision=0.9999 * each.epsilon).next_look(each) for each in results]
    assert looks == [20_040, 21_000]


def test_a_pool_is_tuned_by_its_first_run_whichever_was_calibrated_again(night):
    plain = estimated(MORNING, part(night[1], slice(5000)))
    pilot = evidence_of(pool_results([plain, estimated(NIGHT, *night)])).pilot
    assert pilot.calibration == Noise.from_dict(MORNING)


@pytest.mark.parametrize(
    ("entries", "complaint"),
    [
        ([EVENING, MORNING], "entry 2 of the noise settings needs from_id"),
        ([{"from_id": 5}, {"from_id": 5}], "from_id must rise"),
        ([{}, {"from_id": -1}], "from_id in entry 2"),
        ([{}, {"from_id": 1, "alice": {"readout": 1}}], "in entry 2.*readout"),
        ([{"from_id": k} for k in range(201)], "1 to 200 entries"),
        ({"alice": {"readout_z": {"counts": [[0, 0], [1, 9]]}}}, r"alice\.readout_z"),
        ({"alice": {"readout_z": {"counts": [[9.5, 1], [1, 9]]}}}, r"alice\.readout_z"),
        ({"alice": {"readout_z": {"counts": [[10, 990], [990, 10]]}}}, r"alice\.readout_z"),
    ],
)
def test_bad_settings_are_refused_with_their_place(entries, complaint):
    with pytest.raises(InputError, match=complaint):
        Noise.from_dict(entries)


def counted(right, shots):
    table = [[right[0], shots - right[0]], [shots - right[1], right[1]]]
    return {"alice": {"readout_z": {"counts": table}}}


@pytest.mark.parametrize(
    "settings", [NIGHT, counted([950, 995], 1000), [memory(), {"from_id": 7, **memory(t2_s=2)}]]
)
def test_settings_are_saved_as_they_were_given(settings):
    noise = Noise.from_dict(settings)
    assert Noise.from_dict(noise.to_dict()) == noise


def test_counts_allow_for_their_own_error_within_the_same_delta():
    true, rng = {"alice": {"readout_z": [0.93, 0.99]}}, np.random.default_rng(1)
    mix, misses, as_exact = Mix({"double-zx": 1}, LOPSIDED, true), 0, 0
    for _ in range(25):
        right, data = rng.binomial(2000, [0.93, 0.99]), mix.drawn(10**8, rng)
        noise = Noise.from_dict(counted(right.tolist(), 2000))
        misses += not covers(estimate(data, noise=noise, delta=0.1), LOPSIDED)
        frequencies = Noise(alice={"readout_z": (right / 2000).tolist()})
        as_exact += not covers(estimate(data, noise=frequencies, delta=0.1), LOPSIDED)
    assert (misses <= 2, as_exact > 12) == (True, True)


def test_an_end_of_a_counted_readout_fails_as_seldom_as_it_is_allowed_to():
    noise = Noise.from_dict(counted([930, 990], 1000))
    f0 = noise.with_tail(0.003).alice.readout_z[0]
    assert stats.binom.sf(929, 1000, f0.low) == pytest.approx(0.003)
    assert stats.binom.cdf(930, 1000, f0.high) == pytest.approx(0.003)


def test_the_counts_and_the_bounds_share_one_delta():
    noise = Noise.from_dict(counted([930, 990], 1000))
    fixed = Allotment(delta=1, counted=3, growing=False)
    assert fixed.for_bounds + 3 * 4 * fixed.tail(noise) == pytest.approx(1)
    growing = [Allotment(delta=1, counted=k, growing=True) for k in range(1, 201)]
    assert len({each.for_bounds for each in growing}) == 1
    assert sum(4 * each.tail(noise) for each in growing) <= 0.02 <= 1 - growing[0].for_bounds
