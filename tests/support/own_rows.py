"""Rows whose own columns follow from their ids, so that a value in the wrong row shows."""

import numpy as np
from runs import unique
from scripted import Scripted, rows

from distimator.drivers import CoincidenceChannel

MISSING = -(2**63)
DECLARED = ("attempts:int", "wait_s")


def values(ids):
    """No float holds these integers, and each column has gaps."""
    ids = np.array(ids, np.int64)
    return {
        "attempts": np.where(ids % 11 == 3, MISSING, 2**60 + ids),
        "wait_s": np.where(ids % 7 == 2, np.nan, ids / 4),
    }


def own_rows(ids, names=("attempts", "wait_s"), **more):
    return rows(ids, **{name: values(ids)[name] for name in names}, **more)


def declaring(columns, *batches):
    detector = Scripted(unique("node"), batches)
    detector.own_columns = columns
    return detector


def channel_between(alice, bob, **options):
    return CoincidenceChannel(unique("channel"), alice, bob, **options)


def same(found, expected):
    return found.dtype == expected.dtype and np.array_equal(found, expected, equal_nan=True)


def follows_ids(table, prefix="", names=("attempts", "wait_s")):
    return len(table["id"]) and all(same(table[prefix + n], values(table["id"])[n]) for n in names)
