"""Finds each event's sampling rate."""

from collections.abc import Mapping

import numpy as np

from consumer.config.events import SamplingConfig
from consumer.config.groups import parse_prefix
from consumer.config.input import InputConfig
from consumer.decode import faults
from consumer.decode.cells import Column, Converted
from consumer.decode.fields import Fields
from consumer.decode.values.addresses import to_addresses
from consumer.decode.values.decimals import decimal_mark
from consumer.decode.values.labels import LabelTable, to_labels
from consumer.decode.values.numbers import to_numbers
from consumer.decode.values.prefixes import PrefixTable
from sketches.core import Array


class ExporterRates:
    """Sampling rates by exporter. A key is an address, a prefix, or any other name."""

    def __init__(self, rates: Mapping[str, int]) -> None:
        prefixes = {}
        names = {}
        for key, rate in rates.items():
            try:
                prefixes[parse_prefix(key)] = rate
            except ValueError:
                names[key] = rate
        self._prefixes = PrefixTable(prefixes) if prefixes else None
        self._names = LabelTable(names) if names else None

    def look_up(self, exporters: Column) -> Array:
        """Each row's rate, or a negative number if its exporter is not listed."""
        rates = np.full(len(exporters.kinds), -1)
        if self._prefixes:
            table, codes = to_addresses(exporters)
            found = self._prefixes.match(table)
            rates = found if codes is None else np.where(codes == faults.OK, found, -1)
        if self._names:
            labels, codes = to_labels(exporters)
            found = self._names.match(labels)
            found = found if codes is None else np.where(codes == faults.OK, found, -1)
            rates = np.where(found > 0, found, rates)
        return rates


class RateReader:
    """Reads the sampling rates of a batch.

    An event's rate is the first of: its exporter's override, the general override, the rate that
    it reports, its exporter's default, and the general default.
    """

    def __init__(self, fields: Fields, config: InputConfig) -> None:
        sampling = config.sampling or SamplingConfig()
        self._config = config
        self._mark = decimal_mark(config.decimal)
        #: The column of the reported rate, or -1 if none is read.
        self.field = fields.column(fields.rate) if fields.rate else -1
        self._exporter = fields.column(fields.exporter) if fields.exporter else -1
        self._defaults = ExporterRates(sampling.defaults) if sampling.defaults else None
        self._overrides = ExporterRates(sampling.overrides) if sampling.overrides else None

    def read(self, columns: list[Column]) -> Converted:
        """The rates, and the faults of reported rates that are needed but are not numbers."""
        config = self._config
        rates: Array = np.array(config.override_sampling_rate or config.default_sampling_rate)
        codes = None
        if self._defaults and config.override_sampling_rate is None:
            listed = self._defaults.look_up(columns[self._exporter])
            rates = np.where(listed > 0, listed, rates)
        if self.field >= 0:
            reported, codes = to_numbers(columns[self.field], self._mark)
            rates = np.where(reported < 1, rates, reported)
            if codes is not None:
                codes[codes == faults.MISSING] = faults.OK
        if self._overrides:
            listed = self._overrides.look_up(columns[self._exporter])
            rates = np.where(listed > 0, listed, rates)
            if codes is not None:
                codes[listed > 0] = faults.OK
        return Converted(rates, codes if codes is not None and codes.any() else None)
