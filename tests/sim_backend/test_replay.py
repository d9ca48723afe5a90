import numpy as np
from qcodes.instrument import Instrument
from scripted import Scripted, rows

from distimator.acquisition import record
from distimator.drivers import END_OF_DATA, CoincidenceChannel
from distimator.sim_backend import ReplayDetector
from distimator.storage import RunFile


def test_a_replay_gives_the_circuits_and_kept_bits_again_and_pairs_nothing_new(tmp_path):
    ids = [*range(20), 19, 20, 2**40, *range(22, 30), 5, *range(30, 40)]  # a copy, and two strays
    names = [["direct-x", "single-y+z", None][k % 3] for k in ids]
    kept = [k // 3 % 2 for k in ids]
    kept[-11] ^= 1  # so that the second 5 is no copy
    alice = rows(ids, circuit=names, kept=kept, ended=END_OF_DATA)
    bobs = ["direct-z" if k == 9 else None for k in range(40)]
    bob = rows(range(40), circuit=bobs, kept=[1] * 40, ended=END_OF_DATA)
    detectors = Scripted("alice", [alice]), Scripted("bob", [bob])
    record(CoincidenceChannel("channel", *detectors, circuit="single-z"), tmp_path / "first.h5")
    Instrument.close_all()
    detectors = [ReplayDetector(side, tmp_path / "first.h5") for side in ("alice", "bob")]
    record(CoincidenceChannel("channel", *detectors), tmp_path / "again.h5")

    first, again = (RunFile(tmp_path / name) for name in ("first.h5", "again.h5"))
    (stored,), (replayed,) = first.batches(), again.batches()
    assert stored["id"].tolist() == [k for k in range(40) if k not in (9, 21)]
    assert len(set(stored["circuit"])) == 3
    assert stored["alice_kept"].any()
    for name, column in stored.items():
        assert np.array_equal(replayed[name], column), name
    losses = again.progress.losses["alice"]
    assert (losses.unmatched, losses.duplicate, losses.lost) == (1, 1, 2)
