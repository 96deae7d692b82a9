"""A protection against a fault, the edit that removes it, and the test that must then fail."""

from typing import NamedTuple


class Removal(NamedTuple):
    fault: int
    protection: str
    #: Chooses the test, as `pytest -k` does.
    test: str
    #: A file under consumer/, text that occurs once in it, and what replaces that.
    edits: list[tuple[str, str, str]]
