"""Counts triplets 64 at a time, as the bits of machine words."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

WORD = 64

Words = NDArray[np.uint64]
"""Shape (6, words): the four raw bits, then whether the heralds invert the Z and X agreement."""

# The Z agreement flips with the bit flips of all three pairs, the X one with pair 1 and 2's phase.
_HERALD_BITS = ((0b10, 0b1000, 0b100000), (0b100, 0b10000))


def pack(columns: Sequence[NDArray[np.uint8]]) -> Words:
    """Pack the four bits and the frame. A last, partial word is padded with zeros."""
    *bits, frame = columns
    packed = np.zeros((6, -(-len(frame) // WORD) * 8), np.uint8)
    used = packed[:, : -(-len(frame) // 8)]
    for row, column in zip(used, bits, strict=False):
        row[:] = np.packbits(column)
    if frame.size and frame.max():
        for row, masks in zip(used[4:], _HERALD_BITS, strict=True):
            for mask in masks:
                row ^= np.packbits(frame & mask)
    return packed.view(np.uint64)


def count(words: Words) -> NDArray[np.uint8]:
    """Return the seven fields of ``Counts`` for each word. Padding counts as ``both``."""
    alice_z, alice_x, bob_z, bob_x, z_flip, x_flip = words
    z_differs, x_differs = alice_z ^ bob_z ^ z_flip, alice_x ^ bob_x ^ x_flip
    neither = z_differs & x_differs
    planes = ~(z_differs | x_differs), x_differs ^ neither, z_differs ^ neither, neither
    counts: NDArray[np.uint8] = np.bitwise_count(
        np.array([*planes, z_flip, x_flip, z_flip & x_flip])
    )
    return counts
