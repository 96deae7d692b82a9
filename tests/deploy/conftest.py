import pytest


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    # An idle xdist process steals tests from the end of another's run. So tests at the very front
    # stay in one process, and share one control plane.
    items.sort(key=lambda item: "control_plane" not in getattr(item, "fixturenames", ()))
