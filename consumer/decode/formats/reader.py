"""The interface between the decoder and a format."""

from abc import ABC, abstractmethod

from consumer.common.events import Records
from consumer.config.input import InputConfig
from consumer.decode.cells import Cells
from consumer.decode.fields import Fields


class RecordReader(ABC):
    """Finds the configured fields in raw records. The decoder converts them to keys and values."""

    @abstractmethod
    def __init__(self, fields: Fields, config: InputConfig) -> None:
        """Prepare to read `fields`. Raises UsageError for settings that cannot work."""

    @abstractmethod
    def read(self, records: Records) -> Cells:
        """One column for each of `fields.names`, and one row for each event.

        Bad input must not raise: a broken or empty record gives one row that has a fault code.
        The rows of a record must not depend on other records, and `records.data` must not be
        changed. The batch may be empty.
        """

    def read_some(self, records: Records) -> Cells:
        """Like `read`, but it may stop after any record.

        A format with compression overrides this, to bound the memory that one call takes.
        """
        return self.read(records)

    def warm_up(self) -> None:  # noqa: B027
        """Compile the kernels that reading an empty batch does not call, if there are any."""

    @abstractmethod
    def names_in(self, record: bytes) -> list[str]:
        """The field names in a record's first events, to list them in an error message.

        The record may be broken or cut short. This must not raise.
        """
