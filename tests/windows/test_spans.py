"""`over` covers exactly the windows of its span."""

import numpy as np
import pytest

from consumer.common.times import format_time
from consumer.estimates.config import Config
from consumer.estimates.report import Reporter
from consumer.estimates.sketch_plan import SketchPlan
from sketches import Updates
from tests.support.traffic import CONFIG

MINUTE = 60 * 10**9


class Windows:
    def __init__(self, sketch_plan):
        self.sketch_plan, self.summaries, self.reads = sketch_plan, {}, 0

    def add(self, minute, value):
        summary = self.summaries.setdefault(minute * MINUTE, self.sketch_plan.new_summary())
        summary.update({"traffic": Updates(["a"], ["b"], [value])})

    def starts(self):
        return sorted(self.summaries)

    def summary(self, start):
        self.reads += 1
        return self.summaries.get(start)

    def archive(self):
        return None

    def has_gap(self, start, end):
        return False

    def dropped(self, start, end):
        return 0


def reporter_over(over):
    estimates = {"sum": {"kind": "totals", "matrix": "traffic", "over": over}}
    config = Config.model_validate(CONFIG | {"estimates": estimates})
    windows = Windows(SketchPlan(config))
    return Reporter(config, windows.sketch_plan, windows), windows


@pytest.mark.parametrize(("over", "length"), [("1m", 1), ("7m", 7), ("1h", 60), ("all", 10**9)])
def test_spans_match_a_plain_sum_as_windows_come_and_change(over, length):
    reporter, windows = reporter_over(over)
    random, values = np.random.default_rng(length), {}
    for minute in np.cumsum(random.choice([1, 1, 1, 2, 40], 150)).tolist():
        minute -= 500  # across the epoch
        for changed in (minute, minute - int(random.integers(9))):
            value = int(random.integers(1, 1000))
            values[changed] = values.get(changed, 0) + value
            windows.add(changed, value)
            reporter.forget(changed * MINUTE)
        (report,) = reporter.report(minute * MINUTE, final=False)
        truth = sum(value for at, value in values.items() if minute - length < at <= minute)
        assert report.message["result"] == {"sum": truth}
        first = None if over == "all" else format_time((minute + 1 - length) * MINUTE)
        assert report.message["over"] == {"start": first, "end": report.message["window"]["end"]}


def test_a_long_span_reads_few_windows():
    reporter, windows = reporter_over("512m")
    for minute in range(1024):
        windows.add(minute, 1)
        reporter.report(minute * MINUTE, final=True)
    assert windows.reads < 10 * 1024  # adding each span afresh would read 393,000
