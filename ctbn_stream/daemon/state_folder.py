"""The folder that holds the last two checkpoints, for one daemon at a time."""

import fcntl
import logging
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from ctbn_stream.daemon import checkpoint_file
from ctbn_stream.errors import CtbnError, InputError

log = logging.getLogger(__name__)


class StateFolder:
    """Holds the folder's lock until it is closed, or the process dies."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(path / "lock", os.O_RDWR | os.O_CREAT, 0o644)
        except OSError as error:
            raise InputError(f"state_dir: cannot use {path}: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise CtbnError(
                f"the state folder {path} is locked, as another daemon is using it: stop that "
                "one, or give each its own state_dir"
            ) from None

    def close(self) -> None:
        os.close(self._lock)

    def load(self) -> dict[str, Any] | None:
        """Returns the newest intact checkpoint, or None if the folder has no checkpoint.

        Raises an `InputError` if all of them are damaged.
        """
        damaged: dict[Path, Exception] = {}
        for path in reversed(self._checkpoints().values()):
            try:
                state = checkpoint_file.read(path)
            except checkpoint_file.DamagedError as error:
                damaged[path] = error
                continue
            for bad, why in damaged.items():
                kept = bad.replace(bad.with_suffix(".damaged"))
                log.warning(
                    "a checkpoint is damaged (%s) and is kept as %s; going on from %s",
                    why,
                    kept,
                    path.name,
                )
            return state
        if damaged:
            found = "; ".join(f"{path.name}: {why}" for path, why in damaged.items())
            raise InputError(
                f"every checkpoint in {self.path} is damaged ({found}): restore the folder from a "
                "backup, or move it away to learn again from what the events topic still has"
            )
        return None

    def write(self, state: dict[str, Any]) -> int:
        """Writes a checkpoint atomically, keeps the one before, and returns the size in bytes."""
        earlier, draft = self._checkpoints(), self.path / "draft.tmp"
        try:
            with draft.open("wb") as file:
                checkpoint_file.write(file, state)
                file.flush()
                os.fsync(file.fileno())
                size = file.tell()
            draft.replace(self.path / f"checkpoint-{max(earlier, default=0) + 1:010}.ckpt")
        except OSError:
            with suppress(OSError):
                draft.unlink()
            raise
        # The new name must be on the disk before an old one goes.
        folder = os.open(self.path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
        for path in list(earlier.values())[:-1]:
            path.unlink()
        return size

    def _checkpoints(self) -> dict[int, Path]:
        """Returns the checkpoints' paths by number, oldest first."""
        matches = (
            re.fullmatch(r"checkpoint-([0-9]+)\.ckpt", name) for name in os.listdir(self.path)
        )
        return dict(sorted((int(match[1]), self.path / match[0]) for match in matches if match))
