"""Warnings about settings that give a wrong result although no event is rejected."""

import re
from collections.abc import Iterable, Iterator, Mapping

from consumer.config.input import InputConfig
from consumer.config.matrices import MatrixConfig
from consumer.config.where import misspellings
from consumer.decode import faults
from consumer.decode.cells import Cells
from consumer.decode.fields import Fields

#: The end of the names that producers give to a sampling rate.
_RATE_NAME = re.compile(
    r"(^|[.:])(sampling|smpint|sampl(ing|er?)[_ -]?(packet|random)?_?(rate|interval))$",
    re.IGNORECASE,
)


def config_warnings(
    config: InputConfig, matrices: Mapping[str, MatrixConfig], fields: Fields
) -> Iterator[str]:
    """The warnings that need no records."""
    wheres = [config.where, *(part.where for part in config.split)]
    for where in wheres + [matrix.where for matrix in matrices.values()]:
        yield from misspellings(where)
    sampling = config.sampling
    has_rate = config.default_sampling_rate != 1 or (config.override_sampling_rate or 1) != 1
    has_rate |= bool(sampling and (sampling.rate or sampling.by_exporter))
    if has_rate and matrices and not fields.sampled:
        listed = sampling.counters if sampling else None
        counters = fields.collector.sampled_fields if listed is None else listed
        yield (
            "a sampling rate is configured but not used: it multiplies only "
            f"input.sampling.counters ({', '.join(counters) or 'none'}), and no matrix adds those"
        )


def absent_sampling_fields(config: InputConfig, fields: Fields, cells: Cells) -> Iterator[str]:
    """A warning if no event has the field that the config names for the rate or the exporter."""
    readable = cells.faults == faults.OK
    rate = fields.rate if config.sampling and config.sampling.rate else None
    for key, name in (("rate", rate), ("exporter", fields.exporter)):
        if name and readable.any() and not cells.columns[fields.column(name)].kinds[readable].any():
            yield (
                f"the first events have no field {name!r}, so input.sampling.{key} has no effect "
                "on them"
            )


def unused_rate_fields(
    config: InputConfig, matrices: Mapping[str, MatrixConfig], fields: Fields, names: Iterable[str]
) -> list[str]:
    """Those of a record's fields that look like a sampling rate which the config overlooks."""
    is_decided = config.sampling is not None or config.override_sampling_rate is not None
    if is_decided or fields.sampled or not any(matrix.value for matrix in matrices.values()):
        return []
    return [name for name in dict.fromkeys(names) if _RATE_NAME.search(name)]


def unused_rate_warning(name: str, rate: float, matrices: Mapping[str, MatrixConfig]) -> str:
    counters = ", ".join(dict.fromkeys(m.value for m in matrices.values() if m.value))
    return (
        f"events have a sampling rate of {rate:,.0f} in {name!r}, which is not applied, so sums "
        f"may be that many times too low. Set input.sampling to {{rate: {name}, counters: "
        f"[{counters}]}}, or to {{counters: []}} if they are already scaled"
    )


def all_zero_warning(name: str, matrix: MatrixConfig) -> str:
    return (
        f"every value of the matrix {name} is 0: check that the producer fills "
        f"{matrix.value or ', '.join(matrix.fields or ())}"
    )
