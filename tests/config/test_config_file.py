import codecs
import json

import pytest
import yaml

from consumer.common.errors import UsageError
from consumer.estimates.loading import load_config

CLEAN = """\
# Trafic à Zürich
kafka:
  group: night
window:
  size: 5m
matrices:
  Traffic:
    row: {field: src}
    col: {field: dst}
    value: bytes
estimates:
  size: {kind: norm, matrix: Traffic, epsilon: 0.01}
"""


@pytest.fixture
def load(tmp_path):
    def load(content=CLEAN, **environment):
        path = tmp_path / "my.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(path, {f"MATSKETCH_{name}": text for name, text in environment.items()})

    return load


RESAVINGS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "comment in a code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs for indentation": CLEAN.replace("  ", "\t"),
    "tabs after colons and at line ends": CLEAN.replace(": ", ":\t").replace("\n", "\t\n"),
    "no-break spaces from a web page": CLEAN.replace(" ", "\xa0"),
    "document marks": f"---\n{CLEAN}---\n",
    "seconds": CLEAN.replace("5m", "300"),
    "exponent": CLEAN.replace("0.01", "1e-2"),
    "json": json.dumps(yaml.safe_load(CLEAN), indent="\t"),
    "empty sections": CLEAN.replace("night\n", "night\n  client:\n") + "http:\n  # port: 1\n",
    "merge key": CLEAN.replace("{field: src}", "&a {field: src}").replace(
        "{field: dst}", "{<<: *a, field: dst}"
    ),
}


@pytest.mark.parametrize("resaving", RESAVINGS)
def test_a_resaved_config_is_the_same(load, resaving):
    config = load(RESAVINGS[resaving])
    assert config.window.size == 300 * 10**9
    assert config.estimates["size"].epsilon == 0.01
    assert config.model_dump() == load().model_dump()


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("window:", "windw:", r"my.yaml, line 4: windw: unknown key; did you mean 'window'\?"),
        ("group", "Group", r"line 3: kafka.Group: unknown key; did you mean 'group'\?"),
        ("field: dst", "feild: dst", r"line 9: matrices.Traffic.col.feild: .* 'field'\?"),
        ("epsilon", "eps", r"line 12: estimates.size.eps: unknown key; did you mean 'epsilon'"),
        ("  size: 5m", "size: 5m", "line 5: size: unknown key; 'size' belongs under 'window'"),
        ("value: bytes", "zzz: 1", "line 10: .*the keys here are .*value"),
        ("window:", "input: {format: jsno}\nwindow:", r"line 4: input.format: .* mean 'json'\?"),
        ("5m", "5 parsecs", "line 5: window.size: '5 parsecs' is not a duration"),
        ("matrix: Traffic", "matrix: other", "line 12: estimates.size: no matrix is named"),
        ("matrix: Traffic, ", "", "line 12: estimates.size.matrix: this key is required"),
        ("night", "night\n  group: day", "line 4: kafka.group is set twice, here and on line 3"),
        ("    value", "\tvalue", "line 10: it is indented with a tab"),
        ("bytes", "\u201cbytes\u201d", "line 10: these are curly quotes"),
        ("{field: src}", "{field: src", "line 9: this is not valid YAML: .* from line 8"),
        ("night", "!!python/object:os.system x", "line 3: tags are not supported"),
        ("night", "&a [*a]", "limit of 32 levels"),
        ("night", "[" * 1000 + "]" * 1000, "limit of 32 levels"),
        ("estimates:", "---\nestimates:", "line 12: a second YAML document"),
        (CLEAN, "# nothing\n", "holds no settings"),
        (CLEAN, "#" * 2**21, "limit of 1 MiB"),
    ],
    ids=lambda text: text[:20],
)
def test_an_error_names_the_file_the_line_and_the_key(load, old, new, error):
    with pytest.raises(UsageError, match=error):
        load(CLEAN.replace(old, new))


def test_a_value_in_a_code_page_is_refused(load):
    with pytest.raises(UsageError, match="line 10: this is not UTF-8"):
        load(CLEAN.replace("bytes", "größe").encode("cp1252"))


def test_aliases_cannot_multiply_without_end(load):
    levels = [f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]" for n in range(12)]
    with pytest.raises(UsageError, match="limit of 200,000 values"):
        load("\n".join(["a0: &a0 x", *levels]))


def test_words_that_old_yaml_takes_for_booleans_stay_text(load):
    assert load(CLEAN.replace("bytes", "NO")).matrices["Traffic"].value == "NO"
    assert load(CLEAN.replace("bytes", "010")).matrices["Traffic"].value == "010"


def test_the_environment_overrides_the_file(load):
    config = load(
        CLEAN.replace("night", "night\n  client: {sasl.password: old, sasl.username: 1.50}"),
        KAFKA__CLIENT__SASL_PASSWORD="[new: 007",
        KAFKA__BOOTSTRAP_SERVERS="[::1]:9092",
        KAFKA__INPUT_TOPICS="[a, b]",
        MATRICES__TRAFFIC__VALUE="packets",
        SEED="7",
        PORT="tcp://10.0.0.1:9464",
    )
    assert config.kafka.client == {"sasl.password": "[new: 007", "sasl.username": "1.50"}
    assert config.kafka.bootstrap_servers == ("[::1]:9092",)
    assert config.kafka.input_topics == ("a", "b")
    assert (config.matrices["Traffic"].value, config.seed) == ("packets", 7)


def test_an_error_from_the_environment_names_the_variable(load):
    with pytest.raises(UsageError, match=r"^MATSKETCH_WINDOW__GRACES: .* mean 'grace'\?"):
        load(WINDOW__GRACES="5s")


@pytest.mark.parametrize(
    "password", ["*hunter2", "!hunter2 x", "a: hunter2: b", '"hunter2', "[hunter2]"]
)
def test_no_error_repeats_a_password(load, password):
    with pytest.raises(UsageError) as caught:
        load(CLEAN.replace("night", f"night\n  client:\n    sasl.password: {password}"))
    assert "hunter2" not in str(caught.value)
