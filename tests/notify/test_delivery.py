"""The outbox and its deliveries, from written results to a receiver on loopback."""

import base64
import json
import logging
from datetime import UTC, datetime

import msgspec
import pytest
from prometheus_client import CollectorRegistry

from consumer.common.errors import UsageError
from consumer.common.logs import log
from consumer.common.metrics import MergerMetrics
from consumer.common.times import format_time
from consumer.estimates.config import Config
from consumer.estimates.loading import load_config
from consumer.estimates.report import Report
from consumer.merger.notify.delivery import deliveries
from consumer.merger.notify.outbox import MAX_WAITING, Outbox
from consumer.state.ledger import StoredOutbox
from tests.support.processes import HOST, free_port

MINUTE = 60 * 10**9
START = 1_700_000_040 * 10**9
BASE = {
    "matrices": {"m": {"row": "src", "col": "dst"}},
    "estimates": {"attacks": {"kind": "totals", "matrix": "m"}},
}


def incident(name="a", state="open", key="198.51.100.0/22"):
    end = format_time(START + MINUTE) if state == "ended" else None
    times = {"start": format_time(START), "end": end}
    about = {"type": "flood", "of": "cols", "key": key, "summary": f"1 Gbit/s to {key}"}
    return {"id": name, "state": state, **times, **about}


class Notifier:
    """Drives an outbox as the merger does. The test writes the estimate's results."""

    def __init__(self, *receivers, stored=None, kind="incidents"):
        config = Config.model_validate(BASE | {"notify": receivers})
        config.estimates["attacks"] = config.estimates["attacks"].model_copy(update={"kind": kind})
        self.registry = CollectorRegistry()
        metrics = MergerMetrics(self.registry)
        self.outbox = Outbox(config, metrics)
        self.deliveries = deliveries(config, self.outbox, metrics)
        if stored:
            self.outbox.resume(msgspec.json.decode(stored, type=StoredOutbox), format_time(START))

    def window(self, *items, age=2 * MINUTE, store=True):
        message = {"window": {"start": format_time(START)}, "result": {"items": items}}
        report = Report("attacks", START, 1, json.dumps(message).encode(), {})
        self.outbox.observe([report], START + age)
        return self.store() if store else None

    def store(self):
        stored = self.outbox.to_stored()
        self.outbox.mark_stored()
        return stored and msgspec.json.encode(stored)

    def send(self, now=0):
        for delivery in self.deliveries:
            delivery.step(now)

    def count(self, outcome):
        labels = {"receiver": "webhook", "outcome": outcome}
        return self.registry.get_sample_value("matsketch_notifications_total", labels)


@pytest.fixture
def logged(caplog, monkeypatch):
    monkeypatch.setattr(log, "handlers", [caplog.handler])
    monkeypatch.setattr(log, "propagate", False)
    caplog.set_level(logging.INFO, log.name)
    return caplog


@pytest.fixture
def webhook(receiver):
    return {"type": "webhook", "url": receiver.url}


def test_an_incident_is_announced_when_it_opens_and_when_it_ends(receiver, webhook, logged):
    notifier = Notifier(webhook)
    for state in ["open", "open", "open", "ended", "ended"]:
        notifier.window(incident(state=state))
        notifier.send()
    assert receiver.incidents() == [("a", "open"), ("a", "ended")]
    assert receiver.bodies[0]["incidents"] == [{"estimate": "attacks", **incident()}]
    assert logged.messages == [
        f"incident a of attacks {verb}: 1 Gbit/s to 198.51.100.0/22" for verb in ("opened", "ended")
    ]
    assert notifier.count("delivered") == 2
    assert notifier.store() is None


@pytest.mark.parametrize("kind", ["webhook", "alertmanager"])
def test_nothing_is_sent_before_it_is_stored(receiver, kind):
    notifier = Notifier({"type": kind, "url": receiver.url})
    notifier.window(incident(), store=False)
    notifier.send()
    assert not receiver.requests


def test_a_restart_sends_what_waited_and_ends_what_was_open(receiver, webhook):
    restarted = Notifier(webhook, stored=Notifier(webhook).window(incident()))
    restarted.send()
    again = Notifier(webhook, stored=restarted.store())
    again.window(incident(), age=600 * MINUTE)
    again.window(incident(state="ended"), age=600 * MINUTE)
    again.send()
    assert receiver.incidents() == [("a", "open"), ("a", "ended")]


def test_old_data_pages_no_one_unless_the_incident_is_still_open(receiver, webhook):
    notifier = Notifier(webhook)
    notifier.window(incident("a"), incident("b"), age=60 * MINUTE)
    notifier.window(incident("a", "ended"), incident("b"))
    notifier.send()
    assert receiver.incidents() == [("b", "open")]


def test_an_incident_that_vanishes_is_ended(receiver, webhook):
    notifier = Notifier(webhook)
    stored = notifier.window(incident())
    notifier.window()
    notifier.send()
    without_the_estimate = Notifier(webhook, stored=stored, kind="totals")
    without_the_estimate.store()
    without_the_estimate.send()
    assert receiver.incidents() == [("a", "open"), ("a", "ended")] * 2


@pytest.mark.parametrize("status", [302, 404, 429, 500])
def test_failures_are_tried_again_at_growing_intervals(receiver, webhook, status):
    notifier = Notifier(webhook)
    notifier.window(incident())
    receiver.status = status
    for second in range(120):
        notifier.send(second)
    assert [path for path, _ in receiver.requests] == ["/"] * 7
    receiver.status = 200
    notifier.send(180)
    assert receiver.incidents() == [("a", "open")]


def test_a_refused_body_does_not_block_later_ones(receiver, webhook):
    notifier = Notifier(webhook)
    notifier.window(incident("a"))
    receiver.status = 400
    notifier.send()
    receiver.status = 200
    notifier.window(incident("a"), incident("b"))
    notifier.send()
    assert (receiver.incidents(), notifier.count("dropped")) == ([("b", "open")], 1)


def test_a_storm_shares_few_requests_and_loses_nothing(receiver, webhook):
    notifier = Notifier(webhook)
    for second in range(121):
        notifier.window(*(incident(str(n)) for n in range(second + 1)))
        notifier.send(second)
    assert len(receiver.bodies) == 10 + 4
    assert receiver.incidents() == [(str(n), "open") for n in range(121)]


def test_the_outbox_of_a_dead_receiver_is_bounded(webhook):
    notifier = Notifier(webhook)
    notifier.window(*(incident(str(n)) for n in range(MAX_WAITING + 5)))
    assert notifier.outbox.waiting("webhook")[0].item["id"] == "5"
    assert notifier.count("dropped") == 5


def test_slack_gets_keys_as_text_and_a_storm_as_one_message(receiver):
    notifier = Notifier({"type": "slack", "url": receiver.url})
    notifier.window(*(incident(str(n), key="<!channel> &\nEnded: *x*") for n in range(250)))
    notifier.send()
    (body,) = receiver.bodies
    lines = body["text"].splitlines()
    assert "&lt;!channel&gt; &amp;\\nEnded: *x*" in lines[0]
    assert (len(lines), body["mrkdwn"]) == (11, False)
    assert "240 more opened" in lines[-1]


def test_an_alert_is_refreshed_and_keeps_its_labels(receiver):
    notifier = Notifier({"type": "alertmanager", "url": receiver.url, "labels": {"team": "noc"}})
    notifier.window(incident())
    notifier.send(0)
    notifier.window(incident(key="198.51.100.7"))
    for second in (30, 60):
        notifier.send(second)
    notifier.window(incident(state="ended", key="198.51.100.7"))
    for second in (61, 200):
        notifier.send(second)
    (opened,), (refreshed,), (ended,) = receiver.bodies
    assert receiver.requests[0][0] == "/api/v2/alerts"
    assert opened["labels"] == refreshed["labels"] == ended["labels"]
    assert (opened["labels"]["key"], opened["labels"]["team"]) == ("198.51.100.0/22", "noc")
    assert refreshed["annotations"]["summary"].endswith("198.51.100.7")
    ends = [datetime.fromisoformat(alert["endsAt"]) for alert in (ended, refreshed)]
    assert ends[0] < datetime.now(UTC) < ends[1]


def test_secrets_reach_the_receiver_and_nothing_else(receiver, logged, monkeypatch):
    monkeypatch.setenv("HOOK", receiver.url.replace("//", "//me:s3cret%21@") + "/s3cret?t=s3cret\n")
    notifier = Notifier(
        {"type": "slack", "url_env": "HOOK"},
        {"type": "slack", "url": f"http://{HOST}:{free_port()}/s3cret"},
    )
    receiver.status = 403
    stored = notifier.window(incident())
    notifier.send()
    ((path, headers),) = receiver.requests
    assert path == "/s3cret?t=s3cret"
    assert base64.b64decode(headers["Authorization"].split()[1]) == b"me:s3cret!"
    assert "cannot notify slack: HTTP status 403" in logged.text
    assert "cannot notify slack-2: " in logged.text
    assert "s3cret" not in logged.text + stored.decode()


def test_a_missing_variable_is_named(monkeypatch):
    monkeypatch.delenv("HOOK", raising=False)
    with pytest.raises(UsageError, match="HOOK is not set"):
        Notifier({"type": "slack", "url_env": "HOOK"})


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({}, "either url or url_env"),
        ({"url": "localhost/s3cret"}, "http:// or https://"),
        ({"url": "http://localhost:s3cret/"}, "http:// or https://"),
        ({"url": "http://localhost/s3cret x"}, "no spaces"),
        ({"url_env": "http://localhost/s3cret"}, "name of an environment variable"),
        ({"uri": "http://localhost/s3cret"}, "did you mean 'url'"),
        ({"url_env": "A", "labels": {"id": "x"}}, "taken from the incident"),
        ({"url_env": "A", "name": "slack"}, "two receivers"),
    ],
)
def test_a_bad_receiver_is_explained_without_its_url(tmp_path, options, problem):
    receivers = [{"type": "alertmanager", **options}, {"type": "slack", "url_env": "B"}]
    path = tmp_path / "config.yaml"
    path.write_text(json.dumps(BASE | {"notify": receivers}))
    with pytest.raises(UsageError, match=problem) as raised:
        load_config(path)
    assert "s3cret" not in str(raised.value)
