import subprocess
import sys

import pytest
from pydantic import ValidationError

from consumer.config.input import InputConfig
from consumer.config.matrices import MatrixConfig

SITES = "10.0.0.0/8,Zürich\n2001:db8::/32,lab\n"


def grouped(directory, content):
    (directory / "sites.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    axis = {"field": "src", "type": "ip", "groups": "sites.csv"}
    return MatrixConfig.model_validate({"row": axis}, context={"directory": directory})


@pytest.mark.parametrize(
    "content",
    [
        '\ufeffPrefix;Name\r\n\r\n2001:DB8::/32; lab\r\n10.0.0.0/8;"Zürich"\r\n',
        SITES.replace(",", "\t").encode("utf-16"),
        "# sites; by prefix\n" + SITES * 2,
    ],
)
def test_resaving_the_groups_keeps_the_identity(tmp_path, content):
    assert grouped(tmp_path, content).identity() == grouped(tmp_path, SITES).identity()


def test_changing_the_groups_changes_the_identity(tmp_path):
    assert (
        grouped(tmp_path, SITES).identity()
        != grouped(tmp_path, SITES.replace("/8", "/9")).identity()
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SITES + "10.0.0/8,x", "line 3: '10.0.0/8' is not a prefix"),
        (SITES + "10.0.0.0/8,other", "line 3: 10.0.0.0/8 is named both"),
        ("10.0.0.0/8\n", "line 1: 10.0.0.0/8 needs a name"),
        ("prefix,name\n", "holds no lines"),
        (SITES.encode("latin-1"), "save it as UTF-8"),
    ],
)
def test_a_bad_groups_file_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(ValidationError, match=message):
        grouped(tmp_path, content)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ({"col": "b"}, "give row and col, or fields"),
        ({"fields": ["a"], "value": "v"}, "leave out col and value"),
        ({"row": {"field": "a", "type": "index"}}, "needs a size"),
        ({"row": {"field": "a", "size": 3}}, "type: index"),
        ({"row": {"field": "a", "prefix_v4": 24}}, "prefix_v4 needs type: ip"),
        ({"row": {"field": "a", "type": "ipv4"}}, "write ip, label or index"),
        ({"row": {"field": ["a", "b", "c"]}}, "or a pair"),
        ({"row": {"field": "a", "type": "ip", "groups": "absent.csv"}}, "cannot read"),
        ({"row": "a", "where": {"x": {"gt": 1}}}, "x needs a value"),
    ],
)
def test_a_bad_matrix_is_refused_with_the_cause(matrix, message):
    with pytest.raises(ValidationError, match=message):
        MatrixConfig.model_validate(matrix)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"timezone": "Europe/Prag"}, "did you mean Europe/Prague"),
        ({"delimiter": "ab"}, "not a delimiter"),
        ({"encoding": "base64"}, "not an encoding"),
        ({"override_sampling_rate": 10}, "goflow2 and pmacct"),
    ],
)
def test_a_bad_input_is_refused_with_the_cause(settings, message):
    with pytest.raises(ValidationError, match=message):
        InputConfig(**settings)


def test_identity_holds_meaning_and_not_layout():
    assert (
        InputConfig(format="csv", columns="a,b", delimiter=";", encoding="cp1250").identity() == {}
    )
    for change in ({"time": "t"}, {"timezone": "+02:00"}, {"decimal": ","}, {"format": "pmacct"}):
        assert InputConfig(**change).identity() == change
    short = MatrixConfig.model_validate({"row": "a", "where": {"x": [1, 2]}})
    long = MatrixConfig.model_validate(
        {"row": {"field": "a", "type": "label"}, "where": {"x": [2, 1]}}
    )
    assert (
        short.identity()
        == long.identity()
        == {"row": {"field": "a", "groups": None}, "where": {"x": [1, 2]}}
    )


def test_these_sections_do_not_load_the_compiler():
    code = "import sys, consumer.config.input, consumer.config.matrices\n"
    code += "sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
