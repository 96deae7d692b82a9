"""What the decoder asks of a format."""

from abc import ABC, abstractmethod

from consumer.decode.batch import Records
from consumer.decode.cells import Cells


class Reader(ABC):
    @abstractmethod
    def read(self, records: Records) -> Cells: ...

    def read_some(self, records: Records) -> Cells:
        """The first record or more. A format that compresses stops before memory runs short."""
        return self.read(records)

    @abstractmethod
    def warm_up(self) -> None:
        """Compile what reading an empty batch does not reach."""

    @abstractmethod
    def names_in(self, record: bytes) -> list[str]:
        """The fields of a record's first events, for a message. The record may be cut short."""
