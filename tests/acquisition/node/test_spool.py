import contextlib
import random
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scripted import rows

from distimator.acquisition.node.spool import Spool
from distimator.core import InputError


def opened(path):
    return contextlib.closing(Spool(path))


def sequence(spool, cursor=0, max_rows=10**6):
    """Return the spool from a cursor on: a tuple for each row, and None for each loss."""
    got = []
    while cursor + len(got) < spool.state.head:
        batch = spool.read(cursor + len(got), max_rows)
        assert batch.lost + len(batch) > 0
        assert len(batch) <= max_rows
        got += [None] * batch.lost + as_tuples(batch)
    return got


def as_tuples(batch):
    return list(zip(*(column.tolist() for column in batch.columns().values()), strict=True))


def mixed(ids, **news):
    ids = np.array(ids)
    return rows(ids, frame=ids % 64, circuit=ids % 7, kept=ids // 4 % 2, **news)


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.integers(0, 6) | st.just(70), st.booleans()).filter(
            lambda batch: batch[0] or batch[1]
        ),
        min_size=1,
        max_size=6,
    ),
    st.integers(1, 9),
    st.integers(0, 50),
)
def test_a_cursor_that_was_read_always_gives_the_same_rows(
    tmp_path_factory, batches, max_rows, start
):
    path = tmp_path_factory.mktemp("spool") / "spool"
    sent, lost, seen = [], 0, []
    with opened(path) as spool:
        for gap, size, look in batches:
            batch = mixed(range(len(sent), len(sent) + size), lost=gap, watermark=len(sent) + size)
            spool.append(batch)
            sent, lost = sent + as_tuples(batch), lost + gap
            seen += sequence(spool, len(seen)) if look else []
        seen += sequence(spool, len(seen))
        assert ([row for row in seen if row], seen.count(None)) == (sent, lost)
        spool.commit(start := start % len(seen))
    with opened(path) as spool:
        assert spool.state.committed == start
        assert sequence(spool, start, max_rows) == seen[start:]
        batch = spool.read(start, max_rows)
        later = seen[start + batch.lost + len(batch) :]
        assert all(row[0] >= batch.watermark for row in later if row)


def test_a_committed_spool_of_version_2_opens_whole(tmp_path):
    shutil.copy(Path(__file__).with_name("format_2.spool"), tmp_path / "spool")
    with opened(tmp_path / "spool") as spool:
        state = spool.state
        assert (state.run, state.committed, state.began, state.next_id) == ("monday", 5, 102, 30)
        expected = [*as_tuples(mixed(range(5003, 5100))), *as_tuples(mixed(range(30)))]
        assert sequence(spool, 5) == expected


def test_a_weekend_of_single_rows_is_read_in_bounded_steps(tmp_path):
    """Release 0.1.0 wrote a record for each batch, however small."""
    shutil.copy(Path(__file__).with_name("format_1.spool"), tmp_path / "spool")
    count = 30_000
    with contextlib.closing(sqlite3.connect(tmp_path / "spool")) as db, db:
        db.executemany(
            "INSERT INTO batches VALUES (?, 0, '0', ?)",
            ((52 + i, (2**63 + 51 + i).to_bytes(8, "little") + bytes(11)) for i in range(count)),
        )
        db.execute("UPDATE state SET json = json_set(json, '$.head', ?)", (51 + count,))
    with opened(tmp_path / "spool") as spool:
        assert 1000 < len(spool.read(51, 10**6)) < 10_000
        assert [row[0] - 2**63 for row in sequence(spool, 51)] == list(range(51, 51 + count))


def test_single_rows_between_losses_are_not_read_one_by_one(tmp_path):
    with opened(tmp_path / "spool") as spool:
        for trial in range(0, 200, 2):
            spool.append(rows([trial + 1], lost=1))
        assert len(spool.read(0, 1000)) > 50


def test_no_flipped_bit_changes_a_row_silently(tmp_path):
    with opened(tmp_path / "whole") as spool:
        for first in range(0, 3000, 100):
            spool.append(mixed(range(first, first + 100)))
        truth = sequence(spool)
    whole, flips, served, refused = (tmp_path / "whole").read_bytes(), random.Random(1), 0, 0
    # Half of the flips aim at the front of a page, where SQLite keeps its own structure.
    places = [flips.randrange(len(whole)) for _ in range(100)]
    places += [flips.randrange(0, len(whole), 4096) + flips.randrange(16) for _ in range(100)]
    for number, place in enumerate(places):
        data = bytearray(whole)
        data[place] ^= 1 << flips.randrange(8)
        (path := tmp_path / f"flipped{number}").write_bytes(data)
        try:
            spool = Spool(path)
        except InputError:
            refused += 1
            assert place < 2 * 4096  # the file's header, its schema or its state
            assert path.read_bytes() == data
            continue
        with contextlib.closing(spool):
            got = sequence(spool)
            assert all(row in (None, true) for row, true in zip(got, truth, strict=True))
            assert (None in got) == (spool.damage is not None)
            served += len(got) - got.count(None)
            spool.append(later := mixed(range(3000, 3100)))
            spool.commit(3000)
            assert (sequence(spool, 3000), spool.problem) == (as_tuples(later), None)
    assert served > 0.95 * len(truth) * (len(places) - refused)


def test_damaged_rows_are_named_and_the_rest_are_served(tmp_path, caplog):
    with opened(path := tmp_path / "spool") as spool:
        for first in (500, 600, 700):
            spool.append(rows(range(first, first + 100)))
    path.write_bytes(path.read_bytes().replace((650).to_bytes(8, "little"), bytes(8)))
    with opened(path) as spool:
        ids = [row and row[0] for row in sequence(spool)]
    assert ids == [*range(500, 600), *[None] * 100, *range(700, 800)]
    assert "the 100 rows before id 700 (cursors 100 to 199) are damaged" in caplog.text


@pytest.mark.posix
@pytest.mark.parametrize("accident", ["deleted", "replaced"])
def test_a_spool_that_is_deleted_or_replaced_is_made_again(tmp_path, caplog, accident):
    with opened(path := tmp_path / "spool") as spool:
        spool.append(rows(range(100)))
        shutil.copy(path, tmp_path / "copy")
        spool.append(rows(range(100, 200)))
        path.unlink() if accident == "deleted" else (tmp_path / "copy").replace(path)
        spool.append(rows(range(200, 300)))
        shutil.copy(path, tmp_path / "after a crash")
        with pytest.raises(OSError, match="in use by another node"):
            Spool(path)
    assert f"was {accident}, and has been made again" in caplog.text
    with opened(tmp_path / "after a crash") as again:
        assert again.state == spool.state
        assert sequence(again) == as_tuples(rows(range(300)))


def test_a_drained_spool_shrinks(tmp_path):
    with opened(path := tmp_path / "spool") as spool:
        spool.append(rows(range(500_000)))
        assert path.stat().st_size > 10e6
        spool.commit(499_990)
        spool.tidy()
        assert sum(each.stat().st_size for each in tmp_path.iterdir()) < 0.4e6
        assert sequence(spool, 499_990) == as_tuples(rows(range(499_990, 500_000)))


def test_another_file_is_not_taken_for_a_spool(tmp_path):
    (tmp_path / "notes").write_text("lab book " * 100)
    with contextlib.closing(sqlite3.connect(tmp_path / "experiments.db")) as db:
        db.execute("CREATE TABLE runs (id)")
    for path in list(tmp_path.iterdir()):
        before = path.read_bytes()
        with pytest.raises(InputError, match="cannot serve as a spool"):
            Spool(path)
        assert path.read_bytes() == before


@pytest.mark.parametrize("yesterday", [30, 150])
def test_a_restart_among_single_rows_is_placed_exactly(tmp_path, yesterday):
    with opened(tmp_path / "spool") as spool:
        for trial in range(1, 2 * yesterday, 2):
            spool.append(rows([trial + 2**40 * (trial == 21)], lost=1))
        assert (spool.state.began, spool.state.next_id) == (0, 2 * yesterday)
        for trial in range(1, 6, 2):
            spool.append(rows([trial], lost=1, salt=10**6))
        assert (spool.state.began, spool.state.next_id) == (2 * yesterday + 1, 6)
        assert sequence(spool, spool.state.began)[0][0] == 1


def test_sqlite_is_asked_for_the_sync_that_reaches_the_disk_on_macos(tmp_path, monkeypatch):
    connections, connect = [], sqlite3.connect

    def noting(*arguments, **options):
        connections.append(connect(*arguments, **options))
        return connections[-1]

    monkeypatch.setattr(sqlite3, "connect", noting)
    for _ in ("new", "reopened"):
        with opened(tmp_path / "spool"):
            for pragma in ("fullfsync", "checkpoint_fullfsync"):
                assert connections[-1].execute(f"PRAGMA {pragma}").fetchone() == (1,)
