"""Join Alice's table and Bob's by id."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distimator.core import SIDES
from distimator.estimator import Losses, Triplets

from .arrangement import Layout
from .by_id import Records, sorted_by_id
from .problems import refusal


def node_layout(layout: Layout, side: str) -> Layout:
    """Keep one node's columns, under the names that they have in a triplet."""
    file, columns = layout.source.name, dict(layout.columns)
    line = layout.header.line if layout.header else None
    for short in ("z", "x", "time_ps"):
        if short in columns:
            columns.setdefault(f"{side}_{short}", columns[short])
    if not {f"{side}_z", f"{side}_x"} <= columns.keys():
        reason = f"has no columns z and x, or {side}_z and {side}_x; check --alice and --bob"
        raise refusal(file, reason, line=line)
    if "id" not in columns:
        raise refusal(file, "has no column id; rows are joined by id, not by position", line=line)
    names = ("id", "frame", f"{side}_z", f"{side}_x", f"{side}_time_ps")
    return replace(layout, columns=columns).only(*names)


def joined_batches(alice: Layout, bob: Layout, losses: dict[str, Losses]) -> Iterator[Triplets]:
    """Yield the triplets in order of id. Rows whose heralds conflict count as unmatched."""
    unmatched, duplicate = np.zeros((2, 2), np.int64)

    def count_copies(copies: Records) -> None:
        duplicate[:] += np.bincount(copies["table"], minlength=2)

    both_have_frames = "frame" in alice.columns and "frame" in bob.columns
    for records in sorted_by_id([alice, bob], count_copies):
        ids, frames = records["id"], records["frame"]
        is_pair = ids[:-1] == ids[1:]
        if both_have_frames:
            is_pair &= frames[:-1] == frames[1:]
        at_alice = np.flatnonzero(is_pair)
        at_bob = at_alice + 1
        unmatched += np.bincount(records["table"], minlength=2) - len(at_alice)
        for table, side in enumerate(SIDES):
            losses[side] = Losses(unmatched=int(unmatched[table]), duplicate=int(duplicate[table]))
        if len(at_alice):
            yield Triplets(
                id=ids[at_alice],
                alice_z=records["alice_z"][at_alice],
                alice_x=records["alice_x"][at_alice],
                bob_z=records["bob_z"][at_bob],
                bob_x=records["bob_x"][at_bob],
                frame=frames[at_alice if "frame" in alice.columns else at_bob],
                alice_time_ps=records["alice_time_ps"][at_alice],
                bob_time_ps=records["bob_time_ps"][at_bob],
            )
