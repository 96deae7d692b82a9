import logging

import pytest

from consumer.common.logs import log


@pytest.fixture(autouse=True)
def _logs_reach_caplog(monkeypatch, caplog):
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "propagate", True)
    caplog.set_level(logging.INFO, log.name)
