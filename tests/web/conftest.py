import pytest

from tests.web.stand import Stand


@pytest.fixture
def stand():
    """Makes a `Stand`, and stops it after the test."""
    made = []

    def make(**config):
        made.append(Stand(**config))
        return made[-1]

    yield make
    for one in made:
        one.server.stop()
