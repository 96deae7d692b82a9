"""Public data sets, which are kept beside the checkout and never in it."""

import pytest

from tests.support import ROOT


def shared_data(name):
    """The path of a data set; skips the calling test where it is absent."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the data set {name} is not in ../shared/data")
    return path
