"""The mutation run is slow and outside CI, so this keeps its list in step with the code."""

from benchmarks.faults.protections import REMOVALS
from tests.support import ROOT


def test_every_failure_has_a_protection_to_remove():
    assert {removal.fault for removal in REMOVALS} == set(range(1, 38))


def test_every_edit_still_applies():
    stale = []
    for removal in REMOVALS:
        sources = {}
        for name, old, new in removal.edits:
            source = sources.get(name) or (ROOT / "consumer" / name).read_text()
            if source.count(old) != 1:
                stale.append(f"{name}: {old}")
            sources[name] = source.replace(old, new)
    assert not stale, "\n".join(stale)
