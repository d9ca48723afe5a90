"""A channel between two scripted detectors, and all that it hands over."""

import numpy as np
from qcodes.instrument import Instrument
from scripted import Scripted

from distimator.drivers import CoincidenceChannel


def channel_of(alice, bob, **options):
    Instrument.close_all()
    return CoincidenceChannel("channel", Scripted("alice", alice), Scripted("bob", bob), **options)


def drain(channel, reads=60, **options):
    found = [channel.read(timeout_s=0, **options) for _ in range(reads)]
    for each in found:
        assert np.array_equal(each.triplets.alice_time_ps, each.triplets.bob_time_ps)
    ids = np.concatenate([each.triplets.id for each in found]).tolist()
    return ids, [np.concatenate([each.leftovers[side] for each in found]) for side in (0, 1)]
