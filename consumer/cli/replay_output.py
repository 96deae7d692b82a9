"""A replay's message on stdout: tables on a terminal, and otherwise one line of JSON."""

from typing import Any

import msgspec

from consumer.cli.render import printing

_ROWS_SHOWN = 10


def show(message: dict[str, Any], as_json: bool) -> None:
    with printing(as_json) as printer:
        printer.print(msgspec.json.encode(message if printer.as_json else _for_people(message)))


def _for_people(message: dict[str, Any]) -> dict[str, Any]:
    """Reshape the message like an estimate's, so that it can be drawn. Shortens CUR's lists."""
    result = dict(msgspec.to_builtins(message["result"]))
    passes = message["passes"]
    for name in ("rows", "cols"):
        if len(result.get(name, ())) > _ROWS_SHOWN:
            result[f"more_{name}"] = f"{len(result[name]) - _ROWS_SHOWN:,}, listed by --json"
            result[name] = result[name][:_ROWS_SHOWN]
    window = message["window"]
    return message | {
        "estimate": message["matrix"],
        "kind": message["algorithm"],
        "status": f"{passes} pass{'es' * (passes != 1)}",
        "window": window and {"start": window["start"], "end": window["end"] or "the end,"},
        "result": result,
    }
