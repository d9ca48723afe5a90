"""Carries all that a lab has added to a run file into its rebuilt copy, or names what it cannot."""

import collections
import contextlib
import math
import posixpath
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from .contents import Contents
from .header import SINCE_VERSION_3
from .object_headers import attribute_names
from .opening import HDF5_ERRORS

# Datasets are copied byte for byte, so those in a newer format than ours must stay in it. With
# this lower bound, HDF5 writes nothing else in one.
ADDITIONS_LIBVER = ("v110", "latest")

_ERRORS = (*HDF5_ERRORS, TypeError, ValueError)  # h5py's, for a type or value that it cannot handle
_SCALES, _USERS_OF_SCALE = "DIMENSION_LIST", "REFERENCE_LIST"
_PIECE_VALUES = 1 << 16


def copy_additions(old: Contents, new: h5py.File) -> list[str]:
    """Add to a file that ``lay_out`` has just made. Return what had to be left behind."""
    return _Walk(old, new).run()


class _Walk:
    """Copies objects and links first, and then what may refer to them."""

    def __init__(self, old: Contents, new: h5py.File) -> None:
        self._old, self._new = old, new
        self._left_behind: list[str] = []
        self._ours = ["/"]
        new.visit(lambda name: self._ours.append(f"/{name}"))
        self._copies: dict[int, h5py.HLObject] = {}  # by the original's address
        self._pairs: list[tuple[str, h5py.HLObject, h5py.HLObject]] = []
        self._unfilled: list[tuple[str, h5py.Dataset, h5py.Dataset]] = []
        self._groups: collections.deque[tuple[str, h5py.Group, h5py.Group]] = collections.deque()

    def run(self) -> list[str]:
        if self._has_user_block():
            self._left_behind.append("the user block")
        for path in self._ours:  # first, so that every other link to ours finds the new one
            with self._attempt(f"what was added to {path}"):
                self._pair_ours(path)
        while self._groups:
            path, old, new = self._groups.popleft()
            with self._attempt(f"the members of {path}"):
                self._copy_members(path, old, new)
        for path, old, new in self._pairs:
            with self._attempt(f"the attributes of {path}"):
                self._copy_attributes(path, old, new)
        for path, old, new in self._unfilled:
            with self._attempt(f"the values of {path}"):
                self._copy_values(old, new)
        for path, old, new in self._pairs:  # last, since attributes are what makes a scale
            with self._attempt(f"the dimension scales of {path}"):
                self._attach_scales(path, old, new)
        return self._left_behind

    @contextlib.contextmanager
    def _attempt(self, what: str) -> Iterator[None]:
        try:
            yield
        except _ERRORS:
            self._left_behind.append(what)

    def _has_user_block(self) -> bool:
        self._old.stream.seek(0)
        return any(self._old.stream.read(self._old.file.userblock_size))

    def _pair_ours(self, path: str) -> None:
        file, new = self._old.file, self._new[path]
        if path != "/" and path not in file:
            return
        if self._old.version < 3 and path[1:] in SINCE_VERSION_3:
            self._left_behind.append(path)  # that version left the name free
            return
        try:
            old = file[path]
        except HDF5_ERRORS:
            # A power cut tears our headers. That loses nothing unless the lab had added to them.
            address = file.id.links.get_info(path.encode()).u
            self._copies[address] = new
            names = attribute_names(self._old.stream, address)
            if names is None or names - set(new.attrs):
                raise
            return
        if isinstance(old, h5py.Group) != isinstance(new, h5py.Group):
            self._left_behind.append(path)  # version 1 left that name free
        else:
            self._pair(path, old, new)

    def _pair(self, path: str, old: h5py.HLObject, new: h5py.HLObject) -> None:
        self._copies[_address(old)] = new
        self._pairs.append((path, old, new))
        if isinstance(old, h5py.Group):
            self._groups.append((path, old, new))

    def _copy_members(self, path: str, old: h5py.Group, new: h5py.Group) -> None:
        for name in list(old):
            member = posixpath.join(path, _text(name))
            if member not in self._ours:
                with self._attempt(member):
                    self._copy_member(member, _bytes(name), old, new)

    def _copy_member(self, path: str, name: bytes, old: h5py.Group, new: h5py.Group) -> None:
        link, links = old.id.links.get_info(name), new.id.links
        naming = h5py.h5p.create(h5py.h5p.LINK_CREATE)
        naming.set_char_encoding(link.cset)
        if link.type == h5py.h5l.TYPE_SOFT:
            links.create_soft(name, old.id.links.get_val(name), lcpl=naming)
        elif link.type != h5py.h5l.TYPE_HARD:
            links.create_external(name, *old.id.links.get_val(name), lcpl=naming)
        elif link.u in self._copies:
            h5py.h5o.link(self._copies[link.u].id, new.id, name, lcpl=naming)
        elif isinstance(member := old[name], h5py.Group):
            ordered = bool(member.id.get_create_plist().get_link_creation_order())
            group = new.create_group(None, track_order=ordered)
            h5py.h5o.link(group.id, new.id, name, lcpl=naming)
            self._pair(path, member, group)
        elif isinstance(member, h5py.Dataset) and _holds_addresses(member):
            if member.external or member.is_virtual:
                raise ValueError("writing its values would change another file")
            form = member.id.get_type().copy(), member.id.get_space(), member.id.get_create_plist()
            h5py.h5d.create(new.id, name, *form, lcpl=naming)
            self._pair(path, member, new[name])
            self._unfilled.append((path, member, new[name]))
        else:
            bare = h5py.h5p.create(h5py.h5p.OBJECT_COPY)
            bare.set_copy_object(h5py.h5o.COPY_WITHOUT_ATTR_FLAG)
            h5py.h5o.copy(old.id, name, new.id, name, bare, naming)
            self._pair(path, member, new[name])

    def _copy_attributes(self, path: str, old: h5py.HLObject, new: h5py.HLObject) -> None:
        for name in list(old.attrs):
            if name not in (_SCALES, _USERS_OF_SCALE) and name not in new.attrs:
                with self._attempt(f"the attribute {_text(name)} of {path}"):
                    self._copy_attribute(_bytes(name), old, new)
        if comment := self._old.file.id.get_comment(h5py.h5i.get_name(old.id)):
            h5py.h5o.set_comment(new.id, comment)

    def _copy_attribute(self, name: bytes, old: h5py.HLObject, new: h5py.HLObject) -> None:
        source = h5py.h5a.open(old.id, name)
        stored_type, values = _in_oldest_form(source.get_type()), None
        if source.shape is not None:
            if source.dtype.hasobject:
                memory_type = h5py.h5t.py_create(source.dtype)
                values = np.zeros(source.shape, source.dtype)
            else:  # as bytes, since a conversion can cut a string that fills its type
                memory_type = stored_type
                values = np.zeros(source.shape, f"V{stored_type.get_size()}")
            source.read(values, mtype=memory_type)
            values = self._redirected(values)
        copy = h5py.h5a.create(new.id, name, stored_type, source.get_space())
        if values is not None:
            copy.write(values, mtype=memory_type)

    def _copy_values(self, old: h5py.Dataset, new: h5py.Dataset) -> None:
        if not old.shape:
            pieces: list[Any] = [...] if old.size else []
        else:
            step = max(_PIECE_VALUES // max(math.prod(old.shape[1:]), 1), 1)
            pieces = [slice(start, start + step) for start in range(0, len(old), step)]
        for piece in pieces:
            new.write_direct(self._redirected(old[piece]), dest_sel=piece)

    def _attach_scales(self, path: str, old: h5py.HLObject, new: h5py.HLObject) -> None:
        for axis, references in enumerate(old.attrs.get(_SCALES, [])):
            for reference in references:
                try:
                    scale = self._copy_of(reference)
                except _ERRORS:
                    # Other programs' copies leave ours stale, and lay_out has made them anew.
                    if path in self._ours:
                        continue
                    raise
                if not h5py.h5ds.is_attached(new.id, scale.id, axis):
                    h5py.h5ds.attach_scale(new.id, scale.id, axis)

    def _redirected(self, value: Any) -> Any:
        """Return the value with each reference in it, however deep, leading to the copy."""
        if isinstance(value, h5py.Reference) and value:
            target = self._copy_of(value)
            if isinstance(value, h5py.RegionReference):
                region = h5py.h5r.get_region(value, self._old.file.id)
                return h5py.h5r.create(target.id, b".", h5py.h5r.DATASET_REGION, region)
            return target.ref
        if isinstance(value, np.ndarray) and value.dtype.hasobject:
            for part in value.dtype.names or np.ndindex(value.shape):
                value[part] = self._redirected(value[part])
        return value

    def _copy_of(self, reference: h5py.Reference) -> h5py.HLObject:
        return self._copies[_address(self._old.file[reference])]


def _address(item: h5py.HLObject) -> int:
    """Unlike ``h5o.get_info``, this does not read a chunk index, which may be torn."""
    low, high = h5py.h5g.get_objinfo(item.id).objno  # two C longs, of 32 bits on Windows
    return int(low + (high << 32))


def _holds_addresses(dataset: h5py.Dataset) -> bool:
    """HDF5's own copy spoils references, and a fill value of variable length."""
    if dataset.id.get_type().detect_class(h5py.h5t.REFERENCE):
        return True
    fill = dataset.id.get_create_plist().fill_value_defined()
    return bool(fill == h5py.h5d.FILL_VALUE_USER_DEFINED and dataset.dtype.hasobject)


def _in_oldest_form(stored_type: h5py.h5t.TypeID) -> h5py.h5t.TypeID:
    """Return the same type, so that an attribute keeps no older HDF5 from reading our datasets."""
    fresh = h5py.h5t.py_create(stored_type.dtype, logical=True)
    return fresh if fresh == stored_type else stored_type.copy()


def _bytes(name: str | bytes) -> bytes:
    return name if isinstance(name, bytes) else name.encode(errors="surrogateescape")


def _text(name: str | bytes) -> str:
    """h5py gives bytes for a name that is not UTF-8."""
    return _bytes(name).decode(errors="backslashreplace")
