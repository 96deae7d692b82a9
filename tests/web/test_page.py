"""The page, driven in headless Chromium against a real server."""

import os
import re
from types import SimpleNamespace

import numpy as np
import pytest

from consumer.common.progress import Progress
from sketches import Updates
from tests.support.tools import require_tool
from tests.web.stand import LABELS, TRAFFIC, VOLUME, flows, logins, top, usual_labels

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=60_000)

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = '<img src=x onerror="document.title=1"><b>&amp;'
EVERYTHING = {
    "volume": VOLUME,
    "talkers": top("rows"),
    "pairs": top("entries"),
    "shape": {"kind": "low_rank", "matrix": "m", "rank": 2},
    "odd": {"kind": "anomaly", "matrix": "m", "history": 12},
}


@pytest.fixture(scope="module")
def browser():
    path = require_tool("chromium")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=FLAGS + as_root)


@pytest.fixture
def visit(browser):
    """Opens a stand's page. The test fails on a script error, a breach of the content security
    policy, or a request to anywhere else.
    """
    troubles = []
    pages = []

    def open_page(web, width=1280, **options):
        page = browser.new_page(
            viewport={"width": width, "height": 800}, timezone_id="UTC", locale="en-US", **options
        )
        pages.append(page)

        def note(trouble, text):
            if trouble:
                troubles.append(text)

        page.on("pageerror", troubles.append)
        page.on("console", lambda line: note("Failed to load" not in line.text, line.text))
        page.on("request", lambda sent: note(not sent.url.startswith(web.server.url), sent.url))
        page.goto(web.server.url)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not troubles


def tile(page, title):
    return page.locator(".tile", has=page.get_by_role("heading", name=title, exact=True))


def test_it_fills_in_live_with_rates_and_looks_keys_up(stand, visit):
    web = stand(estimates=EVERYTHING, http={"token": "open sesame"})
    page = visit(web, http_credentials={"username": "", "password": "open sesame"})
    expect(page.locator("#notice")).to_contain_text("No estimates yet")

    web.feed(0, flows(("10.0.0.1", "10.0.0.9", 7.5e9), ("10.0.0.2", "::9", 1.5e9)), final=False)
    expect(tile(page, "Volume")).to_contain_text("9 GB")
    expect(page.locator("#window")).to_contain_text("still filling")

    web.feed(0, flows(("10.0.0.2", "::9", 0.375e9)))
    web.result_cache.set_status({"lag_records": 1500, "partitions": 4, "sketch_bytes": 2_500_000})
    expect(tile(page, "Volume")).to_contain_text("1.25 Gbit/s")
    expect(tile(page, "Lag")).to_contain_text("1.5k records")
    expect(tile(page, "Space")).to_contain_text("2.5 MB")
    expect(page.locator("#state")).to_have_text("Live")
    expect(page.locator("#heatmap .cell")).to_have_count(4)
    expect(page.locator("#spectrum li")).to_contain_text(["1 Gbit/s", "250 Mbit/s"])

    page.get_by_label("Row", exact=True).fill("::ffff:10.0.0.2")
    page.get_by_role("button", name="Look up").click()
    expect(page.locator("#answer")).to_contain_text("250 Mbit/s10.0.0.2: exact")
    page.locator("#heatmap .cell").first.click()
    expect(page.locator("#answer")).to_contain_text("1 Gbit/s10.0.0.1 → 10.0.0.9")
    page.get_by_label("Row", exact=True).fill("nonsense")
    page.keyboard.press("Enter")
    expect(page.locator("#answer")).to_contain_text("must be an IP address")


def test_an_alarm_opens_to_its_culprit_and_markup_stays_text(stand, visit):
    web = stand(matrix=LABELS, estimates=EVERYTHING)
    for number in range(16):
        extra = {12: {MARKUP: 90_000}, 14: {"u2": 40_000}}.get(number, {})
        web.feed(number, usual_labels(number, **extra))
    page = visit(web, width=360)
    older = page.locator(".alarm").nth(1)
    older.locator("summary").click()
    expect(older.locator("li").first).to_be_hidden()
    older.locator("summary").click()
    expect(older.locator("li").first).to_be_visible()
    expect(older.locator("li").first).to_contain_text(MARKUP)
    expect(older.locator("li").first).to_contain_text("+90k")

    older.get_by_role("button", name="Show this window").click()
    expect(page.locator("#window")).to_contain_text("10:12:00")
    expect(page.locator("#state")).to_have_text("Paused")
    expect(tile(page, "Anomaly")).to_contain_text("Alarm")
    page.locator("#rankings").get_by_role("button", name=MARKUP, exact=True).click()
    expect(page.locator("#answer")).to_contain_text(f"90k {MARKUP}")
    page.locator("#heatmap .cell").first.hover()
    expect(page.locator("#tooltip")).to_contain_text(MARKUP)
    assert page.locator("main img, main b, #tooltip *").count() == 0
    assert page.title() == "matsketch"
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    page.get_by_role("button", name="Latest").click()
    expect(tile(page, "Anomaly")).to_contain_text("Normal")


def test_it_says_when_its_figures_cannot_be_trusted(stand, visit):
    web = stand(matrix=LABELS)
    web.gap = True
    web.feed(0, usual_labels(0))
    page = visit(web)
    state = page.locator("#state")
    expect(state).to_have_text("Incomplete")
    expect(page.locator("#alarms")).to_contain_text("{kind: anomaly, matrix: m}")
    web.result_cache._put_at -= 3600
    expect(page.locator("#notice")).to_contain_text("Nothing has changed for 1 h")
    web.unready = "Kafka is out of reach"
    expect(page.locator("#notice")).to_contain_text("Kafka is out of reach")
    web.server.stop()
    expect(state).to_have_text("Offline")

    stand(matrix=LABELS, http={"port": web.port}).feed(5, Updates(["new"], ["p"], [1]))
    expect(state).to_have_text("Live")
    expect(page.locator("#rankings")).to_contain_text("new")


def test_old_empty_and_stalled_windows_are_not_shown_as_now(stand, visit):
    web = stand(matrix=LABELS, estimates=EVERYTHING)
    monitor = SimpleNamespace(is_fresh=True, progress=lambda: Progress("catching_up", "..."))
    web.result_cache.watch(monitor)
    web.result_cache.set_status({"lag_records": 5000, "partitions": 2, "seconds_behind": 7200})
    web.feed(0, usual_labels(0))
    web.feed(1, {})
    web.feed(-(10**6), usual_labels(2))
    page = visit(web)
    state = page.locator("#state")
    notice = page.locator("#notice")
    expect(state).to_have_text("Catching up")
    expect(notice).to_contain_text("2 h behind the clock")
    expect(tile(page, "Sum")).to_contain_text("0 updates")
    assert not re.search(r"undefined|NaN|null|Infinity|\[object", page.inner_text("body"))
    assert "NaN" not in page.content()
    monitor.progress = lambda: Progress("current")
    expect(state).to_have_text("Old data")
    monitor.progress = lambda: Progress("stalled", "no worker is running", "no_worker", 90)
    expect(state).to_have_text("Stalled")
    expect(notice).to_contain_text("no worker is running")


def test_every_kind_is_shown_for_matrices_that_are_not_traffic(stand, visit):
    indices = {side: {"field": side, "type": "index", "size": 4} for side in ("row", "col")}
    kinds = ["totals", "distinct", "norm", "rank", "sample", "low_rank", "top"]
    web = stand(
        matrices={"x": {"fields": ["p", "q"]}, "y": {"fields": ["r"]}, "m": indices},
        estimates={
            "fit": {"kind": "regression", "matrix": "x", "target": "y"},
            "cross": {"kind": "product", "matrix": "x", "with": "y"},
            "alike": {"kind": "resemblance", "matrix": "x", "with": "y"},
            **{kind: {"kind": kind, "matrix": "m"} for kind in kinds},
        },
        window={"size": "all"},
    )
    x = np.array([[1, 1], [1, 2], [2, 1], [5, 3]])
    parts = {"x": x, "y": x @ [3, -2], "m": np.diag([3, -4, 0, 0])}
    updates = {name: Updates.from_matrix(part) for name, part in parts.items()}
    updates["m"].positions = np.arange(2)
    web.feed(0, updates)
    page = visit(web)
    fit = page.locator(".card", has_text="Regression").locator("li")
    expect(fit).to_have_text([re.compile(r"^p3\b"), re.compile(r"^q−2\b")])
    assert not re.search(r"undefined|NaN|null|\[object", page.inner_text("body"))

    page.get_by_label("Matrix", exact=True).select_option("m")
    expect(tile(page, "Frobenius norm")).to_contain_text("5")
    expect(tile(page, "Sum")).to_contain_text("−1")
    expect(tile(page, "Rank").locator(".figure")).to_have_text("2")
    expect(page.locator("#heatmap")).to_contain_text("negative")
    assert not re.search(r"undefined|NaN|null|\[object|bit/s", page.inner_text("body"))


def test_open_incidents_of_all_matrices_lead_and_a_chosen_window_shows_its_own(stand, visit):
    attacks = {"kind": "incidents", "matrix": "logins", "thresholds": [{"value": 1000}]}
    web = stand(
        matrices={"m": TRAFFIC, "logins": LABELS},
        estimates={
            "volume": VOLUME,
            "heavy": {"kind": "prefixes", "matrix": "m", "share": 0.6},
            "attacks": attacks,
        },
    )
    spread = flows(("10.0.0.1", "192.0.2.1", 75e6), ("10.0.0.1", "192.0.3.1", 75e6))
    for number in range(8):
        target = MARKUP if number == 7 else f"page{number}"
        users = [f"u{number}-{n}" for n in range(20)]
        web.feed(number, {"m": spread, "logins": logins(users, target, 500)})
    page = visit(web, width=360)
    rows = page.locator("#figures > :first-child .incident")
    expect(rows).to_have_count(8)
    expect(rows.first).to_contain_text("Open")
    expect(rows.first).to_contain_text(MARKUP)
    expect(rows.last).to_contain_text("Ended")
    expect(rows.last).not_to_be_in_viewport()
    expect(page.locator("#rankings li")).to_contain_text(["192.0.2.0/2320 Mbit/s"])
    assert page.locator("main img, main b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    page.evaluate("location.hash = 'window=2026-01-05T10:00:00Z'")
    chosen = page.locator(".incident[aria-current]")
    expect(chosen).to_contain_text("page0")
    expect(chosen).to_be_in_viewport()
    chosen.get_by_role("button", name="Show").click()
    expect(page.locator("#matrix")).to_have_value("logins")
