from contextlib import ExitStack, closing

import pytest

from tests.faults.forks import ForkServer
from tests.faults.stage import Stage


@pytest.fixture(scope="session")
def forks():
    with closing(ForkServer()) as server:
        yield server


@pytest.fixture
def stage_on(forks, tmp_path):
    """`stage_on(cluster, changes, partitions=4, protocol="static")` makes this test's `Stage`.

    A static member that is started again need not wait for the end of its old session.
    """
    with ExitStack() as stack:

        def make(cluster, changes=None, *, partitions=4, protocol="static"):
            stage = Stage(forks, cluster, tmp_path, changes or {}, partitions, protocol)
            stack.enter_context(stage)
            stack.callback(lambda: print(stage.logs()))
            return stage

        yield make
