"""Reads a config file, and applies the MATSKETCH_ environment variables on top of it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from consumer.common.errors import UsageError
from consumer.common.logs import log
from consumer.config.document import DocumentError, Place, YamlDocument, is_verbatim
from consumer.config.explain import KindFinder, explain, setting_names
from consumer.config.schema import ConfigSchema

MAX_CONFIG_BYTES = 1 << 20

_PREFIX = "MATSKETCH_"
_Model = TypeVar("_Model", bound=ConfigSchema)


def load_settings(
    path: Path,
    environment: Mapping[str, str],
    model: type[_Model],
    kind_class: KindFinder,
    context: Mapping[str, Any],
) -> _Model:
    """Check the file against `model`, whose validators are given `context`. Raises UsageError."""
    document = _read(path)
    if not isinstance(document.content, dict):
        raise UsageError(f"{path} holds no settings: `matsketch init matrix` prints a start")
    settings = _without_empty_sections(document.content, model)
    origins = {place: f"{path}, line {line}" for place, line in document.lines.items() if place}
    origins |= _override(settings, environment, model)
    try:
        return model.model_validate(settings, context={"directory": path.parent, **context})
    except ValidationError as error:
        place, problem = explain(error, settings, model, kind_class)
        nearest = (origins.get(place[:depth]) for depth in range(len(place), 0, -1))
        raise UsageError(f"{next(filter(None, nearest), path)}: {problem}") from None


def _read(path: Path) -> YamlDocument:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_CONFIG_BYTES + 1)
        if len(data) > MAX_CONFIG_BYTES:
            raise UsageError(f"{path} is over the limit of 1 MiB for a config. Is it a data file?")
        return YamlDocument(data)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except DocumentError as error:
        raise UsageError(f"{path}, line {error.line}: {error}") from None


def _without_empty_sections(settings: dict[str, Any], model: type[ConfigSchema]) -> dict[str, Any]:
    """Drop sections with no keys. YAML reads one as null when all its keys are commented out."""
    if isinstance(kafka := settings.get("kafka"), dict) and kafka.get("client") is None:
        kafka.pop("client", None)
    return {k: v for k, v in settings.items() if v is not None or k not in model.model_fields}


def _override(
    settings: dict[str, Any], environment: Mapping[str, str], model: type[ConfigSchema]
) -> dict[Place, str]:
    """Apply the environment to `settings` in place. Returns the variable that set each place."""
    origins: dict[Place, str] = {}
    common_typos = {"_".join(map(str, name)): "__".join(map(str, name)) for name in setting_names()}
    for variable, text in sorted(environment.items()):
        if not variable.startswith(_PREFIX):
            continue
        words = variable.removeprefix(_PREFIX).lower().split("__")
        # Kubernetes sets MATSKETCH_PORT and the like for a Service of that name.
        if len(words) == 1 and words[0] not in model.model_fields:
            if meant := common_typos.get(words[0]):
                log.warning("%s is ignored: did you mean %s%s?", variable, _PREFIX, meant.upper())
            continue
        section = settings
        place: Place = ()
        for word in words[:-1]:
            key = _spelled_as_in(section, word)
            place += (key,)
            if not isinstance(section.get(key), dict):
                section[key] = {}
                origins[place] = variable
            section = section[key]
        key = _spelled_as_in(section, words[-1])
        place += (key,)
        section[key] = _value(variable, text, place)
        origins[place] = variable
    return origins


def _spelled_as_in(section: dict[str, Any], word: str) -> str:
    """The key of `section` that a word from a variable's name stands for.

    A variable's name has no lower case, dots or dashes, so the key may be spelled differently.
    """
    spellings = {key.lower().replace(".", "_").replace("-", "_"): key for key in section}
    return word if word in section else spellings.get(word, word)


def _value(variable: str, text: str, place: Place) -> Any:
    if is_verbatim(place) or not text.startswith(("[", "{")):
        return text
    try:
        return YamlDocument(os.fsencode(text), place).content
    except DocumentError as error:
        if place == ("kafka", "bootstrap_servers"):  # an IPv6 address, such as [::1]:9092
            return text
        raise UsageError(f"{variable}: {error}") from None
