"""A checkpoint as bytes.

    magic | version (4 bytes) | length (8) | that much MessagePack | arrays | SHA-256 of all before

Each array stands in the MessagePack as its type and shape. Its bytes follow in that order, so
large ones are written and read without a copy. Numbers are little-endian.
"""

import hashlib
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from msgspec import msgpack
from numpy.typing import NDArray

from ctbn_stream.errors import InputError

VERSION = 2
"""Format 2 adds fields to format 1. The `restore` methods have defaults for them."""

_MAGIC = b"ctbn-stream checkpoint\n"
_HEAD = struct.Struct(f"<{len(_MAGIC)}sIQ")
_DIGEST_SIZE = 32
_ARRAY = 1


class DamagedError(Exception):
    """The file is not what was written."""


def write(file: BinaryIO, state: dict[str, Any]) -> None:
    """`state` holds plain values and numeric arrays. Tuples come back as lists."""
    arrays: list[NDArray[Any]] = []

    def stand_in(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
            raise TypeError(f"a checkpoint cannot hold a {type(value).__name__}")
        arrays.append(np.require(value, value.dtype.newbyteorder("<"), "C"))
        return msgpack.Ext(_ARRAY, msgpack.encode([arrays[-1].dtype.str, value.shape]))

    tree, digest = msgpack.encode(state, enc_hook=stand_in), hashlib.sha256()
    head = memoryview(_HEAD.pack(_MAGIC, VERSION, len(tree)) + tree)
    for part in (head, *map(_bytes_of, arrays)):
        digest.update(part)
        file.write(part)
    file.write(digest.digest())


def read(path: Path) -> dict[str, Any]:
    """Nothing in the file is believed before its checksum is."""
    with path.open("rb") as file:
        _verify(file, path.stat().st_size - _DIGEST_SIZE)
        file.seek(0)
        _, version, length = _HEAD.unpack(file.read(_HEAD.size))
        if not 1 <= version <= VERSION:
            raise InputError(
                f"{path} has checkpoint format {version}, and this version of ctbn-stream reads "
                f"up to {VERSION}: run the version that wrote it, or set another state_dir"
            )

        def array(_: int, description: memoryview) -> NDArray[Any]:
            kind, shape = msgpack.decode(description)
            values = np.empty(shape, np.dtype(kind))
            file.readinto(_bytes_of(values))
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


def _bytes_of(array: NDArray[Any]) -> memoryview:
    return array.reshape(-1).view(np.uint8).data
