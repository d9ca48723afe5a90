from dataclasses import dataclass

import numpy as np
import pytest
from scripted import Scripted
from tagging import recording

from distimator.drivers import END_OF_DATA, CoincidenceChannel, Outcomes

WINDOW_PS = 2000


def poisson(count, gap_ps=10**8, seed=0):
    gaps = np.random.default_rng(seed).exponential(gap_ps, count)
    return np.cumsum(gaps.astype(np.int64) + 3 * WINDOW_PS)


def on_bobs_clock(times, offset_ps=4 * 10**9, drift=2e-5):
    jitter = np.random.default_rng(1).normal(0, 300, len(times))
    return times + offset_ps + np.rint(times * drift + jitter).astype(np.int64)


def node(times, kept=slice(None)):
    """Rows whose frame names the event, so that a false match shows as a herald conflict."""
    events = np.arange(len(times))[kept]
    bits = np.zeros(len(events), np.uint8)
    return Outcomes(
        id=np.arange(len(events)), z=bits, x=bits, frame=events % 61, time_ps=times[kept]
    )


def lossy(count, share, seed):
    return np.random.default_rng(seed).random(count) < share


@dataclass
class Run:
    channel: CoincidenceChannel
    ids: list
    conflicts: int
    alone: list


def connect(alice, bob, *, batch=1000, window_ps=WINDOW_PS, name="link", end=True):
    detectors = []
    for side, rows in (("alice", alice), ("bob", bob)):
        batches = [rows[start : start + batch] for start in range(0, len(rows), batch)]
        detectors.append(Scripted(f"{name}_{side}", batches + [Outcomes(ended=END_OF_DATA)] * end))
    return CoincidenceChannel(name, *detectors, pair_by="time", window_ps=window_ps)


def finish(channel, reads=5000, **options):
    run = Run(channel, [], 0, [0, 0])
    for _ in range(reads):
        found = channel.read(timeout_s=0, **options)
        run.ids += found.triplets.id.tolist()
        for side, rows in enumerate(found.leftovers):
            run.alone[side] += len(rows)
        run.conflicts += np.count_nonzero(found.leftovers[0]["why"] == 2)
        if channel.ended and not channel.waiting():
            break
    return run


def pair(alice, bob, **options):
    return finish(connect(alice, bob, **options))


@pytest.mark.parametrize("gap_ps", [10**6, 10**8, 10**11])
def test_every_shared_event_is_paired_and_every_other_row_handed_over(gap_ps):
    times, at_alice, at_bob = poisson(5000, gap_ps), lossy(5000, 0.7, 2), lossy(5000, 0.6, 3)
    run = pair(node(times, at_alice), node(on_bobs_clock(times), at_bob))
    assert run.ids == np.flatnonzero(at_bob[at_alice]).tolist()
    assert run.alone == [(at_alice & ~at_bob).sum(), (at_bob & ~at_alice).sum()]
    assert run.channel.ended == END_OF_DATA
    assert run.channel.clock_drift() == pytest.approx(20, abs=0.05)
    last_ps = times[at_alice & at_bob][-1]
    assert run.channel.clock_offset() == pytest.approx(4e9 + 2e-5 * last_ps, abs=200)


def test_the_triplets_do_not_depend_on_batches_or_limits():
    times = poisson(2000)
    rows = node(times, lossy(2000, 0.8, 2)), node(on_bobs_clock(times), lossy(2000, 0.8, 3))
    whole = pair(*rows, batch=2000, window_ps=600, name="whole").ids
    assert 1100 < len(whole) < 1280  # the narrow window makes the fitted line matter
    assert pair(*rows, batch=7, window_ps=600, name="small").ids == whole
    channel = connect(*rows, window_ps=600)
    assert len(channel.read(timeout_s=0, max_triplets=5).triplets) == 5
    assert finish(channel, max_triplets=13).ids == whole[5:]


def test_the_illinois_recording_is_paired_through_its_bursts_of_background():
    with np.load(recording("illinois2013.npz")) as data:
        alice, bob = (np.rint(data[name] * 1e12).astype(np.int64) for name in ("a_t_s", "b_t_s"))
    rows = [Outcomes(**node(times).columns() | {"frame": None}) for times in (alice, bob)]
    run = pair(*rows, window_ps=250_000, batch=100)
    partners = np.searchsorted(bob, alice + 145_000) - np.searchsorted(bob, alice - 355_000)
    near = partners == 1  # about the known offset of -105 ns
    assert run.channel.ended == END_OF_DATA
    assert near[run.ids].sum() > 0.98 * max(near.sum(), len(run.ids))


def test_a_wandering_clock_is_followed():
    times = poisson(20_000, 10**9)
    wander = np.rint(50_000 * np.sin(times / 4e12)).astype(np.int64)  # 25 windows either way
    assert len(pair(node(times), node(on_bobs_clock(times) + wander)).ids) == 20_000


@pytest.mark.parametrize("step_ps", [10**6, -(10**6), -(10**11)])
@pytest.mark.parametrize("side", [0, 1])
def test_the_clock_is_found_again_after_it_steps_or_restarts(step_ps, side):
    times = [poisson(4000), on_bobs_clock(poisson(4000))]
    times[side][2000:] += step_ps
    run = pair(*map(node, times), batch=300)
    assert (run.ids, run.conflicts) == (list(range(4000)), 0)


def test_reordered_and_wild_times_never_match_falsely():
    times = poisson(3000)
    order, bob = np.arange(3000), on_bobs_clock(times)
    order[500:2500:50], order[501:2501:50] = order[501:2501:50].copy(), order[500:2500:50].copy()
    bob[[1010, 2020]] = 2**62, -(2**62)
    run = pair(node(times), node(bob, order), batch=300)
    assert run.conflicts == 0
    assert len(run.ids) >= 3000 - 40 - 2
    assert [len(run.ids) + alone for alone in run.alone] == [3000, 3000]


@pytest.mark.parametrize("silent", [slice(0, 6000), slice(2000, 8000), slice(4000, None)])
@pytest.mark.parametrize("side", [0, 1])
def test_a_node_may_start_late_pause_or_stop_early(silent, side):
    times, kept = poisson(10_000), [np.ones(10_000, bool), np.ones(10_000, bool)]
    kept[side][silent] = False
    run = pair(node(times, kept[0]), node(on_bobs_clock(times), kept[1]))
    assert (len(run.ids), sum(run.alone), run.conflicts) == (4000, 6000, 0)


def test_a_file_that_starts_long_before_the_other_is_read_through():
    times = poisson(300_000, 10**7)
    channel = connect(node(times), node(on_bobs_clock(times), slice(290_000, None)), batch=50_000)
    for detector in channel.detectors.values():
        detector.can_wait = True
    assert finish(channel).ids == list(range(290_000, 300_000))


def test_a_row_with_two_possible_partners_gets_none():
    times = poisson(500)
    bob = on_bobs_clock(times)
    crowded = node(np.insert(bob, 401, bob[400] + 10))
    rows = [Outcomes(**r.columns() | {"frame": None}) for r in (node(times), crowded)]
    assert pair(*rows).ids == [k for k in range(500) if k != 400]


def test_a_lone_triplet_does_not_wait_for_the_next():
    times = poisson(200)
    alice, bob = node(times), node(on_bobs_clock(times))
    channel = connect(alice[:199], bob[:199], end=False)
    assert len(channel.read(timeout_s=0).triplets) == 199
    for detector, rows in zip(channel.detectors.values(), (alice, bob), strict=True):
        detector.batches.append(rows[199:])
    assert channel.read(timeout_s=0).triplets.id.tolist() == [199]


def test_the_accidental_share_agrees_with_the_false_matches():
    times = np.sort(np.random.default_rng(0).integers(0, 6 * 10**11, 600_000))
    at_bob = on_bobs_clock(times)
    order = np.argsort(at_bob)
    alice, bob = node(times, lossy(600_000, 0.5, 2)), node(at_bob, order[lossy(600_000, 0.5, 3)])
    run = pair(alice, bob, window_ps=10_000, batch=50_000)
    seen = run.conflicts / (len(run.ids) + run.conflicts)
    assert run.channel.accidental_share() == pytest.approx(seen, rel=0.15)


def test_a_small_saved_state_carries_on_exactly_near_the_end_of_64_bits():
    times, late = poisson(3000), 2**63 - 10**12
    alice, bob = node(times + late), node(on_bobs_clock(times) + late)
    first = connect(alice[:1500], bob[:1500], name="first", end=False)
    assert len(finish(first, reads=3).ids) == 1500
    state = first.state()
    assert sum(values.nbytes for values in state.values()) < 256
    assert state["bob_recent"]["id"].tolist() == [1499]
    second = connect(alice[1500:1510], bob[1500:1510], name="second")
    second.begin(state=state)
    triplets = second.read(timeout_s=0).triplets
    assert triplets.bob_time_ps.tolist() == bob.time_ps[1500:1510].tolist()


@pytest.mark.parametrize(
    ("alice", "bob", "message"),
    [
        (poisson(3000), poisson(3000, seed=5), "no peak"),
        (np.arange(3000) * 10**8, on_bobs_clock(np.arange(3000) * 10**8), "ambiguous"),
        (poisson(3000), np.zeros(3000, int), "no time_ps"),
        (poisson(3000), poisson(3000) + np.resize([0, 7, -9, 3, -4], 3000) * 1000, "window_ps"),
    ],
)
def test_without_one_clear_peak_the_channel_says_so_and_matches_nothing(alice, bob, message):
    channel = connect(node(alice), node(bob))
    assert finish(channel, reads=6).ids == []
    assert message in channel.ended
    assert [len(rows) for rows in channel.flush().leftovers] == [
        channel.detectors["bob"].rows()
    ] * 2


def test_a_live_run_with_periodic_triggers_gives_up_by_itself():
    times = np.arange(3000) * 10**8
    channel = connect(node(times), node(on_bobs_clock(times)), end=False)
    assert finish(channel, reads=3).ids == []
    assert "ambiguous" in channel.ended


def test_ids_that_start_again_never_reach_the_file_twice():
    times = poisson(1000)
    alice = Outcomes(**node(times).columns() | {"id": np.arange(1000) % 600})
    run = pair(alice, node(on_bobs_clock(times)))
    assert run.ids == list(range(600))
    assert "ids started again" in run.channel.ended


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pair_by": "time"}, "needs a `window_ps`"),
        ({"pair_by": "time", "window_ps": 0}, "got 0"),
        ({"window_ps": 5}, "only when pairing by time"),
        ({"pair_by": "clock"}, "got 'clock'"),
    ],
)
def test_wrong_pairing_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        CoincidenceChannel("link", Scripted("alice"), Scripted("bob"), **options)


@pytest.mark.parametrize("next_ps", [0, -(2**63)])
@pytest.mark.parametrize("side", [0, 1])
def test_pairing_goes_on_when_a_clock_rolls_over(side, next_ps):
    times = poisson(6000)
    rolled = times - times[3000] + next_ps
    rolled[:3000] = times[:3000] - times[3000] + (2**63 - 1)
    found = finish(connect(*map(node, (times, rolled) if side else (rolled, times))))
    assert len(found.ids) > 5900
    assert not found.conflicts
