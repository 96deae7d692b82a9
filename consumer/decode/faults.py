"""Fault codes, which say why a row is not counted, and the message for each."""

from consumer.decode import limits
from sketches.core import MAX_VALUE

OK = 0
SKIPPED = 1
# Faults of a record's structure.
BAD_JSON = 2
NOT_AN_OBJECT = 3
BAD_QUOTES = 4
BAD_WIDTH = 5
NO_HEADER = 6
REPEATED_COLUMN = 7
BAD_PROTOBUF = 8
BAD_ARROW = 9
TOO_LARGE = 10
TOO_LARGE_ARROW = 11
TOO_DEEP = 12
TOO_MANY = 13
NO_RECORD_TIME = 14
# Faults of one field.
MISSING = 15
BAD_NUMBER = 16
HUGE_NUMBER = 17
WHICH_DECIMAL = 18
BAD_TIME = 19
TIME_OUT_OF_RANGE = 20
SKIPPED_HOUR = 21
WHICH_DATE = 22
WHICH_HOUR = 23
BAD_ADDRESS = 24
BAD_LABEL = 25
LONG_LABEL = 26
BAD_INDEX = 27
OVER_MAX_VALUE = 28
# Not a fault. Each converter has a kernel for common spellings, which marks other cells as RARE,
# and a second kernel for those. The second is compiled only when it is first needed, which halves
# the wait on a first start.
RARE = 128

#: For each fault, the reason that labels it in metrics and headers, and its description.
FAULTS = {
    BAD_JSON: ("malformed", "not valid JSON"),
    NOT_AN_OBJECT: ("malformed", "an event must be a JSON object"),
    BAD_QUOTES: ("malformed", "a quoted CSV cell is not closed, or text follows its quote"),
    BAD_WIDTH: ("malformed", "the row does not have one cell for each column"),
    NO_HEADER: ("malformed", "no header line names the configured fields: set input.columns"),
    REPEATED_COLUMN: ("malformed", "two columns have the name of one configured field"),
    BAD_PROTOBUF: ("malformed", "neither JSON nor a goflow2 protobuf message"),
    BAD_ARROW: ("malformed", "not a valid Arrow IPC stream or file"),
    TOO_LARGE: ("limit", f"the record is over the limit of {limits.MAX_RECORD_BYTES >> 20} MiB"),
    TOO_LARGE_ARROW: (
        "limit",
        f"the Arrow record is over the limit of {limits.MAX_ARROW_BYTES >> 20} MiB, "
        f"of {limits.MAX_UNPACKED_BYTES >> 20} MiB once decompressed, "
        f"or of {limits.MAX_ARROW_BATCHES:,} batches",
    ),
    TOO_DEEP: ("limit", f"nesting is over the limit of {limits.MAX_DEPTH} levels"),
    TOO_MANY: (
        "limit",
        f"the record is over the limit of {limits.MAX_EVENTS:,} events, "
        f"or of {limits.MAX_CELLS:,} configured fields in all",
    ),
    NO_RECORD_TIME: ("missing_field", "the event has no time: set input.time, or window.size: all"),
    MISSING: ("missing_field", "is missing or empty"),
    BAD_NUMBER: ("bad_number", "is not a finite number"),
    HUGE_NUMBER: ("bad_number", f"counts for more than the limit of ±{MAX_VALUE:g}"),
    OVER_MAX_VALUE: ("bad_number", "counts for more than input.max_value"),
    WHICH_DECIMAL: ("ambiguous", "has a comma: set input.decimal to ',' or '.'"),
    BAD_TIME: ("bad_time", "is not a time"),
    TIME_OUT_OF_RANGE: ("bad_time", "is outside the years 1700 to 2199 (see input.time_unit)"),
    SKIPPED_HOUR: ("bad_time", "does not exist in input.timezone, as the clocks went forward"),
    WHICH_DATE: ("ambiguous", "can be read two ways: set input.date_order to dmy or mdy"),
    WHICH_HOUR: (
        "ambiguous",
        "happens twice in input.timezone: set input.repeated_hour to first or second",
    ),
    BAD_ADDRESS: ("bad_address", "is not an IP address"),
    BAD_LABEL: ("bad_label", "is neither UTF-8 text nor a whole number"),
    LONG_LABEL: ("limit", f"is over the limit of {limits.MAX_LABEL_BYTES:,} bytes for a label"),
    BAD_INDEX: ("bad_index", "is not a whole number"),
}

REASONS = tuple(dict.fromkeys(reason for reason, _ in FAULTS.values()))
