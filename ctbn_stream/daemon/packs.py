"""Stores the arrays that outlive a checkpoint, so that each is written once.

A *pack* is a file with the bytes of some arrays, named by its SHA-256. Two checkpoints share most
of their packs, so each pack is kept in two copies, and one damaged file loses nothing. An array is
known again by its identity: what a checkpoint holds is never changed afterwards.
"""

import hashlib
import logging
import shutil
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ctbn_stream.daemon.checkpoint_file import DamagedError, Place, bytes_of
from ctbn_stream.daemon.durable import replacing

log = logging.getLogger(__name__)

_FEWEST_BYTES = 2**16
"""Arrays that are in their second checkpoint get a pack once they are worth a file."""
_MOST_INLINE = 2**20
"""New arrays stay in the checkpoint itself up to this size, since most do not outlive it."""


class Stored(NamedTuple):
    """The arrays of one checkpoint, by their ids, and the sizes of their packs."""

    arrays: dict[int, NDArray[Any]]
    """Holding them keeps their ids from being used again."""
    places: dict[int, Place]
    sizes: dict[str, int]


class Packs:
    """The packs of one state folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._verified: dict[str, int] = {}
        self.written = 0
        """The bytes written so far."""

    def store(self, arrays: Iterable[NDArray[Any]], before: Stored) -> Stored:
        """Writes what is worth a pack and has none. A pack that is half unused is written anew."""
        own = {id(array): array for array in arrays if array.size}
        used: Counter[str] = Counter()
        for key in own.keys() & before.places.keys():
            used[before.places[key].pack] += own[key].nbytes
        sizes = {
            name: before.sizes[name]
            for name, size in used.items()
            if 2 * size >= before.sizes[name] and all(c.exists() for c in self._copies(name))
        }
        places = {key: at for key, at in before.places.items() if key in own and at.pack in sizes}
        # Arrays of one age get one pack, since they tend to go out of use together.
        for is_old, least in ((True, _FEWEST_BYTES), (False, _MOST_INLINE)):
            keys = [k for k in own if k not in places and (k in before.arrays) == is_old]
            if (size := sum(own[key].nbytes for key in keys)) >= least:
                name, offset = self._write([own[key] for key in keys]), 0
                sizes[name] = size
                for key in keys:
                    places[key], offset = Place(name, offset), offset + own[key].nbytes
        return Stored(own, places, sizes)

    def fill(self, array: NDArray[Any], place: Place) -> int:
        """Reads an array from its pack, and returns that pack's size."""
        if place.pack not in self._verified:
            self._verified[place.pack] = self._verify(place.pack)
        with self._copies(place.pack)[0].open("rb") as file:
            file.seek(place.offset)
            file.readinto(bytes_of(array))
        return self._verified[place.pack]

    def names(self) -> set[str]:
        return {path.name.split("-")[1] for path in self._folder.glob("arrays-*-?.pack")}

    def keep_only(self, names: Collection[str]) -> None:
        for name in self.names() - set(names):
            for copy in self._copies(name):
                copy.unlink(missing_ok=True)

    def _copies(self, name: str) -> list[Path]:
        return [self._folder / f"arrays-{name}-{copy}.pack" for copy in "ab"]

    def _write(self, arrays: list[NDArray[Any]]) -> str:
        digest = hashlib.sha256()
        for array in arrays:
            digest.update(bytes_of(array))
        for copy in self._copies(name := digest.hexdigest()[:32]):
            with replacing(copy) as file:
                file.writelines(map(bytes_of, arrays))
                self.written += file.tell()
        return name

    def _verify(self, name: str) -> int:
        """Returns a pack's size. It mends a damaged copy from the other."""
        good = [copy for copy in self._copies(name) if _has_digest(copy, name)]
        if not good:
            raise DamagedError(f"both copies of its pack {name} are damaged or missing")
        for bad in set(self._copies(name)) - set(good):
            log.warning("%s is damaged or missing, and is restored from its copy", bad)
            with good[0].open("rb") as source, replacing(bad) as file:
                shutil.copyfileobj(source, file)
        return good[0].stat().st_size


def _has_digest(path: Path, name: str) -> bool:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest().startswith(name)
    except FileNotFoundError:
        return False
