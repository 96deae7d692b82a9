"""Temporary storage on disk, for data that does not fit in memory."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager

from consumer.common.errors import MatsketchError


@contextmanager
def scratch_database(schema: str) -> Iterator[sqlite3.Connection]:
    """A temporary SQLite database. Raises MatsketchError if SQLite fails, as on a full disk.

    SQLite unlinks the file as soon as it is open, so even a killed process leaves nothing behind.
    """
    try:
        with closing(sqlite3.connect("")) as database:
            database.executescript(f"pragma temp_store = file; pragma journal_mode = off; {schema}")
            yield database
    except sqlite3.Error as error:
        raise MatsketchError(
            f"cannot keep what does not fit in memory on disk: {error}. "
            "Set TMPDIR to a directory with room"
        ) from None
