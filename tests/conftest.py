"""Fixtures for every test. Those that need real Kafka get the marker `kafka`."""

import os
from contextlib import ExitStack, suppress

# Test processes share few cores, and spinning BLAS threads would starve the others.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Without bytecode, each of the many processes that tests start would compile NumPy and SciPy anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import HealthCheck, settings

from tests.support.broker import Broker, NoKafkaError, real_kafka
from tests.support.cluster import EmbeddedCluster, unique_name
from tests.support.service import Deployment
from tests.support.three_brokers import ThreeBrokers
from tests.support.tools import unavailable

# A first call compiles kernels, so how long an example takes says nothing.
settings.register_profile(
    "matsketch", settings(), deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("matsketch")


def pytest_configure(config):
    """Under xdist the controller starts one broker, and its workers inherit the address."""
    if config.getoption("numprocesses", None) and config.option.markexpr != "not kafka":
        stack = ExitStack()
        config.add_cleanup(stack.close)
        with suppress(NoKafkaError):
            os.environ["TEST_KAFKA_BROKER"] = stack.enter_context(real_kafka()).bootstrap_servers


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if _uses(item, "kafka", "start_broker", "three_brokers"):
            item.add_marker("kafka")
    # xdist gives each process a run of neighbouring tests, and an idle process steals from the
    # end of a run. So tests at the very front stay in one process, and share one cluster.
    items.sort(key=lambda item: not _uses(item, "three_brokers"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown(nextitem):
    try:
        return (yield)
    finally:
        if not _uses(nextitem, "three_brokers"):
            _shared_cluster.close()


def _uses(item, *fixtures):
    return not set(fixtures).isdisjoint(getattr(item, "fixturenames", ()))


class _SharedCluster:
    """Keeps one cluster of three brokers for as long as the tests that follow each other use it."""

    def __init__(self):
        self._stack = ExitStack()
        self._cluster = None

    def healthy(self):
        if self._cluster is None:
            self._cluster = _enter_or_skip(self._stack, ThreeBrokers)
            return self._cluster
        try:
            self._cluster.restore()
        except BaseException:
            self.close()  # the next test gets a new one
            raise
        return self._cluster

    def close(self):
        self._cluster = None
        self._stack.close()


_shared_cluster = _SharedCluster()


def pytest_sessionfinish():
    _shared_cluster.close()


@pytest.fixture
def three_brokers():
    """A healthy `ThreeBrokers` with no topics. A test may break it, and need not repair it."""
    return _shared_cluster.healthy()


@pytest.fixture(scope="session")
def kafka():
    """A real cluster that all tests share: use unique names, and never stop it."""
    with ExitStack() as stack:
        yield _enter_or_skip(stack, real_kafka)


@pytest.fixture
def start_broker():
    """Start a real broker for this test alone; takes the arguments of `Broker`."""
    with ExitStack() as stack:
        yield lambda *args, **options: _enter_or_skip(stack, lambda: Broker(*args, **options))


@pytest.fixture
def embedded_kafka():
    return EmbeddedCluster()


@pytest.fixture
def deploy(tmp_path):
    """`deploy(cluster, config, partitions=4)` makes a `Deployment` that ends with the test."""
    with ExitStack() as stack:

        def make(cluster, config, partitions=4):
            folder = tmp_path / unique_name("deployment")
            deployment = stack.enter_context(Deployment(cluster, folder, config, partitions))
            stack.callback(lambda: print(deployment.logs()))  # pytest shows it after a failure
            return deployment

        yield make


def _enter_or_skip(stack, open_cluster):
    try:
        return stack.enter_context(open_cluster())
    except NoKafkaError as error:
        reason = str(error)
    return unavailable(reason)
