"""Reads a config file, lays the environment over it, and explains what is wrong with it."""

import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from consumer.config.model import Config
from consumer.errors import UsageError

_PREFIX = "MATSKETCH_"


def load_config(path: Path, environment: Mapping[str, str] = os.environ) -> Config:
    try:
        settings = yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except yaml.YAMLError as error:
        raise UsageError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(settings, dict):
        raise UsageError(f"{path} holds no settings: `matsketch init matrix` prints a start")
    _override(settings, environment)
    try:
        return Config.model_validate(settings, context={"directory": path.parent})
    except ValidationError as error:
        raise UsageError(f"{path}: {_explain(error)}") from None


def _override(settings: dict[str, Any], environment: Mapping[str, str]) -> None:
    for name, text in sorted(environment.items()):
        keys = name.removeprefix(_PREFIX).lower().split("__")
        # Kubernetes sets MATSKETCH_PORT and the like for a Service of that name.
        if not name.startswith(_PREFIX) or (len(keys) == 1 and keys[0] not in Config.model_fields):
            continue
        section = settings
        for key in keys[:-1]:
            if not isinstance(section.get(key), dict):
                section[key] = {}
            section = section[key]
        # A password is text, whatever it looks like.
        is_text = keys[:2] in (["kafka", "client"], ["http", "token"]) and keys[-1] != "client"
        structured = text.startswith(("[", "{")) and not is_text
        section[keys[-1]] = yaml.safe_load(text) if structured else text


def _explain(error: ValidationError) -> str:
    problem = error.errors()[0]
    place = ".".join(map(str, problem["loc"]))
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(place, list(Config.model_fields), 1)
        message = "unknown key" + (f"; did you mean {close[0]!r}?" if close else "")
    return f"{place}: {message}" if place else message
