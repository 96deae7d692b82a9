"""Reads a config file into a checked `Config`."""

import os
from collections.abc import Mapping
from pathlib import Path

from consumer.config.load import load_settings
from consumer.estimates.config import Config
from consumer.estimates.registry import kind_class
from consumer.estimates.sizing import epsilon_advice


def load_config(path: Path, environment: Mapping[str, str] = os.environ) -> Config:
    """Read and check a config. Raises UsageError, which names the wrong line or variable."""
    return load_settings(path, environment, Config, kind_class, {"advise": epsilon_advice})
