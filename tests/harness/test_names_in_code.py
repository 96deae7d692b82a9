"""Keeps the source easy to read: a class name has one meaning, and every class is explained."""

import ast
from collections import defaultdict

import pytest

from tests.support import ROOT


@pytest.fixture(scope="module")
def classes():
    """Each class of the two packages, with the path of its file."""
    found = [
        (path.relative_to(ROOT).as_posix(), node)
        for package in ("consumer", "sketches")
        for path in sorted((ROOT / package).rglob("*.py"))
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.ClassDef)
    ]
    assert found
    return found


def test_no_public_class_name_is_defined_twice(classes):
    files = defaultdict(list)
    for path, node in classes:
        if not node.name.startswith("_"):
            files[node.name].append(path)
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == {}


def test_every_class_has_a_docstring(classes):
    assert [f"{path}: {node.name}" for path, node in classes if not ast.get_docstring(node)] == []
