"""A worker's checkpoint files: one per partition, replaced atomically."""

import os
import sys
from itertools import count
from pathlib import Path
from typing import Protocol

from consumer.common.errors import MatsketchError
from consumer.state.position import PartitionId

SUFFIX = ".checkpoint"


class Disk(Protocol):
    """Where a worker keeps its checkpoints locally. Any call may block, and may raise OSError."""

    def read(self, partition: PartitionId) -> bytes | None: ...

    def write(self, partition: PartitionId, data: bytes) -> None:
        """After a failure or a crash, the old checkpoint or the new one is there, whole."""

    def set_aside(self, partition: PartitionId) -> str:
        """Move a damaged checkpoint out of the way, and return its new path."""


class StateDirectory:
    """The `Disk` in `state_dir`. A file lock keeps a second process out.

    The constructor raises MatsketchError if the directory is in use or cannot be written.
    """

    def __init__(self, root: Path, group: str) -> None:
        self._folder = root / group
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._lock = (root / "lock").open("a")
            self._take_lock()
        except BlockingIOError:
            self._lock.close()
            raise MatsketchError(
                f"the state directory {root} is in use by another process: give each worker its "
                "own state_dir"
            ) from None
        except OSError as error:
            raise MatsketchError(f"cannot use the state_dir {root}: {error.strerror}") from None

    def close(self) -> None:
        self._lock.close()

    def read(self, partition: PartitionId) -> bytes | None:
        try:
            return self._path(partition).read_bytes()
        except FileNotFoundError:
            return None

    def write(self, partition: PartitionId, data: bytes) -> None:
        path = self._path(partition)
        unfinished = path.with_suffix(".unfinished")
        self._folder.mkdir(parents=True, exist_ok=True)
        try:
            with unfinished.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            # The folder is not synced: a crash that undoes the rename leaves the older checkpoint.
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)

    def set_aside(self, partition: PartitionId) -> str:
        path = self._path(partition)
        names = (path.with_suffix(f".damaged-{n}") for n in count(1))
        return str(path.rename(next(name for name in names if not name.exists())))

    def _take_lock(self) -> None:
        """Lock until the file is closed. Raises BlockingIOError if another process has the lock."""
        if sys.platform == "win32":
            import msvcrt

            try:
                msvcrt.locking(self._lock.fileno(), msvcrt.LK_NBLCK, 1)
            except PermissionError:
                raise BlockingIOError from None
        else:
            import fcntl

            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _path(self, partition: PartitionId) -> Path:
        return self._folder / f"{partition.topic}-{partition.partition}{SUFFIX}"
