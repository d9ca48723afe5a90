import sys
import tracemalloc
from contextlib import nullcontext

import numpy as np
import pytest
from tagging import (
    BEGIN,
    DUMP_RECORD,
    END,
    all_clicks,
    drain,
    recording,
    table,
    trial,
    vendor_package,
    write_dump,
    write_ptu,
)

from distimator.drivers import END_OF_DATA, TagFileDetector, read_tags

V2_T2, V2_T3 = 0x01010204, 0x01010304
SPECIAL, WRAP = 1 << 31, 127 << 25
HBT = "200204_HH400_{}_320MHz_HBT.timeres"


@pytest.fixture
def ptufile():
    return vendor_package("ptufile")


@pytest.mark.usefixtures("ptufile")
@pytest.mark.parametrize("chunk_size", [997, 65_536, 10**7])
def test_real_t2_files_give_the_known_counts_and_times(chunk_size):
    time_ps, channel = all_clicks(recording("v30_t2.ptu"), chunk_size)
    assert np.bincount(channel).tolist() == [0, 305565]
    assert time_ps[[0, 1, 2, -1]].tolist() == [24433765, 42010976, 42303858, 4999964931763]

    time_ps, channel = all_clicks(recording(HBT.format("T2")), chunk_size)
    one, two = time_ps[channel == 1], time_ps[channel == 2]
    assert (len(one), len(two)) == (159298, 224721)
    pairs = [
        (np.searchsorted(two, one + ps, "right") - np.searchsorted(two, one - ps)).sum()
        for ps in (1_000, 10_000, 100_000)
    ]
    assert pairs == [155, 3050, 31474]


@pytest.mark.parametrize("chunk_size", [997, 10**7])
def test_a_real_t3_file_agrees_with_ptufile_decoding_it_whole(ptufile, chunk_size):
    path = recording(HBT.format("T3"))
    with ptufile.PtuFile(path) as file:
        whole = file.decode_records()
        whole = whole[whole["channel"] >= 0]
        time_s = whole["time"] * file.global_resolution + whole["dtime"] * file.tcspc_resolution
    time_ps, channel = all_clicks(path, chunk_size)
    assert np.array_equal(channel, whole["channel"] + 1)
    assert np.abs(time_ps - time_s * 1e12).max() <= 0.51


@pytest.mark.usefixtures("ptufile")
def test_a_real_t3_file_gives_the_same_rows_at_any_chunk_size():
    early, late = {"window_ps": 6000}, {"delay_ps": 6000, "window_ps": 6000}
    wiring = {"trigger": 0, "z": {"zero": 1, "one": 2, **early}, "x": {"zero": 1, "one": 2, **late}}
    small, large = (
        drain(
            TagFileDetector(f"n{n}", recording(HBT.format("T3")), channel_map=wiring, chunk_size=n)
        )
        for n in (9973, 10**7)
    )
    assert table(small) == table(large) != []
    assert len(small) + small.lost == len(large) + large.lost == 3634265


def t2_words(wraps):
    """A click on input 1, a wrap, a marker, a sync, and a click on input 3."""
    return [5, WRAP | wraps, SPECIAL | 2 << 25 | 6, SPECIAL | 7, 2 << 25 | 9]


def t3_words(wraps):
    return [3 << 10 | 5, WRAP | wraps, SPECIAL | 2 << 25 | 6, 2 << 25 | 4 << 10 | 9]


FAMILIES = {
    **{
        code: (t2_words(3), [5, 3 * 2**25 + 7, 3 * 2**25 + 9], [0, 0, 0], [1, 0, 3])
        for code in (V2_T2, 0x00010205, 0x00010206, 0x00010207)
    },
    **{
        code: (t3_words(3), [5, 3 * 1024 + 9], [3, 4], [1, 3])
        for code in (V2_T3, 0x00010305, 0x00010306, 0x00010307)
    },
    0x00010204: (t2_words(3), [5, 33552007, 33552009], [0, 0, 0], [1, 0, 3]),
    0x00010304: (t3_words(3), [5, 1024 + 9], [3, 4], [1, 3]),
    0x00010203: ([5, 15 << 28, 15 << 28 | 2, 1 << 28 | 9], [5, 210698249], [0, 0], [0, 1]),
    0x00010303: (
        [1 << 28 | 3 << 16 | 5, 15 << 28, 15 << 28 | 2 << 16, 2 << 28 | 4 << 16 | 9],
        [5, 65536 + 9],
        [3, 4],
        [1, 2],
    ),
}


@pytest.mark.parametrize("record_type", FAMILIES, ids=hex)
@pytest.mark.parametrize("chunk_size", [1, 100])
def test_every_record_family_is_decoded(ptufile, tmp_path, record_type, chunk_size):
    words, ticks, delays, channels = FAMILIES[record_type]
    path = write_ptu(tmp_path / "any.name", record_type, words, tick_s=4e-9)
    time_ps, channel = all_clicks(path, chunk_size)
    assert time_ps.tolist() == [4000 * t + 8 * d for t, d in zip(ticks, delays, strict=True)]
    assert channel.tolist() == channels
    with ptufile.PtuFile(path) as file:
        theirs = file.decode_records()
    assert theirs["time"][theirs["channel"] >= 0].tolist() == ticks


@pytest.mark.usefixtures("ptufile")
def test_ptu_times_stay_exact_near_the_end_of_64_bits(tmp_path):
    path = write_ptu(tmp_path / "long.ptu", V2_T2, [WRAP | 2**25 - 1] * 8192 + [1])
    assert all_clicks(path, 1000)[0].tolist() == [8192 * (2**25 - 1) * 2**25 + 1]


@pytest.mark.usefixtures("ptufile")
@pytest.mark.parametrize("chunk_size", [1, 2, 100])
def test_t3_sync_numbers_are_the_ids(tmp_path, chunk_size):
    def clicks(sync, z, x):
        return [z << 25 | 10 << 10 | sync, (2 + x) << 25 | 20 << 10 | sync]

    words = [*clicks(2, 1, 0), WRAP | 300, *clicks(5, 0, 1)]
    path = write_ptu(tmp_path / "t3.ptu", V2_T3, words, tick_s=1e-7)
    wiring = {
        "trigger": 0,
        "z": {"zero": 1, "one": 2, "window_ps": 500},
        "x": {"zero": 3, "one": 4, "window_ps": 500},
    }
    rows = drain(TagFileDetector("node", path, channel_map=wiring, chunk_size=chunk_size))
    assert table(rows) == [(2, 1, 0), (300 * 1024 + 5, 0, 1)]
    assert rows.lost == 300 * 1024 + 4


def test_a_dump_gives_only_clicks_and_says_that_it_overflowed(tmp_path):
    tags = [(5, 1), (6, 0, BEGIN), (8, 0, END), (2**63 - 1, -2)]
    (read,) = read_tags(write_dump(tmp_path / "named_wrongly.ptu", tags))
    assert (read.time_ps.tolist(), read.channel.tolist()) == ([5, 2**63 - 1], [1, -2])
    assert read.overflows == 1


def test_a_long_file_is_read_in_bounded_memory(tmp_path):
    records = np.zeros(1_000_000, DUMP_RECORD)
    records["time_ps"], records["channel"] = np.arange(len(records)), 1
    records.tofile(tmp_path / "long.dump")
    tracemalloc.start()
    total = sum(map(len, read_tags(tmp_path / "long.dump", 10_000)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == len(records)
    assert peak < records.nbytes / 10


@pytest.mark.parametrize(
    "content", [b"", bytes(1024), b"time,channel\n" * 64, np.random.default_rng(0).bytes(1024)]
)
def test_a_foreign_file_is_refused(tmp_path, content):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(ValueError, match="other is neither a PicoQuant PTU file nor a Swabian"):
        read_tags(tmp_path / "other")


@pytest.mark.usefixtures("ptufile")
def test_a_truncated_file_is_refused_unless_that_is_allowed(tmp_path):
    ptu = write_ptu(tmp_path / "cut.ptu", V2_T2, [1, 2, 3])
    dump = write_dump(tmp_path / "cut.dump", trial(0, 0, 0))
    for path in (ptu, dump):
        path.write_bytes(path.read_bytes()[:-1])
        with pytest.raises(ValueError, match=r"is truncated.*allow_truncated"):
            read_tags(path)
        assert len(all_clicks(path, allow_truncated=True)[0]) == 2


@pytest.mark.usefixtures("ptufile")
def test_damaged_headers_and_records_are_named(tmp_path):
    whole = write_ptu(tmp_path / "a.ptu", V2_T2, [1]).read_bytes()
    for length in (8, 20, 100, len(whole) - 10):
        (tmp_path / "a.ptu").write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"header of .* is cut short or damaged"):
            read_tags(tmp_path / "a.ptu")
    with pytest.raises(ValueError, match="unknown record type 0x00010299"):
        read_tags(write_ptu(tmp_path / "b.ptu", 0x00010299, [1]))
    with pytest.raises(ValueError, match="record 100 has the tag type 77"):
        all_clicks(write_dump(tmp_path / "c.dump", [(1, 1)] * 100 + [(2, 1, 77)]))


@pytest.mark.usefixtures("ptufile")
def test_an_unfinished_ptu_file_is_read_to_its_end(tmp_path):
    path = write_ptu(tmp_path / "a.ptu", V2_T2, [1, 2], promised=0)
    assert all_clicks(path)[0].tolist() == [1, 2]


def test_without_ptufile_the_error_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ptufile", None)
    with pytest.raises(ImportError, match=r"distimator\[picoquant\]"):
        read_tags(write_ptu(tmp_path / "a.ptu", V2_T2, [1]))


T2_WIRING = {
    "trigger": 1,
    **{k: {"channel": c, "threshold": 1, "window_ps": 50} for k, c in (("z", 2), ("x", 3))},
}
T2_TRIALS = [word for start in (0, 1000, 2000) for word in (start, 1 << 25 | start + 10)]


@pytest.mark.usefixtures("ptufile")
@pytest.mark.parametrize(
    ("header", "flaw", "good_rows"),
    [
        ({"TTResult_MDescWarningFlags": 0x80}, "dropped events", 0),
        ({"TTResult_MDescWarningFlags": 0x2001}, "dropped events", 0),
        ({"TTResult_StopReason": -2}, "fifo overrun", 2),
        ({"TTResult_StopReason": -12}, "ref clk lost", 2),
        ({"TTResult_StopReason": -13}, "sync lost", 2),
        ({"promised": 2}, "counts 2 records, but 6 follow", 2),
    ],
)
def test_a_loss_that_the_header_tells_of_is_not_passed_over(tmp_path, header, flaw, good_rows):
    path = write_ptu(tmp_path / "a.ptu", V2_T2, T2_TRIALS, **header)
    with pytest.warns(UserWarning, match=flaw):
        chunks = list(read_tags(path))
    assert (sum(map(len, chunks)), sum(each.overflows for each in chunks)) == (6, 1)
    rows = drain(TagFileDetector("strict", path, channel_map=T2_WIRING))
    assert (len(rows), rows.lost) == (good_rows, 3 - good_rows)
    assert flaw in rows.ended
    lenient = TagFileDetector("lenient", path, channel_map=T2_WIRING, allow_losses=True)
    rows = drain(lenient)
    assert (len(rows), rows.ended, lenient.overflows()) == (2, END_OF_DATA, 1)


@pytest.mark.usefixtures("ptufile")
def test_a_stop_by_hand_and_a_warning_about_rates_are_no_loss(tmp_path):
    header = {"TTResult_StopReason": 1, "TTResult_MDescWarningFlags": 0x111}
    path = write_ptu(tmp_path / "a.ptu", V2_T2, T2_TRIALS, **header)
    assert drain(TagFileDetector("node", path, channel_map=T2_WIRING)).ended == END_OF_DATA


@pytest.mark.usefixtures("ptufile")
@pytest.mark.parametrize(("record_type", "mode"), [(V2_T2, 3), (V2_T3, 2)])
def test_a_mode_that_contradicts_the_record_type_is_refused(tmp_path, record_type, mode):
    with pytest.raises(ValueError, match=f"contradicts itself: its mode is T{mode}"):
        read_tags(write_ptu(tmp_path / "a.ptu", record_type, [1], Measurement_Mode=mode))


@pytest.mark.usefixtures("ptufile")
@pytest.mark.parametrize(
    ("trigger", "delay_ps", "fits"),
    [
        (0, 262_094, True),
        (0, 262_095, False),
        (0, 500_000, False),
        (0, -100, False),
        (0, -(10**6), True),
        (1, 182_094, True),
        (1, 182_095, False),
    ],
)
def test_a_window_beyond_the_range_of_t3_records_is_refused(tmp_path, trigger, delay_ps, fits):
    words = [10_000 << 10 | sync for sync in range(5)]  # on input 1, 80 ns after each sync
    path = write_ptu(tmp_path / "a.ptu", V2_T3, words, tick_s=1e-6)  # the range is 262,144 ps
    wiring = T2_WIRING | {"trigger": trigger, "x": T2_WIRING["x"] | {"delay_ps": delay_ps}}
    with nullcontext() if fits else pytest.raises(ValueError, match="beyond the 262144 ps"):
        assert len(drain(TagFileDetector("node", path, channel_map=wiring))) >= 3
