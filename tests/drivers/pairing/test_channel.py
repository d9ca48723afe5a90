import threading

import numpy as np
import pytest
from hypothesis import given, strategies as st
from pairing import channel_of, drain
from qcodes.instrument import Instrument
from qcodes.station import Station
from scripted import Scripted, rows

from distimator.core import Leftover
from distimator.drivers import (
    END_OF_DATA,
    CoincidenceChannel,
    Outcomes,
    PollingDetector,
    PushDetector,
    StaleRows,
)
from distimator.estimator import Losses


@st.composite
def unruly_stream(draw):
    ids = draw(st.lists(st.integers(0, 40), max_size=50))
    delays = draw(st.lists(st.integers(0, 8), min_size=len(ids), max_size=len(ids)))
    ids = [i for _, i in sorted(zip(np.add(ids, delays), ids, strict=True))]
    cuts = sorted(draw(st.lists(st.integers(0, len(ids)), max_size=6)))
    return ids, [*map(rows, np.split(ids, cuts)), Outcomes(ended=END_OF_DATA)]


@given(unruly_stream(), unruly_stream(), st.sampled_from([1, 3, 100]))
def test_every_row_is_matched_or_counted_whatever_the_order_and_batching(alice, bob, limit):
    channel = channel_of(alice[1], bob[1], reorder_window=8)
    ids, leftovers = drain(channel, reads=120, max_triplets=limit)
    assert sorted(ids) == sorted(set(alice[0]) & set(bob[0]))
    for sent, alone, losses in zip(
        (alice[0], bob[0]), leftovers, channel.losses().values(), strict=True
    ):
        assert sorted(ids + alone["id"].tolist()) == sorted(sent)
        unique = len(set(sent))
        assert losses == Losses(unmatched=unique - len(ids), duplicate=len(sent) - unique)
    assert channel.ended == END_OF_DATA


@given(unruly_stream(), unruly_stream(), st.integers(0, 8))
def test_a_saved_channel_carries_on_from_its_cursors(alice, bob, reads):
    first = channel_of(alice[1], bob[1], reorder_window=8)
    ids, _ = drain(first, reads=reads + 1, max_triplets=4)
    saved = {"cursors": first.cursors(), "state": first.state(), "losses": first.losses()}
    rest = [
        [rows(sent[cursor:], ended=END_OF_DATA)]
        for sent, cursor in zip((alice[0], bob[0]), saved["cursors"].values(), strict=True)
    ]
    second = channel_of(*rest, reorder_window=8)
    second.begin(**saved)
    assert sorted(ids + drain(second)[0]) == sorted(set(alice[0]) & set(bob[0]))
    assert second.losses()["bob"].duplicate == len(bob[0]) - len(set(bob[0]))


@pytest.mark.parametrize("before", [3, 500, 5000])
def test_a_node_whose_ids_restart_is_never_falsely_matched(before):
    alice = [rows(range(before)), rows(range(3 * before), salt=10 * before)]
    channel = channel_of(alice, [rows(range(4 * before))])
    ids, leftovers = drain(channel)
    assert ids == list(range(before))
    assert set(leftovers[0]["why"]) == {Leftover.IDS_RESTARTED}
    assert "alice's trial ids restarted" in channel.ended


def test_a_restart_into_ids_not_yet_seen_shows_in_the_times():
    alice = [rows(range(100, 110)), rows(range(200), salt=5000)]
    channel = channel_of(alice, [rows(range(300))])
    assert drain(channel)[0] == list(range(100, 110))


@pytest.mark.parametrize("size", [2**16, 2**64])
def test_a_counter_that_wraps_is_a_restart(size):
    ids = [size - 2, size - 1, 0, 1]
    channel = channel_of([rows(ids)], [rows(ids)])
    assert drain(channel)[0] == ids[:2]
    assert "restarted" in channel.ended


def test_a_watermark_settles_a_missing_row_at_once():
    channel = channel_of([rows([0, 1, 2])], [rows([0, 2], watermark=3, lost=1)])
    assert drain(channel)[0] == [0, 2]
    assert (channel.matched(), channel.unmatched(), channel.lost()) == (2, 1, 1)
    assert channel.cursors() == {"alice": 3, "bob": 3}


def test_either_node_may_report_heralds_and_a_conflict_is_not_matched():
    alice = rows(range(5), frame=[9, 255, 255, 7, 1])
    bob = rows(range(5), frame=[255, 42, 255, 7, 2])
    found = channel_of([alice], [bob]).read(timeout_s=0)
    assert found.triplets.frame.tolist() == [9, 42, 0, 7]
    assert [side["why"].tolist() for side in found.leftovers] == [[Leftover.HERALD_CONFLICT]] * 2


def test_hardware_that_cannot_wait_for_a_silent_partner_is_held_in_bounded_memory():
    size = 200_000
    channel = channel_of((rows(np.arange(k * size, (k + 1) * size)) for k in range(15)), [])
    alone = 0
    for _ in range(15):
        alone += len(channel.read(timeout_s=0).leftovers[0])
        assert channel.waiting() < 1_100_000
    alone += len(channel.flush().leftovers[0])
    assert alone + len(channel.state()["alice_waiting"]) == 15 * size


def test_station_yaml_loads_and_snapshots_consume_no_row(tmp_path):
    (tmp_path / "station.yaml").write_text(
        "instruments:\n"
        "  alice: {type: scripted.Scripted}\n"
        "  bob: {type: scripted.Scripted}\n"
        "  channel:\n"
        "    type: distimator.drivers.CoincidenceChannel\n"
        "    init: {alice: alice, bob: bob}\n"
    )
    station = Station(config_file=str(tmp_path / "station.yaml"), default=False)
    for name in ("alice", "bob"):
        station.load_instrument(name).batches.append(rows(range(7)))
    channel = station.load_instrument("channel")
    station.snapshot(update=True)
    assert drain(channel)[0] == list(range(7))
    shown = station.snapshot(update=True)["instruments"]
    assert shown["channel"]["parameters"]["matched"]["value"] == 7
    assert shown["bob"]["parameters"]["rows"]["value"] == 7


def test_a_missing_detector_is_named():
    with pytest.raises(ValueError, match="no instrument named 'carol'"):
        CoincidenceChannel("channel", Scripted("alice"), "carol")


def test_a_monitor_sees_the_rates_move():
    channel = channel_of(*([rows([k]) for k in range(5000)] for _ in range(2)))
    gauges = channel.rate, channel.detectors["bob"].rate
    assert [gauge.get_latest() for gauge in gauges] == [0, 0]
    while not all(gauge.get_latest() for gauge in gauges):
        assert len(channel.read(timeout_s=0).triplets)


def test_a_channel_that_is_closed_pairs_what_was_pushed_and_then_ends():
    alice, bob = PushDetector("alice"), PushDetector("bob")
    channel = CoincidenceChannel("channel", alice, bob)
    alice.push(rows(range(5)))
    bob.push(rows(range(3)))
    Instrument.close_all()
    channel.close()
    assert drain(channel, reads=2)[0] == [0, 1, 2]
    assert channel.ended == "the instrument was closed"
    assert channel.losses()["alice"].unmatched == 2
    assert not Instrument.exist("channel")
    with pytest.raises(RuntimeError, match="was closed"):
        alice.push(rows([5]))


def test_a_detector_that_is_closed_during_a_read_gives_an_end():
    class ClosedMeanwhile(Scripted):
        def read(self, *, timeout_s):
            self.close()
            return super().read(timeout_s=timeout_s)

    detector = ClosedMeanwhile("alice")
    for _ in range(2):
        assert detector.acquire(timeout_s=0).ended == "the instrument was closed"


def test_an_adapter_that_hangs_holds_up_nobody_and_its_rows_come_later():
    released = threading.Event()

    def hanging():
        assert released.wait(60)
        return rows(range(3))

    alice = PollingDetector("alice", hanging)
    channel = CoincidenceChannel("channel", alice, Scripted("bob", [rows(range(3))]))
    channel.in_reading_thread = lambda job: job()
    assert drain(channel, reads=3)[0] == []
    assert channel.waiting() == 3
    with pytest.raises(TimeoutError, match="alice's detector does not answer"):
        channel.circuit("direct-z")
    released.set()
    assert channel.read(timeout_s=60).triplets.id.tolist() == [0, 1, 2]


def test_rows_from_before_a_restart_are_kept_alone():
    old = StaleRows(id=range(500, 520), z=[0] * 20, x=[1] * 20, lost=2, watermark=520)
    channel = channel_of([old, Outcomes(), rows(range(600))], [rows(range(600))])
    ids, leftovers = drain(channel)
    assert ids == list(range(600))
    assert leftovers[0]["why"].tolist() == [Leftover.BEFORE_RESTART] * 20
    assert channel.cursors() == {"alice": 622, "bob": 600}
