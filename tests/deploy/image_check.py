"""A worker and the merger, run from the built image against real Kafka.

`make image-test` builds the image and runs this file. `make test` leaves it out.
"""

import json
import os
import shutil
import subprocess
from contextlib import ExitStack, contextmanager

from tests.support.cluster import unique_name
from tests.support.processes import HOST, free_port
from tests.support.service import Service
from tests.support.tools import require_tool

CONFIG = {
    "window": {"size": "all"},
    "matrices": {"m": {"row": {"field": "src", "type": "ip"}, "col": "dst", "value": "bytes"}},
    "estimates": {
        "volume": {"kind": "totals", "matrix": "m"},
        "talkers": {"kind": "top", "matrix": "m", "k": 1},
    },
}
CONFIG_FOLDER = "/etc/matsketch"


def output(*command):
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


@contextmanager
def docker_container(image, volume):
    """The command that runs the image's entry point in a new container."""
    docker = require_tool("docker")
    name = unique_name("matsketch")
    options = ["--name", name, "--network", "host", "--volume", volume]
    try:
        yield [docker, "run", *options, "--read-only", "--tmpfs", "/tmp", image]
    finally:
        output(docker, "rm", "--force", name)


@contextmanager
def buildah_container(image, volume):
    """Like `docker_container`. Buildah uses the image's user and environment by itself."""
    buildah = require_tool("buildah")
    described = json.loads(output(buildah, "inspect", "--type", "image", image))
    entry_point = described["OCIv1"]["config"]["Entrypoint"]
    name = output(buildah, "from", "--pull-never", image)
    try:
        yield [buildah, "run", "--network", "host", "--volume", volume, name, "--", *entry_point]
    finally:
        output(buildah, "rm", name)


@contextmanager
def running(deployment, role):
    """One role in a new container, which holds nothing from an earlier run."""
    port = free_port()
    settings = {"state_dir": "/tmp/state", "http": {"host": HOST, "port": port}}
    folder = deployment.folder / unique_name(role)
    config = deployment.write_config(role, settings)
    folder.mkdir()
    shutil.copy(config, folder)
    # The image's user is not the one who runs this test.
    folder.chmod(0o755)
    (folder / config.name).chmod(0o644)

    container = {"docker": docker_container, "buildah": buildah_container}
    volume = f"{folder}:{CONFIG_FOLDER}:ro"
    with container[os.environ["TEST_ENGINE"]](os.environ["TEST_IMAGE"], volume) as command:
        arguments = ["run", "--config", f"{CONFIG_FOLDER}/{config.name}", "--role", role]
        log = folder.with_suffix(".log")
        with Service([*command, *arguments], log, port, None, start_new_session=True) as service:
            deployment.services.append(service)
            try:
                yield service
            finally:
                if service.running:
                    service.stop()


def test_the_image_counts_exactly_and_a_new_container_resumes(kafka, deploy):
    deployment = deploy(kafka, CONFIG, partitions=2)
    events = [{"src": f"10.0.0.{i % 200}", "dst": f"d{i % 7}", "bytes": i} for i in range(1000)]
    total = sum(event["bytes"] for event in events)

    with ExitStack() as stack:
        merger = stack.enter_context(running(deployment, "merger"))
        for rounds in (1, 2):
            with running(deployment, "worker") as worker:
                worker.wait_ready()
                deployment.produce(events)
                (volume,) = deployment.wait_for("volume", updates=rounds * len(events))
                assert volume["result"]["sum"] == rounds * total
                assert volume["complete"]

        (talkers,) = deployment.wait_for("talkers", updates=2 * len(events))
        assert talkers["result"]["items"][0]["key"] == "10.0.0.199"
        assert merger.get("/")[0] == 200
        assert "is not writable" not in deployment.logs()
