"""A checkpoint as bytes.

    magic | version (4 bytes) | length (8) | that much MessagePack | arrays | SHA-256 of all before

Each array stands in the MessagePack as its type and shape. Its bytes follow in that order, so
large ones are written and read without a copy. An array that is in a pack has its place there
too, and no bytes here. Numbers are little-endian.
"""

import hashlib
import struct
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from msgspec import msgpack
from numpy.typing import NDArray

from ctbn_stream.errors import InputError

VERSION = 3
"""Format 2 adds fields to format 1, and format 3 adds packs and baselines. The `restore` methods
know each of them."""

_MAGIC = b"ctbn-stream checkpoint\n"
_HEAD = struct.Struct(f"<{len(_MAGIC)}sIQ")
_DIGEST_SIZE = 32
_ARRAY, _PACKED = 1, 2


class DamagedError(Exception):
    """The file is not what was written."""


class Place(NamedTuple):
    """Where an array's bytes begin."""

    pack: str
    offset: int


def arrays_in(state: dict[str, Any]) -> list[NDArray[Any]]:
    arrays: list[Any] = []
    msgpack.encode(state, enc_hook=arrays.append)
    return [own for own in arrays if isinstance(own, np.ndarray) and own.dtype.kind in "biuf"]


def write(file: BinaryIO, state: dict[str, Any], places: Mapping[int, Place]) -> None:
    """`state` holds plain values and numeric arrays. Tuples come back as lists.

    `places` has, by their ids, the arrays that are in packs.
    """
    arrays: list[NDArray[Any]] = []
    packs: dict[str, int] = {}

    def stand_in(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
            raise TypeError(f"a checkpoint cannot hold a {type(value).__name__}")
        form = [value.dtype.newbyteorder("<").str, value.shape]
        if place := places.get(id(value)):
            # A pack is named in full once, and by its number from then on.
            pack = packs.get(place.pack, place.pack)
            packs.setdefault(place.pack, len(packs))
            return msgpack.Ext(_PACKED, msgpack.encode([*form, pack, place.offset]))
        arrays.append(value)
        return msgpack.Ext(_ARRAY, msgpack.encode(form))

    tree, digest = msgpack.encode(state, enc_hook=stand_in), hashlib.sha256()
    head = memoryview(_HEAD.pack(_MAGIC, VERSION, len(tree)) + tree)
    for part in (head, *map(bytes_of, arrays)):
        digest.update(part)
        file.write(part)
    file.write(digest.digest())


def read(path: Path, fill: Callable[[NDArray[Any], Place], None]) -> dict[str, Any]:
    """Nothing in the file is believed before its checksum is. `fill` reads an array from a pack."""
    packs: list[str] = []
    with path.open("rb") as file:
        _verify(file, path.stat().st_size - _DIGEST_SIZE)
        file.seek(0)
        _, version, length = _HEAD.unpack(file.read(_HEAD.size))
        if not 1 <= version <= VERSION:
            raise InputError(
                f"{path} has checkpoint format {version}, and this version of ctbn-stream reads "
                f"up to {VERSION}: run the version that wrote it, or set another state_dir"
            )

        def array(code: int, description: memoryview) -> NDArray[Any]:
            kind, shape, *place = msgpack.decode(description)
            values = np.empty(shape, np.dtype(kind))
            if code == _ARRAY:
                file.readinto(bytes_of(values))
                return values
            pack, offset = place
            if isinstance(pack, str):
                packs.append(pack)
            fill(values, Place(pack if isinstance(pack, str) else packs[pack], offset))
            return values

        state: dict[str, Any] = msgpack.decode(file.read(length), ext_hook=array)
        return state


def _verify(file: BinaryIO, size: int) -> None:
    if size < _HEAD.size:
        raise DamagedError("it is cut short")
    digest = hashlib.sha256()
    for start in range(0, size, 2**22):
        digest.update(file.read(min(2**22, size - start)))
    if digest.digest() != file.read():
        raise DamagedError("its checksum is wrong")


def bytes_of(array: NDArray[Any]) -> memoryview:
    return np.require(array, array.dtype.newbyteorder("<"), "C").reshape(-1).view(np.uint8).data
