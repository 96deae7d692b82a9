"""The exceptions for sketches that cannot be combined or read."""


class MismatchedSketchError(ValueError):
    """Two sketches differ in kind, size or seed, so their sum would mean nothing."""


class CorruptSketchError(ValueError):
    """Stored bytes are cut short, altered, or not a sketch at all."""


class NewerFormatError(ValueError):
    """Stored bytes have a format version or a kind of sketch that this version does not know."""
