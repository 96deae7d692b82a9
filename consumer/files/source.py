"""Opens files, pipes and standard input as streams of chunks of bytes."""

import itertools
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TypeAlias

from consumer.common.errors import MatsketchError, UsageError

Chunks: TypeAlias = Iterator[bytes]

CHUNK_BYTES = 2 << 20
STDIN = "-"


class UnreadableError(MatsketchError):
    """The input is damaged or over a limit. `EventFiles` adds the file's name to the message."""


class InputFile:
    """A file, a pipe or standard input, as named on the command line.

    A name such as `TOPIC=path` also gives the topic that it stands for. Raises UsageError if the
    path does not exist, is a directory or may not be read.
    """

    def __init__(self, name: str, topics: Iterable[str] = ()) -> None:
        topic, equals, path = name.partition("=")
        named = bool(equals) and topic in topics and not os.path.lexists(name)
        self.topic = topic if named else None
        self._path = None if (path if named else name) == STDIN else Path(path if named else name)
        self.name = str(self._path or "standard input")
        self._copy: IO[bytes] | None = None
        #: In bytes. None if it is unknown, as for a pipe.
        self.size = self._measure()

    @property
    def is_stdin(self) -> bool:
        return self._path is None

    def keep(self, stack: ExitStack) -> None:
        """Copy a pipe to disk, so that it can be read again until `stack` closes.

        Raises MatsketchError if the copy fails.
        """
        if self.size is None:
            copy = stack.enter_context(tempfile.TemporaryFile(prefix="matsketch-"))  # noqa: SIM115
            try:
                with self.open() as pipe:
                    shutil.copyfileobj(pipe, copy)
                copy.flush()
            except OSError as error:
                raise MatsketchError(
                    f"cannot copy {self.name} to TMPDIR: {error.strerror}"
                ) from None
            self._copy = copy
            self.size = copy.tell()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if self._copy is not None:
            self._copy.seek(0)
            yield self._copy
        elif self._path is None:
            yield sys.stdin.buffer
        else:
            with self._path.open("rb") as file:
                yield file

    def _measure(self) -> int | None:
        if self._path is None:
            return None
        try:
            status = self._path.stat()
        except OSError as error:
            raise UsageError(f"{self.name}: {error.strerror}") from None
        if stat.S_ISDIR(status.st_mode):
            raise UsageError(f"{self.name} is a directory: name its files, as in {self.name}/*")
        if not os.access(self._path, os.R_OK):
            raise UsageError(f"{self.name}: Permission denied")
        return status.st_size if stat.S_ISREG(status.st_mode) else None


def read_chunks(file: IO[bytes], advance: Callable[[int], None]) -> Chunks:
    """A file's content. `advance` is called with the size of each chunk."""
    while chunk := file.read(CHUNK_BYTES):
        advance(len(chunk))
        yield chunk


def peek(chunks: Chunks, size: int) -> tuple[bytes, Chunks]:
    """The first `size` bytes, or all if there are fewer, and a stream that still includes them."""
    head = b""
    while len(head) < size and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head[:size], itertools.chain([head], chunks)
