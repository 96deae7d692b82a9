"""Every relative link in README.md and docs/ leads to a file, and to a heading if it names one."""

import re
from collections import Counter
from urllib.parse import unquote, urlsplit

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    """The page without its code blocks, where `#` and brackets mean something else."""
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """The anchors that GitHub makes of the headings. It numbers those that repeat."""
    seen = Counter()
    for heading in re.findall(r"(?m)^#+ +(.+)", prose(page)):
        text = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", heading).strip().lower()
        anchor = re.sub(r"[^\w -]", "", text).replace(" ", "-")
        yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
        seen[anchor] += 1


def broken_links(page):
    text = re.sub(r"`[^`]*`", "code", prose(page))
    inline = re.findall(r"\]\(([^)\s]+)[^)]*\)", text)
    by_reference = re.findall(r"(?m)^\[[^\]]+\]: +(\S+)", text)
    for link in inline + by_reference:
        address = urlsplit(link)
        if address.scheme:
            continue
        target = page.parent / unquote(address.path) if address.path else page
        names_heading = address.fragment and target.suffix == ".md"
        if not target.exists() or (
            names_heading and unquote(address.fragment) not in anchors(target)
        ):
            yield link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    assert list(broken_links(page)) == []


def test_broken_links_are_found(tmp_path):
    (tmp_path / "other.md").write_text("## 3. `top`, again\n## Twice\n## Twice\n```\n# code\n```\n")
    page = tmp_path / "page.md"
    page.write_text(
        "# Here\n"
        "[a](#here) [`b`](other.md#3-top-again) [c](other.md#twice-1) [d](https://example.com/x)\n"
        "`[e](in-code.md)` [f](#there) [g](other.md#code) ![h](gone.png)\n"
        "[i]: gone.md\n"
    )
    assert list(broken_links(page)) == ["#there", "other.md#code", "gone.png", "gone.md"]
