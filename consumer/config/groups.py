"""Reads a groups file: a CSV table that gives names to address prefixes."""

import codecs
import csv
import hashlib
import ipaddress
from pathlib import Path

from consumer.config.base import Section

MAX_LABEL_BYTES = 1024
#: The start of ::ffff:0:0/96. IPv4 addresses are mapped there, so one table holds both families.
MAPPED_IPV4 = 0xFFFF << 32

#: A prefix's first address as a 128-bit number, and its length out of 128.
Prefix = tuple[int, int]


def parse_prefix(text: str) -> Prefix:
    network = ipaddress.ip_network(text.strip(), strict=False)
    if network.version == 4:
        return MAPPED_IPV4 | int(network.network_address), network.prefixlen + 96
    return int(network.network_address), network.prefixlen


class Groups(Section):
    """The content of a groups file: its prefixes in sorted order, each with its name."""

    path: Path
    names: tuple[tuple[Prefix, str], ...]

    @classmethod
    def read(cls, path: Path) -> "Groups":
        """Read the file. Raises ValueError, which names the line if one is wrong."""
        names: dict[Prefix, str] = {}
        for place, (line, cells) in enumerate(_rows(path)):
            try:
                prefix = parse_prefix(cells[0])
            except ValueError:
                if place == 0 and not any(mark in cells[0] for mark in ".:/"):
                    continue  # a header
                raise ValueError(f"{path}, line {line}: {cells[0]!r} is not a prefix") from None
            name = cells[1] if len(cells) > 1 else ""
            if not 0 < len(name.encode()) <= MAX_LABEL_BYTES:
                problem = f"needs a name of 1 to {MAX_LABEL_BYTES} bytes"
                raise ValueError(f"{path}, line {line}: {cells[0]} {problem}")
            if names.setdefault(prefix, name) != name:
                problem = f"is named both {names[prefix]!r} and {name!r}"
                raise ValueError(f"{path}, line {line}: {cells[0]} {problem}")
        if not names:
            raise ValueError(f"{path} holds no lines of prefix,name")
        return cls(path=path, names=tuple(sorted(names.items())))

    def digest(self) -> str:
        """A hash of the prefixes and names, to notice that they changed since state was stored."""
        return hashlib.sha256(ascii(self.names).encode()).hexdigest()[:16]


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError(f"{path} is neither UTF-8 nor UTF-16: save it as UTF-8") from None
    lines = ["" if line.lstrip().startswith("#") else line for line in text.splitlines()]
    delimiter = next((sign for sign in "".join(lines) if sign in ",;\t"), ",")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}") from None
    return [(line, cells) for line, cells in rows if any(cells)]
