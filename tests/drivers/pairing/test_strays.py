import numpy as np
import pytest
from hypothesis import given, strategies as st
from pairing import channel_of, drain
from scripted import Scripted, rows

from distimator.core import Leftover
from distimator.drivers import CoincidenceChannel, Outcomes, RestartWatch

FIRST = 2**20 + 2**14  # so that a flipped bit may also be a cleared one


def flipped(ids, places, bit, **extra):
    good = rows(ids)
    wrong = good.id.copy()
    wrong[places] ^= np.uint64(2**bit)
    return Outcomes(**(good.columns() | {"id": wrong} | extra))


def in_batches(all_rows, size):
    return [all_rows[start : start + size] for start in range(0, len(all_rows), size)]


@given(
    st.sets(st.integers(1, 18), min_size=1, max_size=3),
    st.sampled_from([11, 14, 20, 31, 63]),
    st.sampled_from([1, 7, 100]),
    st.sampled_from([1, 7, 100]),
    st.sampled_from([1, 5, 1000]),
    st.booleans(),
)
def test_a_stray_id_is_set_aside_and_pairing_goes_on(places, bit, size, bobs, limit, timed):
    ids, places = np.arange(FIRST, FIRST + 60), [3 * place for place in places]
    times = {} if timed else {"time_ps": None}
    alice, bob = flipped(ids, places, bit, **times), flipped(ids, [], bit, **times)
    channel = channel_of(in_batches(alice, size), in_batches(bob, bobs))
    paired, leftovers = drain(channel, reads=70, max_triplets=limit)
    assert paired == np.delete(ids, places).tolist()
    assert sorted(leftovers[0]["id"]) == sorted(alice.id[places])
    assert set(leftovers[0]["why"]) == {Leftover.STRAY_ID}
    assert channel.ended is None
    assert channel.next_id() == FIRST + 60


@pytest.mark.parametrize("size", [1, 100])
@pytest.mark.parametrize("places", [[0], range(20, 28)])
def test_the_first_row_or_a_burst_may_stray(places, size):
    alice = flipped(range(50), list(places), 40)
    channel = channel_of(in_batches(alice, size), [rows(range(50))])
    assert drain(channel)[0] == np.delete(np.arange(50), places).tolist()


@pytest.mark.parametrize("size", [1, 100])
def test_both_nodes_may_have_the_same_stray(size):
    batches = in_batches(flipped(range(50), [20], 40), size)
    channel = channel_of(batches, batches)
    assert set(drain(channel)[0]) - {2**40 + 20} == set(range(50)) - {20}
    assert channel.ended is None


@pytest.mark.parametrize("size", [1, 100])
def test_a_stray_takes_no_late_or_repeated_row_with_it(size):
    ids = [*range(10), 11, 12, 2**40, 10, 13, 2**50, 13, 14]
    channel = channel_of(in_batches(rows(ids), size), [rows(range(15))])
    assert sorted(drain(channel)[0]) == list(range(15))
    assert (channel.unmatched(), channel.duplicate()) == (2, 1)


def test_a_stray_is_not_paired_with_the_triplet_whose_id_it_took():
    channel = channel_of([flipped(range(5000), [99], 12)], [rows(range(5000))])
    assert drain(channel, max_triplets=100)[0] == [k for k in range(5000) if k != 99]


def test_a_stray_costs_none_of_the_other_nodes_rows_while_the_next_is_awaited():
    alice = flipped(range(3000), [9], 40)
    channel = channel_of([alice[:10], *[Outcomes()] * 9, alice[10:]], [rows(range(3000))])
    assert len(drain(channel)[0]) == 2999


def test_a_stray_at_a_checkpoint_is_still_recognised():
    alice = flipped(range(30), [9], 40)
    first = channel_of([alice[:10]], [rows(range(30), ended="end_of_data")])
    before, state, cursors = drain(first)[0], first.state(), first.cursors()
    second = channel_of([alice[cursors["alice"] :]], [rows(range(cursors["bob"], 30))])
    second.begin(cursors=cursors, state=state)
    assert before + drain(second)[0] == [k for k in range(30) if k != 9]


def test_ids_that_count_attempts_are_paired_at_once():
    ids = np.cumsum(np.random.default_rng(0).geometric(1e-6, 40))
    channel = channel_of(*[in_batches(rows(ids), 1)] * 2)
    assert [channel.read(timeout_s=0).triplets.id.tolist() for _ in ids] == ids[:, None].tolist()
    assert channel.next_id() == ids[-1] + 1


def test_pairing_by_time_goes_on_after_a_stray_of_alice():
    times = np.cumsum(np.random.default_rng(0).integers(10**5, 10**7, 2000))
    alice = flipped(range(2000), [700, 999], 50, time_ps=times)
    bob = rows(range(2000), time_ps=times)
    channel = channel_of(*(in_batches(r, 500) for r in (alice, bob)), pair_by="time", window_ps=99)
    paired, leftovers = drain(channel)
    assert set(range(1990)) - set(paired) == {700, 999}
    assert 2**50 + 700 in leftovers[0]["id"][leftovers[0]["why"] == Leftover.STRAY_ID]
    assert channel.ended is None


@pytest.mark.parametrize("limit", [10, 10**9])
@pytest.mark.parametrize("first_rows", [1, 100])
def test_a_node_that_starts_late_keeps_the_state_small(first_rows, limit):
    class Spooled(Scripted):
        can_wait = True

    late = 1_000_000
    bob = rows(range(late, late + 100))
    channel = CoincidenceChannel(
        "channel",
        Spooled("alice", in_batches(rows(np.arange(late + 100)), 100_000)),
        Spooled("bob", [bob[:first_rows], *[Outcomes()] * 20, bob[first_rows:]]),
    )
    for _ in range(160):
        channel.read(timeout_s=0, max_triplets=limit)
        assert sum(array.nbytes for array in channel.state().values()) < 500_000
        assert channel.waiting() < 300_000
    assert channel.matched() == 100
    assert channel.unmatched() + channel.waiting() == late
    assert sum(array.nbytes for array in channel.state().values()) < 60_000


def test_a_node_sees_a_restart_where_the_channel_does_and_none_at_a_stray():
    watch = RestartWatch(1024, cursor=7)
    assert watch.follow(flipped(range(100), [50, 99], 40)) is None
    assert watch.next_id == 99
    assert watch.follow(rows(range(100, 110), lost=3)) is None
    assert watch.follow(rows([0], salt=10**6)) is None
    assert watch.follow(rows([1, 2], salt=10**6)) == 120
    assert watch.next_id == 3
