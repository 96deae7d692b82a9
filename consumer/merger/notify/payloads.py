"""The body of a request to each type of receiver."""

import html
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from consumer.common.logs import printable
from consumer.state.ledger import IncidentNotice

# Alertmanager resolves an alert by itself if it is not refreshed for this long. That is long enough
# for a merger to restart.
_ALERT_LIFETIME = timedelta(minutes=15)
_SLACK_LINES = 10
_SLACK_SUMMARY_LENGTH = 300


def webhook_body(group: str, notices: list[IncidentNotice]) -> dict[str, Any]:
    incidents = [{"estimate": notice.estimate, **notice.item} for notice in notices]
    return {"schema": 1, "group": group, "incidents": incidents}


def slack_body(group: str, notices: list[IncidentNotice]) -> dict[str, Any]:
    """One message, with a line for each of the first few notices. Openings come first."""
    ordered = sorted(notices, key=lambda notice: notice.state != "open")
    lines = [_slack_line(group, notice) for notice in ordered[:_SLACK_LINES]]
    if rest := ordered[_SLACK_LINES:]:
        opened = sum(notice.state == "open" for notice in rest)
        lines.append(f"Also in {group}: {opened} more opened, and {len(rest) - opened} more ended.")
    # Keys come from the traffic. They must not become markup, mentions or previews of links.
    return {
        "text": html.escape("\n".join(map(printable, lines)), quote=False),
        "mrkdwn": False,
        "parse": "none",
        "unfurl_links": False,
        "unfurl_media": False,
    }


def _slack_line(group: str, notice: IncidentNotice) -> str:
    item = notice.item
    summary = item["summary"][:_SLACK_SUMMARY_LENGTH]
    source = f"{group}/{notice.estimate}, id {item['id']}"
    if notice.state == "open":
        return f"Incident: {summary} ({item['type']} since {item['start']}, {source})"
    return f"Ended: {summary} ({item['type']} from {item['start']} to {item['end']}, {source})"


def alertmanager_body(
    group: str, notices: list[IncidentNotice], labels: Mapping[str, str], now: datetime
) -> list[dict[str, Any]]:
    """An alert for each incident, in the state of its last notice. `labels` are the user's."""
    alerts = []
    for notice in {notice.identity: notice for notice in notices}.values():
        item = notice.item
        # Event times may be ahead of this clock, but an alert resolves only when its end is past.
        start = min(now, datetime.fromisoformat(item["start"]))
        if notice.state == "open":
            end = now + _ALERT_LIFETIME
        else:
            end = min(now, datetime.fromisoformat(item["end"]))
        identity = {"group": group, "estimate": notice.estimate, "id": item["id"], **notice.labels}
        alerts.append(
            {
                "labels": {"alertname": "MatsketchIncident", "severity": "critical"}
                | {**labels, **identity},
                "annotations": {"summary": item["summary"]},
                "startsAt": min(start, end).isoformat(),
                "endsAt": end.isoformat(),
            }
        )
    return alerts
