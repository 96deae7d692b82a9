"""From updates to the messages of the keyed kinds, and the same answers by NumPy."""

import csv
import ipaddress
from collections import Counter

import numpy as np

from consumer.estimates.config import Config
from consumer.estimates.report import Reporter
from consumer.estimates.sketch_plan import SketchPlan
from sketches import Keys
from tests.support.data import shared_data

ADDRESSES = {"row": {"field": "src", "type": "ip"}, "col": {"field": "dst", "type": "ip"}}
LABELS = {"row": {"field": "src"}, "col": {"field": "dst"}}


class Windows:
    def __init__(self, summaries):
        self.summary, self.starts = summaries.get, lambda: sorted(summaries)

    def archive(self):
        return None

    def dropped(self, start, end):
        return 0

    def has_gap(self, start, end):
        return False


def configured(estimates, matrix=LABELS, **settings):
    """An estimate reads the matrix `m`, unless it says otherwise."""
    estimates = {name: {"matrix": "m", **options} for name, options in estimates.items()}
    return Config.model_validate({"matrices": {"m": matrix}, "estimates": estimates, **settings})


def summary_of(sketch_plan, updates):
    summary = sketch_plan.new_summary()
    summary.update(updates if isinstance(updates, dict) else {"m": updates})
    return summary


def results_of(config, *windows):
    """The results of the last of consecutive windows, each given as updates or as a summary."""
    sketch_plan = SketchPlan(config)
    summaries = {
        number * (config.window.nanoseconds or 0): (
            window if hasattr(window, "matrices") else summary_of(sketch_plan, window)
        )
        for number, window in enumerate(windows)
    }
    reports = Reporter(config, sketch_plan, Windows(summaries)).report(max(summaries), final=True)
    return {report.estimate: report.message["result"] for report in reports}


def read_flows(name, value):
    """Sources and destinations as integers, and one column of values."""
    with shared_data(name).open() as file:
        rows = list(csv.DictReader(file))
    columns = [[int(ipaddress.IPv4Address(row[side])) for row in rows] for side in ("src", "dst")]
    return *np.array(columns), np.array([int(row[value]) for row in rows])


def address_keys(numbers):
    table = np.tile(Keys.addresses(["0.0.0.0"])._data, (len(numbers), 1))
    table[:, 13:17] = np.asarray(numbers, ">u4").view(np.uint8).reshape(-1, 4)
    return Keys.from_table(table)


def true_sums(sources, destinations, values, of, k):
    """The k largest by their printed keys, and the number of keys."""
    pairs = sources.astype(np.uint64) << np.uint64(32) | destinations.astype(np.uint64)
    keys = {"rows": sources, "cols": destinations, "entries": pairs}[of]
    distinct, place = np.unique(keys, return_inverse=True)
    sums, largest = np.bincount(place, values), Counter()
    for i in np.argsort(-sums)[:k]:
        halves = [str(ipaddress.IPv4Address(half)) for half in divmod(int(distinct[i]), 2**32)]
        largest[tuple(halves) if of == "entries" else halves[1]] = sums[i]
    return largest, len(distinct)


def key_of(item):
    return tuple(item["key"]) if isinstance(item["key"], list) else item["key"]
