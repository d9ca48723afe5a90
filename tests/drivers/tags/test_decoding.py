import tracemalloc
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from tagging import BEGIN, END, MISSED, WIRING, drain, table, trial, write_dump

from distimator.drivers import END_OF_DATA, TagBlock, TagDetector, TagFileDetector
from distimator.estimator import circuit_number

REASONS = ("overflowed", "overlapped", "double_click", "no_click")
COUNTING = {
    "trigger": 1,
    "z": {"channel": 2, "threshold": 2, "window_ps": 100},
    "x": {"channel": 2, "threshold": 1, "bright": 1, "delay_ps": 100, "window_ps": 100},
}


@pytest.fixture(scope="module")
def decode(tmp_path_factory):
    path = tmp_path_factory.mktemp("tags") / "tags.dump"

    def decode(tags, wiring=WIRING, first=0, **options):
        detector = TagFileDetector("node", write_dump(path, tags), channel_map=wiring, **options)
        try:
            detector.continue_from(first)
            rows = drain(detector)
            counts = Counter({reason: detector.parameters[reason]() for reason in REASONS})
        finally:
            detector.close()
        assert rows.lost == counts.total()
        return rows, +counts

    return decode


def test_each_detector_gives_its_bit_and_the_trigger_the_time(decode):
    rows, _ = decode(trial(1000, 0, 1) + trial(2000, 1, 0) + trial(3000, 1, 1))
    assert table(rows) == [(0, 0, 1), (1, 1, 0), (2, 1, 1)]
    assert (rows.time_ps.tolist(), rows.ended) == ([1000, 2000, 3000], END_OF_DATA)


@pytest.mark.parametrize(("late", "rows"), [(99, 0), (100, 1), (149, 1), (150, 0)])
def test_a_window_includes_its_start_and_not_its_end(decode, late, rows):
    assert len(decode([(0, 1), (late, 2), (220, 4)])[0]) == rows


def test_trials_without_one_clear_answer_are_counted_and_give_no_bit(decode):
    silent, double = [(0, 1), (220, 4)], [*trial(1000, 0, 0), (1221, 5)]
    afterpulse = [*trial(2000, 1, 1), (2230, 5)]
    crowded = sorted(trial(3000, 0, 0) + trial(3049, 0, 0))
    rows, counts = decode(silent + double + afterpulse + crowded)
    assert table(rows) == [(2, 1, 1)]
    assert counts == {"no_click": 1, "double_click": 1, "overlapped": 2}


def test_a_threshold_tells_bright_from_dark(decode):
    tags = [(0, 1), (1000, 1), (1010, 2), (1110, 2), (2000, 1), (2010, 2), (2020, 2), (9000, 2)]
    assert table(decode(tags, COUNTING)[0]) == [(0, 1, 0), (1, 1, 1), (2, 0, 0)]


def test_lost_tags_are_never_read_as_dark_and_missed_triggers_keep_their_numbers(decode):
    gap = [(1150, 0, BEGIN), (2500, 1, MISSED, 2), (2500, 2, MISSED, 9), (3500, 1, MISSED, 1)]
    tags = [(0, 1), (1000, 1), *gap, (4500, 0, END), (5000, 1), (6000, 1), (6010, 2)]
    rows, counts = decode(tags, COUNTING)
    assert rows.id.tolist() == [0, 5]
    assert counts == {"overflowed": 5}  # the last trial too: the file ends inside its window


def test_heralds_before_the_trigger_give_the_frame(decode):
    states = {"phi-": 6, "psi+": 7, "psi-": 8, "window_ps": 10}
    wiring = WIRING | {"heralds": [states | {"delay_ps": d} for d in (-300, -200, -100)]}
    heralded = [(700, 6), (800, 8), (900, 7), *trial(1000, 0, 0)]
    rows, counts = decode([*heralded, (1700, 6), *trial(2000, 0, 0)], wiring, chunk_size=1)
    assert (rows.frame.tolist(), counts) == ([1 + 4 * 3 + 16 * 2], {"no_click": 1})


@pytest.mark.parametrize("start", [2**63 - 1 - 1220, -(2**63)])
@pytest.mark.parametrize("chunk_size", [1, 100])
def test_times_at_the_ends_of_64_bits_are_exact(decode, start, chunk_size):
    rows, _ = decode(trial(start, 1, 0) + trial(start + 1000, 0, 1), chunk_size=chunk_size)
    assert table(rows) == [(0, 1, 0), (1, 0, 1)]
    assert rows.time_ps.tolist() == [start, start + 1000]


@pytest.mark.parametrize("chunk_size", [1, 100])
def test_slight_disorder_is_sorted_and_a_reset_is_refused(decode, chunk_size):
    jumbled = trial(0, 0, 1) + trial(1000, 1, 0)[::-1] + trial(2000, 0, 0)
    assert table(decode(jumbled, chunk_size=chunk_size)[0]) == [(0, 0, 1), (1, 1, 0), (2, 0, 0)]
    with pytest.raises(ValueError, match="go back in time"):
        decode(trial(10**9, 0, 0) + trial(0, 0, 0), chunk_size=chunk_size)


def test_a_replay_continues_without_repeating_rows_or_losses(decode):
    tags = [(0, 1), *trial(1000, 0, 0), (2000, 1), *trial(3000, 1, 0)]
    rows, counts = decode(tags, first=2, chunk_size=2)
    assert (table(rows), counts) == ([(3, 1, 0)], {"no_click": 1})


UNIT_PS = 400_000  # so that trials are decided while the stream still runs
WIDE = {
    "trigger": 1,
    "z": {"zero": 2, "one": 3, "delay_ps": -2 * UNIT_PS, "window_ps": 4 * UNIT_PS},
    "x": {"channel": 4, "threshold": 2, "delay_ps": UNIT_PS, "window_ps": 5 * UNIT_PS},
}


def one_trial_at_a_time(tags):
    """What WIDE means, in plain Python."""
    triggers = [t for t, channel, kind in tags if channel == 1 and not kind]
    rows = []
    for number, start in enumerate(triggers):
        since = [((t - start) // UNIT_PS, channel, kind) for t, channel, kind in tags]
        earlier_marks = [kind for t, _, kind in since if kind and t < -2]
        if earlier_marks[-1:] == [BEGIN] or any(kind and -2 <= t < 6 for t, _, kind in since):
            continue
        if sum(abs(other - start) < 5 * UNIT_PS for other in triggers) > 1:
            continue
        lit = {channel - 2 for t, channel, _ in since if channel in (2, 3) and -2 <= t < 2}
        photons = sum(channel == 4 and 1 <= t < 6 for t, channel, _ in since)
        if len(lit) == 1:
            rows.append((number, lit.pop(), int(photons < 2)))
    return rows, len(triggers) - len(rows)


@settings(max_examples=120)
@given(seed=st.integers(0, 2**32), chunk_size=st.integers(1, 40))
def test_rows_do_not_depend_on_where_the_stream_is_cut(decode, seed, chunk_size):
    rng = np.random.default_rng(seed)
    events = [(1, 0), (2, 0), (3, 0), (4, 0), (0, BEGIN), (0, END)]
    drawn = rng.choice(6, 120, p=[0.15, 0.15, 0.15, 0.5, 0.01, 0.04])
    times = np.cumsum(rng.integers(0, 3, 120)) * UNIT_PS
    tags = [(int(t), *events[k]) for t, k in zip(times, drawn, strict=True)]
    tags.append((tags[-1][0] + 10 * UNIT_PS, 4, 0))
    rows, counts = decode(tags, WIDE, chunk_size=chunk_size)
    assert (table(rows), rows.lost) == one_trial_at_a_time(tags)
    assert counts == decode(tags, WIDE)[1]


def test_clicks_with_no_trigger_do_not_pile_up():
    class Dark(TagDetector):
        def next_tags(self):
            start = self.tags() * 1000
            return TagBlock(time_ps=start + 1000 * np.arange(10_000), channel=np.full(10_000, 2))

    detector = Dark("dark", channel_map=WIRING)
    tracemalloc.start()
    for _ in range(200):
        detector.read(timeout_s=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert detector.tags() == 2_000_000
    assert peak < 2_000_000


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trigger": 2}, "channel 2 is the trigger"),
        ({"trigger": "one"}, "trigger must be a whole number.*'one'"),
        ({"z": {"zero": 2, "one": 2, "window_ps": 5}}, "z uses channel 2 twice"),
        ({"z": {"zero": 2, "one": 3, "window": 5}}, "z needs zero, one, window_ps.*'window'"),
        ({"z": {"zero": 2, "one": 3, "window_ps": 0}}, r"z\.window_ps must be"),
        ({"z": {"channel": 2, "threshold": 0, "window_ps": 5}}, r"z\.threshold must be"),
        ({"z": {"zero": 4, "one": 3, "window_ps": 201}}, "channel 4 is read in two windows"),
        ({"heralds": [{"psi+": 6, "window_ps": 5}]}, "must list pairs 0, 1 and 2"),
        ({"heralds": [{"window_ps": 5}] * 3}, "needs a channel"),
        ({"circuit": "single-z+x"}, r"no kept, which single-z\+x measures"),
        ({"circuit": {"direct-w": 9, "window_ps": 5}}, "no circuit 'direct-w'"),
        ({"circuit": {"direct-z": 9}}, "circuit needs window_ps"),
    ],
)
def test_a_wrong_channel_map_is_explained(decode, change, message):
    with pytest.raises(ValueError, match=message):
        decode(trial(0, 0, 0), WIRING | change)


KEPT = {"kept": {"zero": 6, "one": 7, "delay_ps": 300, "window_ps": 50}}
NAMES = ["direct-y", "single-z+x", "double-zx"]
MARKERS = [
    ({"direct-y": 10, "single-z+x": 11, "double-zx": 12}, [[10], [11], [12], [10, 11]]),
    ({"channel": 10, "pulses": NAMES}, [[], [10], [10] * 2, [10] * 3]),
]


@pytest.mark.parametrize("chunk_size", [1, 100])
@pytest.mark.parametrize(("marker", "pulses"), MARKERS)
def test_a_marker_names_the_circuit_and_only_its_readouts_count(decode, marker, pulses, chunk_size):
    heralds = [{"psi+": 8, "psi-": 9, "delay_ps": d, "window_ps": 9} for d in (-300, -200, -100)]
    wiring = WIRING | KEPT | {"circuit": marker | {"window_ps": 50}, "heralds": heralds}
    trials = [
        (0, [(-300, 9), (-200, 8), (120, 3), (220, 4), (221, 5)]),
        (1, [(-300, 8), (-200, 9), (120, 2), (320, 7)]),
        (2, [(-300, 8), (-200, 8), (-100, 9), (120, 2), (220, 5), (320, 7)]),
        (1, [(-300, 8), (-200, 9), (120, 2)]),
        (3, [(-300, 8), (120, 2)]),
    ]
    tags = [(9000, 2)]
    for start, (circuit, clicks) in zip(range(1000, 6000, 1000), trials, strict=True):
        clicks = [(0, 1), *enumerate(pulses[circuit], 1), *clicks]
        tags += [(start + since, channel) for since, channel in clicks]
    rows, counts = decode(sorted(tags), wiring, chunk_size=chunk_size)
    assert rows.circuit.tolist() == [*map(circuit_number, NAMES)]
    assert (table(rows), rows.kept.tolist()) == ([(0, 1, 0), (1, 0, 0), (2, 0, 1)], [0, 1, 0])
    assert rows.frame.tolist() == [3, 2 + 4 * 3, 2 + 4 * 2 + 16 * 3]
    assert counts == {"no_click": 1, "double_click": 1}


def test_a_node_with_one_circuit_wires_only_what_that_needs(decode):
    herald = {"psi-": 9, "delay_ps": -50, "window_ps": 9}
    wiring = {"trigger": 1, "z": WIRING["z"], "circuit": "direct-x", "heralds": [herald]}
    rows, _ = decode([(950, 9), (1000, 1), (1120, 3)], wiring)
    assert (table(rows), rows.frame.tolist()) == ([(0, 1, 0)], [3])
    assert rows.circuit.tolist() == [circuit_number("direct-x")]
    unnamed, _ = decode([(1000, 1), (1120, 3)], {"trigger": 1, "z": WIRING["z"]})
    assert (table(unnamed), unnamed.circuit.tolist()) == ([(0, 1, 0)], [255])


@pytest.mark.parametrize("chunk_size", [1, 4, 100])
@pytest.mark.parametrize("next_ps", [0, -(2**63)])
def test_the_clock_may_roll_over_after_107_days(decode, next_ps, chunk_size):
    starts = range(2**63 - 2150, 2**63 + 2000, 1000)
    tags = [tag for start in starts for tag in trial(start, 1, 0)]
    tags = [(t if t < 2**63 else t - 2**63 + next_ps, channel) for t, channel in tags]
    rows, counts = decode(tags, chunk_size=chunk_size)
    assert (table(rows), counts) == ([(k, 1, 0) for k in (0, 1, 3, 4)], {"overflowed": 1})


HERALDED = {
    **WIRING,
    "heralds": [
        {"psi+": 6, "psi-": 7, "delay_ps": -300 + 100 * k, "window_ps": 50} for k in range(3)
    ],
    "circuit": {"double-zx": 8, "direct-z": 9, "window_ps": 10},
    "herald_times": True,
}


@pytest.mark.parametrize("chunk_size", [1, 1000])
def test_each_heralds_time_counts_from_its_window_and_an_unused_one_has_none(tmp_path, chunk_size):
    start = 2**62
    double = [(700, 6), (705, 6), (790, 7), (849, 7), (912, 6), (1000, 8), *trial(1000, 0, 1)]
    unheralded = [(2000, 8), *trial(2000, 0, 0)]
    direct = [(2731, 7), (2820, 6), (3000, 9), *trial(3000, 1, 0)]
    tags = [(start + time_ps, channel) for time_ps, channel in sorted(double + unheralded + direct)]
    path = write_dump(tmp_path / "tags.dump", tags)
    rows = drain(TagFileDetector("timed", path, channel_map=HERALDED, chunk_size=chunk_size))
    assert (rows.id.tolist(), rows.lost) == ([0, 2], 1)
    assert {name: column.tolist() for name, column in rows.own.items()} == {
        "herald_0_ps": [0, 31],
        "herald_1_ps": [49, -(2**63)],
        "herald_2_ps": [12, -(2**63)],
    }
    plain = drain(TagFileDetector("plain", path, channel_map={**HERALDED, "herald_times": False}))
    assert plain.equals(rows.with_own({}))


def test_herald_times_need_heralds(tmp_path):
    path = write_dump(tmp_path / "tags.dump", trial(0, 0, 0))
    with pytest.raises(ValueError, match=r"herald_times needs channel_map\.heralds"):
        TagFileDetector("node", path, channel_map={**WIRING, "herald_times": True})
