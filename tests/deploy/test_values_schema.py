"""The config's part of the chart's values schema, with the program as the judge."""

import json
import re

import jsonschema
import pytest
import yaml

from consumer.common.errors import UsageError
from consumer.estimates.loading import load_config
from deploy.values_schema import SCHEMA_FILE, config_schema, up_to_date_text
from tests.support import ROOT
from tests.support.helm import CHART, Release
from tests.support.service import merged

BASE = {
    "matrices": {"m": {"row": "a", "col": "b"}},
    "estimates": {"e": {"kind": "top", "matrix": "m"}},
}
SPELLINGS = [
    "window: {size: 300, grace: 0.5, idle: null, max_ahead: 1h 30 Mins, retain: '10'}",
    "window: {size: ALL, grace: '0', idle: 2 days, max_ahead: 500ms, retain: 10.0}",
    "{window: null, input: null, interval: 0.25}",
    "http: {metric_keys: 'yes', allow_unauthenticated: 0}",
    "kafka: {input_topics: 'a, b', start_at: '2026-01-05T10:00:00Z', token_options: null}",
    "kafka: {client: {fetch_max_bytes: 20000000, enable.idempotence: true}}",
    "input: {format: csv, columns: 'a,b', delimiter: tab, time: 3, timezone: '+02:00'}",
    "input: {format: goflow2, default_sampling_rate: '1_000', override_sampling_rate: null}",
    "matrices: {m: {row: [a, b], col: 7, where: null, topics: flows}}",
    "matrices: {m: {row: {field: [a], type: [ip], prefix_v4: '24', groups: null}}}",
    "matrices: {m: {row: {field: [a, 2], type: [ip, label]}, where: {p: 6, q: [a, true, 1.5]}}}",
    "matrices: {m: {row: {field: a, type: index, size: 1000000, base: 1}}, f: {fields: 'x, z'}}",
    "estimates: {e: {k: '5', epsilon: '1e-2', delta: 0.01, over: all}}",
    "estimates: {r: {kind: resemblance, matrix: m, with: m, over: 5m, epsilon: null}}",
]
MISTAKES = [
    "windw: {size: 5m}",
    "window: {sise: 5m}",
    "window: {size: 5 mintues}",
    "window: {size: 1h30}",
    "window: {grace: all}",
    "window: {late: drop}",
    "window: {retain: 1}",
    "window: 5m",
    "http: {metric_keys: maybe}",
    "kafka: {output_topics: a}",
    "input: {format: goflow}",
    "matrices: {m: {vaule: bytes}}",
    "matrices: {m: {value: true}}",
    "matrices: {m: {row: {field: a, typ: ip}}}",
    "matrices: {m: {row: {field: a, type: ipv4}}}",
    "matrices: {m: {row: {field: a, type: ip, prefix_v4: 33}}}",
    "estimates: {e: {rank: 5}}",
    "estimates: {e: {k: ten}}",
    "estimates: {e: {of: columns}}",
    "estimates: {e: {epsilon: 1}}",
    "estimates: {e: {kind: regression}}",
]


@pytest.fixture(scope="module")
def schema():
    return jsonschema.Draft7Validator(config_schema())


def load(config, folder):
    path = folder / "config.yaml"
    path.write_text(yaml.safe_dump(config))
    return load_config(path, {})


def test_the_schema_file_is_up_to_date():
    is_current = SCHEMA_FILE.read_text() == up_to_date_text()
    assert is_current, "the config's classes have changed: run `make schema`, and commit the result"
    jsonschema.Draft7Validator.check_schema(json.loads(SCHEMA_FILE.read_text()))


@pytest.mark.parametrize("change", SPELLINGS)
def test_helm_accepts_what_the_program_accepts(change, tmp_path):
    release = Release({"config": merged(BASE, yaml.safe_load(change))})
    load(release.config, tmp_path)


@pytest.mark.parametrize("change", MISTAKES)
def test_the_schema_refuses_what_the_program_refuses(change, schema, tmp_path):
    config = merged(BASE, yaml.safe_load(change))
    with pytest.raises(UsageError):
        load(config, tmp_path)
    assert not schema.is_valid(config)


def test_a_kind_from_another_package_may_have_any_options():
    estimate = {"kind": "concentration", "matrix": "m", "anything": [1, {"a": 2}]}
    release = Release({"config": BASE | {"estimates": {"e": estimate}}})
    assert release.config["estimates"] == {"e": estimate}


def test_the_presets_and_the_configs_in_the_docs_fit(schema):
    files = [*(ROOT / "config").glob("*.yaml"), CHART / "files" / "starter.yaml"]
    texts = [path.read_text() for path in files]
    for page in (ROOT / "docs").glob("*.md"):
        examples = re.findall(r"(?ms)^```yaml\n(.*?)^```", page.read_text())
        texts += [each for each in examples if re.search(r"(?m)^(matrices|estimates):", each)]
    assert len(texts) > len(files)
    for text in texts:
        schema.validate(yaml.safe_load(text))
