"""A format or a collector is one module, and one name in the config's schema."""

import pkgutil
import sys
from typing import get_args

import pytest

from consumer.common.errors import UsageError
from consumer.config.input import CollectorName, FormatName, InputConfig
from consumer.config.matrices import MatrixConfig
from consumer.decode import Decoder, collectors
from tests.decode.helpers import LABELS, decode, decoder


@pytest.mark.parametrize("name", [*get_args(FormatName), *get_args(CollectorName)])
def test_every_registered_name_skips_an_empty_record(name):
    assert decode([b""], LABELS, format=name).skipped == 1


def test_every_collector_module_is_registered():
    modules = {module.name for module in pkgutil.iter_modules(collectors.__path__)}
    assert modules == {name.replace("-", "_") for name in get_args(CollectorName)}


@pytest.mark.parametrize("name", ["xml", "reader", "json.x"])
def test_an_unknown_format_is_an_error(name):
    unchecked = InputConfig().model_copy(update={"format": name})
    with pytest.raises(UsageError, match=f"no input format '{name}'"):
        Decoder(unchecked, {"m": MatrixConfig(**LABELS)}, seed=1, needs_time=False)
    with pytest.raises(UsageError, match=f"no input format '{name}'"):
        decoder(LABELS, container=name)


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    monkeypatch.delitem(sys.modules, "consumer.decode.formats.arrow", raising=False)
    with pytest.raises(UsageError, match=r"pip install pyarrow$"):
        decoder(LABELS, format="arrow")
