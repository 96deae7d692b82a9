"""Reads YAML into plain data, and remembers each value's line for error messages."""

import re
from typing import Any, TypeAlias

import yaml

from consumer.common.charsets import evident_encoding

#: The keys and list positions that lead to a value.
Place: TypeAlias = tuple[str | int, ...]

MAX_DEPTH = 32
MAX_VALUES = 200_000

_QUOTED_TEXT_OR_UNUSUAL_SPACE = re.compile(
    r"""(?<![^\s:,\[{])("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[\t\xa0\u202f]"""
)
_CURLY_QUOTES = "\u201c\u201d\u201e\u2018\u2019"
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,39})")
_FLOAT = re.compile(r"[-+]?((0|[1-9][0-9]{0,39})(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_VERBATIM_MAPPINGS = (("kafka", "client"), ("kafka", "token_options"))


class DocumentError(Exception):
    """The text is not acceptable YAML. `line` says where, counted from 1."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line = line


def is_verbatim(place: Place) -> bool:
    """Whether the value here may be a secret, which stays text even if it looks like a number."""
    return place[:2] == ("http", "token") or (place[:2] in _VERBATIM_MAPPINGS and len(place) > 2)


class YamlDocument:
    """A parsed YAML file: its data in `content`, and the line of each value in `lines`.

    Only `true` and `false` are booleans, so `NO` and `on` stay text, and so does `010`. The
    constructor raises DocumentError for text that it cannot accept.
    """

    def __init__(self, data: bytes, place: Place = ()) -> None:
        self.lines: dict[Place, int] = {}
        self._values = 0
        root = _compose(_normalised_text(data))
        self.content = None if root is None else self._convert(root, place)

    def _convert(self, node: yaml.Node, place: Place) -> Any:
        line = node.start_mark.line + 1
        self.lines.setdefault(place, line)
        self._values += 1
        if len(place) > MAX_DEPTH:
            raise DocumentError(line, f"it nests deeper than the limit of {MAX_DEPTH} levels")
        if self._values > MAX_VALUES:
            raise DocumentError(line, f"it holds more than the limit of {MAX_VALUES:,} values")
        if not re.fullmatch("tag:yaml.org,2002:(str|seq|map|int|float|bool|null)", node.tag):
            raise DocumentError(line, "tags are not supported: put a value with a ! in quotes")
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*place, i)) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, place)
        text = _text_of(node)
        if getattr(node, "style", None) or is_verbatim(place):
            return text
        if _INTEGER.fullmatch(text):
            return int(text)
        return float(text) if _FLOAT.fullmatch(text) else _WORDS.get(text.lower(), text)

    def _mapping(self, node: yaml.MappingNode, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        for key_node, value in node.value:
            key = _text_of(key_node)
            line = key_node.start_mark.line + 1
            if key == "<<":
                bases = self._convert(value, (*place, key))
                for base in bases if isinstance(bases, list) else [bases]:
                    if not isinstance(base, dict):
                        raise DocumentError(line, "<< takes a mapping")
                    inherited = base | inherited
            elif key in own:
                name = ".".join(map(str, (*place, key)))
                first = self.lines[*place, key]
                raise DocumentError(line, f"{name} is set twice, here and on line {first}")
            else:
                self.lines[*place, key] = line
                own[key] = self._convert(value, (*place, key))
        return inherited | own


def _text_of(node: yaml.Node) -> str:
    line = node.start_mark.line + 1
    if not isinstance(node, yaml.ScalarNode):
        raise DocumentError(line, "a key must be plain text")
    if "\ufffd" in node.value:
        raise DocumentError(line, "this is not UTF-8 text: save the file as UTF-8")
    if node.value and not node.style and node.value[0] in _CURLY_QUOTES:
        raise DocumentError(line, 'these are curly quotes: write straight ones, "like this"')
    return str(node.value)


def _normalised_text(data: bytes) -> str:
    """Decode the file, and undo what editors and pasting add, such as no-break spaces."""
    encoding, mark = evident_encoding(data)
    # Invalid bytes do no harm in a comment, so they are replaced here. `_text_of` refuses them in a
    # key or a value.
    text = data[mark:].decode(encoding or "utf-8", "replace").rstrip("\x1a")
    lines = re.split(r"\r\n|\r|\n", text.replace("\ufeff", "").replace("\u200b", ""))
    indents = {
        number: line[: len(line) - len(line.lstrip())]
        for number, line in enumerate(lines, 1)
        if line.strip() and not line.lstrip().startswith("#")
    }
    tabbed = [number for number, indent in indents.items() if "\t" in indent]
    if tabbed and any(indent.startswith(" ") for indent in indents.values()):
        raise DocumentError(tabbed[0], "it is indented with a tab, and other lines with spaces")
    return "\n".join(
        _QUOTED_TEXT_OR_UNUSUAL_SPACE.sub(lambda m: m[1] or " ", line) for line in lines
    )


def _compose(text: str) -> yaml.Node | None:
    try:
        roots = [root for root in yaml.compose_all(text, yaml.BaseLoader) if root.value]
    except yaml.MarkedYAMLError as error:
        # PyYAML's own message quotes the line, which may hold a password.
        problem = re.sub(r" '[^'<]{2,}'", "", error.problem or error.context or "")
        if error.context_mark and error.problem:
            problem += f", {error.context} from line {error.context_mark.line + 1}"
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise DocumentError(line, f"this is not valid YAML: {problem}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise DocumentError(line, "this is not YAML text: it holds a control character") from None
    except RecursionError:
        raise DocumentError(1, f"it nests deeper than the limit of {MAX_DEPTH} levels") from None
    if len(roots) > 1:
        raise DocumentError(roots[1].start_mark.line + 1, "a second YAML document begins: keep one")
    return roots[0] if roots else None
