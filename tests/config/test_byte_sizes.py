import pytest

from consumer.config.base import parse_byte_size
from consumer.estimates.sizing.memory import format_bytes


@pytest.mark.parametrize(
    ("text", "size"),
    [(1024, 1024), ("10b", 10), ("1k", 1000), (" 500 MB", 500 * 10**6), ("2Gi", 2**31),
     ("1.5kib", 1536), ("8.2G", 8_200_000_000), ("1TiB", 2**40)],
)  # fmt: skip
def test_sizes_are_read_exactly(text, size):
    assert parse_byte_size(text) == size


@pytest.mark.parametrize("text", ["1,5GB", "1 GB each", "8Gbit", "-1", "", True])
def test_other_text_is_refused(text):
    with pytest.raises(ValueError, match="not a size"):
        parse_byte_size(text)


def test_sizes_are_shown_in_binary_units():
    shown = [format_bytes(size) for size in (0, 99.6, 1536, 100 * 2**20)]
    assert shown == ["0 B", "100 B", "1.5 KiB", "100 MiB"]
