"""Holds everything that a deployment published against the events that it was sent."""

import json
from collections import defaultdict
from datetime import datetime

from tests.compatibility.cases import Case
from tests.compatibility.results import by_name, differences
from tests.compatibility.workload import json_lines
from tests.support.released import CHECKOUT
from tests.support.service import newest


def read_input(deployment):
    """Each event in the input topic as (the partition's name in `offsets`, offset, event)."""
    return [
        (f"{record.topic()}/{record.partition()}", record.offset(), json.loads(record.value()))
        for record in deployment.kafka.read(deployment.input_topic)
    ]


def assert_every_total_is_exact(messages, log):
    """Every message, open ones too, is complete. Each total is that of the offsets it names."""
    by_window = defaultdict(list)
    for partition, offset, event in log:
        by_window[event["ts"] // 60 * 60].append((partition, offset, event["n"]))
    incomplete = [message for message in messages if not message["complete"]]
    assert not incomplete, f"marked incomplete: {incomplete[0]}"
    totals = [message for message in messages if message["estimate"] == "wide_volume"]
    assert {_start(message) for message in totals} == set(by_window), "the windows differ"
    for message in totals:
        values = [
            value
            for partition, offset, value in by_window[_start(message)]
            if offset < message["offsets"].get(partition, 0)
        ]
        published = message["updates"], message["result"]["sum"]
        truth = len(values), sum(values)
        assert published == truth, f"the count and the sum should be {truth} in {message}"


def assert_same_as_from_a_file(deployment, log):
    """Each estimate of each window but the last, which stays open, is what `estimate` gives."""
    events = [event for _, _, event in log]
    case = Case(deployment.config, json_lines(events).encode())
    from_file = case.estimate(CHECKOUT, deployment.folder)
    last = max(map(_start, from_file))
    expected = by_name(message for message in from_file if _start(message) < last)

    published = by_name(newest(deployment.messages()).values())
    entries = {(event["src"], event["dst"], event["n"]) for event in events}
    problems = []
    for name, message in expected.items():
        if message["kind"] == "sample":
            # Draws depend on the places of records in the log, so a file gives others.
            draws = published[name]["result"]["items"]
            assert {(*draw["key"], draw["value"]) for draw in draws} <= entries, name
            assert len(draws) == len(message.pop("result")["items"]), name
        elif message["kind"] == "anomaly":
            # A later release may judge with other numbers, but from as many windows, and alike.
            verdict = message["result"]
            message["result"] = {key: verdict[key] for key in ("learned", "learning", "alarm")}
        # Which light keys a sketch remembers by name depends on how its input was batched.
        ignore = ["offsets", "floor", "rows", "cols"]
        # A window's newest message may be the released program's, which has no `dropped`.
        said = published.get(name) and {"dropped": 0} | published[name]
        problems += differences(message, said, name, ignore=ignore)
    assert not problems, "\n".join(problems)


def wait_until_published(deployment, events):
    """Wait until every estimate covers all events, and every window but the last is final."""
    deployment.wait_for("wide_volume", updates=len(events))
    last = max(event["ts"] for event in events) // 60 * 60

    def is_settled():
        found = newest(deployment.messages()).values()
        final = {m["estimate"] for m in found if _start(m) == last - 60 and m["status"] == "final"}
        return final == set(deployment.config["estimates"])

    deployment.services[-1].wait_until(is_settled, "the last full window to be final")


def _start(message):
    return datetime.fromisoformat(message["window"]["start"]).timestamp()
