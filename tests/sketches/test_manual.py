"""The examples in the library's manual run as printed."""

import doctest

from tests.support import ROOT


def test_the_manual_runs():
    outcome = doctest.testfile(str(ROOT / "docs" / "library.md"), False, encoding="utf-8")
    assert outcome.attempted > 20
    assert not outcome.failed
