"""Reads an object's header straight from the file, even when a power cut has torn it.

The structures are those of the HDF5 File Format Specification 3.0: the version 2 object header,
and its continuation, attribute and attribute info messages.
"""

import io
import struct
from collections.abc import Iterator

LAYOUT = 0x08
NO_ADDRESS = b"\xff" * 8

_ATTRIBUTE, _CONTINUATION, _ATTRIBUTE_INFO = 0x0C, 0x10, 0x15
_MAX_HEADER_BYTES, _MAX_HEADER_PARTS = 1 << 20, 16
_SIGNATURE, _CHECKSUM, _BEFORE_ATTRIBUTE_NAME = 4, 4, 9  # in bytes


def messages(stream: io.FileIO, address: int) -> Iterator[tuple[int, bytes]]:
    """Yield the kind and the body of each message. An older form of header gives none."""
    start = bytes_at(stream, address, 40)
    if len(start) < 40 or start[:5] != b"OHDR\2":
        return
    flags = start[5]
    at, width = 6 + 16 * bool(flags & 0x20) + 4 * bool(flags & 0x10), 1 << (flags & 3)
    parts = [(address + at + width, int.from_bytes(start[at : at + width], "little"))]
    prefix = 6 if flags & 4 else 4
    for part, size in parts:
        data, at = bytes_at(stream, part, min(size, _MAX_HEADER_BYTES)), 0
        while at + prefix <= len(data):
            kind, length = struct.unpack_from("<BH", data, at)
            body = data[at + prefix : at + prefix + length]
            at += prefix + length
            yield kind, body
            if kind == _CONTINUATION and len(body) == 16 and len(parts) < _MAX_HEADER_PARTS:
                further, size = struct.unpack("<QQ", body)
                parts.append((further + _SIGNATURE, max(size - _SIGNATURE - _CHECKSUM, 0)))


def attribute_names(stream: io.FileIO, address: int) -> set[str] | None:
    """Return the names of an object's attributes, or None if its header does not hold them all."""
    found = list(messages(stream, address))
    names = set()
    for kind, body in found:
        if kind == _ATTRIBUTE:
            names.add(body[_BEFORE_ATTRIBUTE_NAME:].partition(b"\0")[0].decode(errors="replace"))
        elif kind == _ATTRIBUTE_INFO and not body.endswith(NO_ADDRESS):  # they are in a heap
            return None
    return names if found else None


def bytes_at(stream: io.FileIO, at: int, count: int) -> bytes:
    if at >= stream.seek(0, io.SEEK_END):
        return b""
    stream.seek(at)
    return stream.read(count)
