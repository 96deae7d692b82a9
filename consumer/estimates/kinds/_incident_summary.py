"""The one line that tells an operator what an incident is."""

import re
from collections.abc import Mapping
from typing import Any

_PROTOCOLS = {1: "ICMP", 6: "TCP", 17: "UDP", 47: "GRE", 50: "ESP", 58: "ICMPv6"}
_PROTOCOL_FIELD = re.compile(r"proto|transport", re.IGNORECASE)
_SOURCE_PORT = re.compile(r"(src|source).*port|port.*src|^sport$|orig_p$", re.IGNORECASE)
_TARGET_PORT = re.compile(r"(dst|dest).*port|port.*dst|^dport$|resp_p$", re.IGNORECASE)
_LONGEST_KEY = 100


def summary_of(item: Mapping[str, Any], seconds: float, unit: str | None) -> str:
    """Describe an item of a window that is `seconds` long. `unit` is None if values are bytes."""
    source, target = _ends(item)
    protocol = ""
    others = []
    for field, value in item["explain"].items():
        if _PROTOCOL_FIELD.search(field):
            protocol = _text(_PROTOCOLS.get(value, value)).upper()
        elif _SOURCE_PORT.search(field):
            source.append(f"port {_text(value)}")
        elif _TARGET_PORT.search(field):
            target.append(f"port {_text(value)}")
        else:
            others.append(f"{field} {_text(value)}")

    words = ["No traffic" if item["type"] == "silence" else _amount(item, "value", seconds, unit)]
    if protocol:
        words += ["over" if item["by"] == "fan" else "of", protocol]
    words += ["from", *source] if source else []
    words += ["to", *target] if target else []
    words += ["with", " and ".join(others)] if others else []
    if item["key"] is None:
        words.append("in the whole matrix")
    line = " ".join(words)
    if item["type"] in ("spike", "drop", "silence") and item["expected"]:
        line += f", against a usual {_amount(item, 'expected', seconds, unit)}"
    return line


def _ends(item: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """The words that name the source, and those that name the target."""
    key = item["key"]
    if item["of"] == "entries":
        return [_text(key[0])], [_text(key[1])]
    return [_text(key)] * (item["of"] == "rows"), [_text(key)] * (item["of"] == "cols")


def _amount(item: Mapping[str, Any], which: str, seconds: float, unit: str | None) -> str:
    amount = item[which]
    if item["by"] == "fan":
        return f"{amount:,.0f} {'targets' if item['of'] == 'rows' else 'sources'}"
    if item["by"] == "value" and unit is None:
        return _bit_rate(8 * amount / seconds)
    name = {"value": unit, "packets": "packets", "updates": "events"}[item["by"]]
    rate = amount / seconds
    return f"{rate:,.0f} {name}/s" if abs(rate) >= 10 else f"{rate:.2g} {name}/s"


def _bit_rate(rate: float) -> str:
    for prefix in ("", "k", "M", "G"):
        if abs(rate) < 999.5:
            return f"{rate:.3g} {prefix}bit/s"
        rate /= 1000
    return f"{rate:.3g} Tbit/s"


def _text(key: Any) -> str:
    """A key on one line, and of bounded length."""
    text = " ".join(map(_text, key)) if isinstance(key, tuple) else str(key)
    text = "".join(each if each.isprintable() else " " for each in text[: _LONGEST_KEY + 1])
    return text if len(text) <= _LONGEST_KEY else f"{text[:_LONGEST_KEY]}..."
