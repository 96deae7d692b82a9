"""How the merger follows the state topic."""

import pytest

from consumer.state.catalog import Catalog
from consumer.state.keys import LEDGER
from consumer.state.log import UnavailableError
from tests.state.test_late_events import event, rig_with, said


def test_a_head_that_was_accepted_just_before_an_outage_is_published(monkeypatch):
    rig = rig_with()
    rig.work([event(0)])
    merger = rig.new_merger()
    merger.step(last=True)  # writes a ledger, which the next round reads back after the new head
    rig.work([event(0, 100)])
    load = Catalog.load

    def load_all_but_the_ledger(catalog, entry):
        if entry.version.slot == LEDGER:
            raise UnavailableError("no answer")
        return load(catalog, entry)

    with monkeypatch.context() as patch, pytest.raises(UnavailableError):
        patch.setattr(Catalog, "load", load_all_but_the_ledger)
        merger.step(last=True)
    assert said(rig.merge(merger), 0) == (101, 0, True)
