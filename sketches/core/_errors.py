"""What can go wrong with a sketch."""


class MismatchedSketchError(ValueError):
    """Two sketches differ in kind, size or seed, so their sum would mean nothing."""


class CorruptSketchError(ValueError):
    """Bytes that do not hold a whole sketch."""


class NewerFormatError(ValueError):
    """Bytes written by a later version of matsketch."""
