"""`consumer` uses only the public names of `sketches`."""

import ast
from pathlib import Path

import sketches
import sketches.core
import sketches.multipass

ROOT = Path(__file__).parents[2]
PUBLIC = {
    "sketches": {*sketches.__all__, "core", "multipass"},
    "sketches.core": set(sketches.core.__all__),
    "sketches.multipass": set(sketches.multipass.__all__),
}
NAMED_TUPLE_METHODS = {"_asdict", "_fields", "_replace"}


def nodes(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            yield path.relative_to(ROOT), node


def private_attributes_of_sketches():
    names = {node.attr for _, node in nodes("sketches") if isinstance(node, ast.Attribute)}
    private = {name for name in names if name.startswith("_") and not name.endswith("__")}
    return private - NAMED_TUPLE_METHODS


def test_consumer_imports_only_exported_names():
    found = [
        f"{path}: {node.module}.{alias.name}"
        for path, node in nodes("consumer")
        if isinstance(node, ast.ImportFrom) and (node.module or "").split(".")[0] == "sketches"
        for alias in node.names
        if alias.name not in PUBLIC.get(node.module, ())
    ]
    assert found == []


def test_consumer_uses_no_private_attribute_of_sketches():
    private = private_attributes_of_sketches()
    assert {"_shape", "_update", "_data"} <= private
    found = []
    for path, node in nodes("consumer"):
        if isinstance(node, ast.ClassDef):
            # A class may use its own attributes, also on another instance of itself.
            uses = [each for each in ast.walk(node) if isinstance(each, ast.Attribute)]
            own = {use.attr for use in uses if ast.unparse(use.value) in ("self", "cls")}
            for use in uses:
                use.is_own = use.attr in own
        is_private = isinstance(node, ast.Attribute) and node.attr in private
        if is_private and not getattr(node, "is_own", False):
            found.append(f"{path}:{node.lineno}: {ast.unparse(node)}")
    assert found == []
