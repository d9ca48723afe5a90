"""The ways in which JSON holds registers: their bits as bytes, and the names of those bits."""

import base64
import io
import math
import zlib
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..problems import MAX_KEY_BITS, MAX_UNPACKED_BYTES
from .arrays import Stored, text_of


def compressed_array(text: str) -> NDArray[Any]:
    """Decode a NumPy file that is compressed and written in Base64."""
    return _npy(zlib.decompressobj().decompress(base64.b64decode(text), MAX_UNPACKED_BYTES))


def unpacked(node: dict[str, Any]) -> Any:
    """Unpack bits that are stored as bytes or hex, beside their number or their shape."""
    if isinstance(node.get("packed_digits"), str) and "shape" in node:
        content, shape = bytes.fromhex(node["packed_digits"]), list(node["shape"])
        if not node.get("binary", True):
            return _npy(content)
        return np.unpackbits(np.frombuffer(content, np.uint8))[: math.prod(shape)].reshape(shape)
    arrays = [each for each in node.values() if isinstance(each, np.ndarray | Stored)]
    width = node.get("num_bits", node.get("width"))
    if len(node) != 2 or len(arrays) != 1 or type(width) is not int:
        return node
    values, size = arrays[0][:], (width + 7) // 8
    if not 0 < width <= MAX_KEY_BITS or not values.size:
        return node
    if "num_bits" in node and values.ndim == 1 and str(values[0]).startswith("0x"):
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        values = np.array([list(int(each, 16).to_bytes(size)) for each in distinct], np.uint8)
        values = values[codes]
    are_bytes = values.dtype.kind in "iu" and 0 <= values.min() <= values.max() < 256
    if not are_bytes or values.shape[1:][-1:] != (size,):
        return node
    bits = np.unpackbits(values.astype(np.uint8), axis=-1)
    # Beside a width, bits fill each byte from the left. A register's are a number.
    return bits[..., :width] if "width" in node else _register(bits[..., -width:])


def _register(bits: NDArray[np.uint8]) -> Any:
    """Number a register's bits as Qiskit does, from the right."""
    if bits.shape[-1] == 1:
        return bits[..., 0]
    if bits.ndim > 2:
        return {str(at): _register(each) for at, each in enumerate(bits)}
    numbers = [str(number) for number in reversed(range(bits.shape[1]))]
    return Stored(bits.shape, bits.__getitem__, labels=numbers)


def register_bits(registers: Sequence[Sequence[Any]], *, are_sizes: bool) -> list[str]:
    """Name bits as "c/0", from pairs of a register and its size, or of a register and an index."""
    if are_sizes and all(size in range(MAX_KEY_BITS) for _, size in registers):
        return [f"{name}/{at}" for name, size in registers for at in range(int(size))]
    return [f"{name}/{text_of(index).strip('()')}" for name, index in registers]


def are_scattered(names: Sequence[str]) -> bool:
    """Whether these are registers' bits, but not those of one register in rising order."""
    parts = [name.rpartition("/") for name in names]
    if not all(register and index.isdecimal() for register, _, index in parts):
        return False
    indices = [int(index) for _, _, index in parts]
    return len({register for register, _, _ in parts}) > 1 or indices != sorted(indices)


def short_names(names: Sequence[str]) -> list[str]:
    """Call a register's only bit by the name of the register."""
    sizes = Counter(name.rpartition("/")[0] for name in names)
    return [n.removesuffix("/0") if sizes[n.rpartition("/")[0]] == 1 else n for n in names]


def _npy(content: bytes) -> NDArray[Any]:
    return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))
