"""Outcomes that depend on a column or a herald, and a readout that changes unannounced."""

import numpy as np
import pytest
from any_circuit import Mix, werner, werner_rows
from varying import LOPSIDED, Trials, codes, estimated, memory, streamed

from distimator.estimator import OnlineEstimator, verdict

PSI_PLUS = 0b101010


def alarms(tally):
    return {each.code: each.message for each in tally.alarms}


def by_herald(fidelities, count, rng):
    frame = rng.choice([0, PSI_PLUS], count)
    one, other = (
        Mix({"double-zx": 1}, werner(fidelity), frames=[each]).rows(count, rng)
        for fidelity, each in zip(fidelities, (0, PSI_PLUS), strict=True)
    )
    return {name: np.where(frame == 0, one[name], other[name]) for name in one}


def test_heralds_of_two_fidelities_are_not_pooled_without_a_word():
    rng = np.random.default_rng(0)
    result = estimated({}, by_herald((0.9, 0.8), 5000, rng))
    (alarm,) = result.warnings
    assert (alarm.code, "`by='herald'`" in alarm.message) == ("depends_on_column", True)
    assert verdict(result).claim("state").conditions == ("depends_on_column",)
    assert estimated({}, by_herald((0.85, 0.85), 50_000, rng)).warnings == ()


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        (lambda u: (u > 0.5) * 7, "`by='alice_a'`"),
        (lambda u: 1e-9 * u, "`by='alice_a:"),
        (lambda u: np.where(u > 0.5, np.nan, 1), "`by='alice_a'`"),
        (lambda u: np.abs(u - 0.75), "`by='alice_a:"),
    ],
)
def test_the_column_that_matters_is_named_among_others(values, advice):
    rng = np.random.default_rng(1)
    hidden = rng.random(20_000)
    own = {"alice_a": values(hidden), "bob_a": rng.random(20_000), "n": rng.poisson(3, 20_000)}
    rows = werner_rows(np.where(hidden > 0.5, 0.8, 0.88), rng) | {"own": own}
    message = alarms(streamed({}, rows))["depends_on_column"]
    assert advice in message
    assert "depend on alice_a, but" in message
    assert set(alarms(streamed({}, rows, cut_by=["alice_a"]))) == {"varies_with_column"}


@pytest.mark.parametrize("fidelity", [0.55, 0.88, 0.999])
def test_columns_that_do_not_matter_raise_nothing(fidelity):
    rng = np.random.default_rng(2)
    for _ in range(6):
        own = {f"real_{k}": rng.exponential(1, 8000) for k in range(4)}
        own |= {"rare": rng.random(8000) < 0.002, "step": np.arange(8000), "same": np.ones(8000)}
        assert not streamed({}, werner_rows([fidelity] * 8000, rng) | {"own": own}).alarms


@pytest.mark.parametrize("scale", [0.3, 3, 300])
def test_waits_that_are_undone_raise_nothing(scale):
    noise, rng = memory(t1_s=0.6), np.random.default_rng(3)
    waits = -scale * np.log((np.arange(8) + 0.5) / 8)
    trials = Trials(["double-zx", "direct-z"], LOPSIDED, noise, [1e-3, *waits], frames=[PSI_PLUS])
    for _ in range(3):
        assert "waits_misfit" not in alarms(streamed(noise, trials.rows(50_000, rng)))


def test_a_wrong_lifetime_is_a_misfit_of_the_waits():
    rows = Trials(["double-zx"], LOPSIDED, memory(), [0.0, 0.1, 0.3]).rows(
        20_000, np.random.default_rng(4)
    )
    assert set(alarms(streamed(memory(t2_s=2.0), rows))) == {"waits_misfit"}
    assert set(alarms(streamed({}, rows))) == {"depends_on_column"}
    assert not alarms(streamed(memory(), rows))


@pytest.mark.parametrize("side", ["alice", "bob"])
def test_a_readout_that_sags_raises_an_alarm_and_makes_the_mean_conditional(side):
    rng, steps = np.random.default_rng(5), np.linspace(0.95, 0.88, 10)
    settings = [{side: {"readout_z": [f0, 0.995], "readout_x": [f0, 0.995]}} for f0 in steps]
    batches = [
        Trials(["double-zx"], werner(0.85), each).rows(6000, rng, 6000 * k) | {"own": {}}
        for k, each in enumerate(settings)
    ]
    result = estimated(settings[0], *batches)
    (alarm,) = (each for each in result.warnings if each.code == "readout_drift")
    assert alarm.message.startswith(f"{side}_")
    assert "readout_drift" in verdict(result).claim("average").conditions
    listed = [{"from_id": 6000 * k, **each} for k, each in enumerate(settings)]
    told = estimated(listed, *batches)
    assert (told.warnings, told.q_low[0] < 0.85 < told.q_high[0]) == ((), True)


def sagging(count, rng):
    rows, f0 = werner_rows([0.85] * count, rng), np.linspace(0.95, 0.88, count)
    return {n: bits ^ (rng.random(count) > np.where(bits, 0.995, f0)) for n, bits in rows.items()}


def test_a_slow_sag_is_found_within_a_night_and_at_the_same_trial_in_any_batches():
    rng = np.random.default_rng(7)
    nights = [sagging(50_000, rng) for _ in range(10)]
    assert all("readout_drift" in alarms(streamed({}, rows)) for rows in nights)
    online = OnlineEstimator()
    for start in range(0, 50_000, 777):
        online.update(**{name: bits[start : start + 777] for name, bits in nights[0].items()})
        online.catch_up()
    assert online.tally() == streamed({}, nights[0])


def test_a_source_that_changes_is_not_blamed_on_the_readout():
    rows = werner_rows(np.repeat([0.95, 0.7], 50_000), np.random.default_rng(6))
    assert codes(estimated({}, rows)) & {"drift", "readout_drift"} == {"drift"}
