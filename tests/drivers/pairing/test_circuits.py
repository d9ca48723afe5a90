import numpy as np
import pytest
from pairing import channel_of
from scripted import Scripted, rows

from distimator.core import Leftover
from distimator.drivers import CoincidenceChannel, PushDetector
from distimator.estimator import BUILT_IN


def circuits(channel, **options):
    found = [channel.read(timeout_s=0, **options).triplets for _ in range(3)]
    return [BUILT_IN[number].name for each in found for number in each.circuit]


def test_one_node_is_enough_to_name_the_circuit_and_a_conflict_is_unmatched():
    ones = {"x": [1] * 5, "kept": [1] * 5}
    alice = rows(range(5), circuit=["direct-y", None, None, "single-z+x", "direct-z"], **ones)
    bob = rows(range(5), circuit=[None, "double-xy+z", None, "single-z+x", "direct-x"], **ones)
    channel = channel_of([alice], [bob])
    found = channel.read(timeout_s=0)
    names = [BUILT_IN[number].name for number in found.triplets.circuit]
    assert names == ["direct-y", "double-xy+z", "double-zx", "single-z+x"]
    assert found.triplets.alice_x.tolist() == found.triplets.bob_x.tolist() == [0, 1, 1, 0]
    assert found.triplets.alice_kept.tolist() == found.triplets.bob_kept.tolist() == [0, 1, 0, 1]
    assert [side["why"].tolist() for side in found.leftovers] == [[Leftover.CIRCUIT_CONFLICT]] * 2
    assert channel.unmatched() == 2


def test_a_node_that_cannot_send_the_kept_bit_is_not_taken_to_have_read_0():
    channel = channel_of([rows([0, 1], circuit=["double-zx+z", 0], kept=[1, 0])], [rows([0, 1])])
    channel.detectors["bob"].carries_kept = False
    assert circuits(channel) == ["double-zx"]
    assert channel.unmatched() == 2


def test_rows_that_are_already_made_keep_the_circuit_that_was_set_then():
    alice, bob = PushDetector("alice"), PushDetector("bob")
    channel = CoincidenceChannel("channel", alice, bob, circuit="direct-z")
    alice.push(rows(range(3)))
    bob.push(rows([0]))
    assert circuits(channel) == ["direct-z"]
    alice.push(rows([3]))  # Bob's 1 to 3 are still on their way
    channel.circuit("single-x")
    alice.push(rows([4]))
    channel.circuit("single-y")
    alice.push(rows([5]))
    bob.push(rows(range(1, 6)))
    assert circuits(channel) == ["direct-z"] * 3 + ["single-x", "single-y"]
    assert channel.snapshot(update=False)["parameters"]["circuit"]["value"] == "single-y"


def test_before_the_first_read_the_circuit_holds_for_all_rows():
    channel = channel_of([rows([0, 1])], [rows([0, 1])])
    channel.circuit("direct-x")
    assert circuits(channel) == ["direct-x"] * 2
    with pytest.raises(ValueError, match="no circuit 'direct-w'"):
        channel.circuit("direct-w")
    assert channel.circuit() == "direct-x"


@pytest.mark.parametrize(("ids", "first"), [([0, 1], "direct-z"), ([2, 3], "double-zx")])
def test_the_next_run_on_a_channel_has_the_new_circuit_if_the_ids_start_again(ids, first):
    channel = channel_of([rows(range(3))], [rows(range(3))])
    channel.read(timeout_s=0, max_triplets=2)
    channel.circuit("direct-z")
    channel.begin(cursors={"alice": 0, "bob": 0})
    for detector in channel.detectors.values():
        detector.batches.append(rows(ids))
    assert circuits(channel) == [first, "direct-z"]


def test_a_resumed_run_goes_on_with_its_circuits_unless_told_another():
    first = channel_of([rows(range(4))], [rows([0, 1])], circuit="direct-z")
    circuits(first)
    first.circuit("direct-x")
    saved = {"state": first.state(), "cursors": first.cursors()}
    second = channel_of([rows(range(2, 6))], [rows(range(2, 6))])
    second.begin(**saved)
    assert circuits(second) == ["direct-z"] * 2 + ["direct-x"] * 2
    saved = {"state": second.state(), "cursors": second.cursors()}
    third = channel_of([rows([6])], [rows([6])], circuit="direct-y")
    third.begin(**saved)
    assert circuits(third) == ["direct-y"]


def test_spooled_trials_whose_circuit_cannot_be_known_are_not_guessed_at():
    class Spooled(Scripted):
        def id_frontier(self):
            return 10

    first = channel_of([rows(range(4))], [rows(range(4))], circuit="direct-z")
    circuits(first)
    second = CoincidenceChannel("second", Spooled("a"), Spooled("b"), circuit="direct-x")
    with pytest.raises(ValueError, match=r"left at the circuit direct-z.*resume once without"):
        second.begin(state=first.state())


def test_the_state_of_the_first_release_is_restored():
    released = [("id", "<u8"), ("z", "u1"), ("x", "u1"), ("frame", "u1"), ("time_ps", "<i8")]
    row = np.array([(3, 1, 1, 255, 30, 0)], [*released, ("why", "u1")])
    state = {"alice_recent": row, "alice_waiting": row, "bob_recent": row[:0]}
    channel = channel_of([rows([3, 4])], [rows([3, 4])])
    channel.begin(state=state | {"bob_waiting": row[:0]})
    assert circuits(channel) == ["double-zx"] * 2
    assert channel.duplicate() == 1
