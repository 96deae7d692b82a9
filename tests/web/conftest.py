import logging

import pytest

from consumer.common.logs import log
from tests.web.stand import Stand


@pytest.fixture
def stand():
    """Makes a `Stand`, and stops it after the test."""
    made = []

    def make(**config):
        made.append(Stand(**config))
        return made[-1]

    yield make
    for one in made:
        one.server.stop()


@pytest.fixture
def logged(monkeypatch):
    """The warnings and errors that matsketch, uvicorn or asyncio log during the test."""
    records = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = records.append
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "propagate", True)
    logging.root.addHandler(handler)
    yield records
    logging.root.removeHandler(handler)
