"""Formats: the ways in which a record may encode its events.

Each format is one module here, which defines `READER`, a subclass of `RecordReader`. Its name is
registered in `FormatName` in consumer/config/input.py, or as the `format` of a collector.
"""

from importlib import import_module
from importlib.util import find_spec

from consumer.common.errors import UsageError
from consumer.decode.formats.reader import RecordReader


def reader_class(name: str) -> type[RecordReader]:
    """The reader of a format. Only the formats in use are imported, so one may need an extra.

    Raises UsageError if there is no such format, or if a package that it needs is missing.
    """
    module_name = name.replace("-", "_")
    path = f"{__name__}.{module_name}"
    try:
        module = import_module(path) if module_name.isidentifier() and find_spec(path) else None
    except ImportError as error:
        package = (error.name or "").partition(".")[0] or "the missing package"
        raise UsageError(
            f"reading {name} needs {package} ({error}): pip install {package}"
        ) from None
    reader: type[RecordReader] | None = getattr(module, "READER", None)
    if reader is None:
        raise UsageError(f"there is no input format {name!r}")
    return reader
