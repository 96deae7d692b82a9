"""The chart's pods, from the image's contents, against a broker with TLS, SASL and ACLs."""

import json
import os
import re
import stat
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from tests.support import ROOT
from tests.support.helm import Release
from tests.support.pods import Image, Pod
from tests.support.security import PASSWORDS
from tests.support.service import Deployment

AUTHORIZER = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",  # the test itself, on the plain listener
}


def documented_permissions():
    """The table of least permissions in the manual, so that the manual is what is tested."""
    manual = (ROOT / "docs" / "kubernetes.md").read_text()
    for kind, name, operations in re.findall(
        r"(?m)^\| (topic|group) \| `(\S+)` \| (.+?) \|", manual
    ):
        for operation in operations.split(", "):
            yield AclBinding(
                ResourceType[kind.upper()],
                name,
                ResourcePatternType.LITERAL,
                "User:matsketch",
                "*",
                AclOperation[operation.upper()],
                AclPermissionType.ALLOW,
            )


def flows(count):
    now = time.time_ns()
    return [
        {
            "time_received_ns": now,
            "sampling_rate": 10,
            "src_addr": f"10.0.{n % 250}.{n % 241}",
            "dst_addr": f"2001:db8::{n:x}",
            "bytes": 100,
        }
        for n in range(count)
    ]


def kernels(folder):
    return sorted(path.relative_to(folder) for path in folder.rglob("*.nbc"))


@pytest.fixture
def open_folder():
    """pytest's own folders are closed to other users."""
    with tempfile.TemporaryDirectory(prefix="matsketch-pods-") as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)
        subprocess.run(["chmod", "-R", "u+w", folder], check=True)


@pytest.mark.timeout(1200)
def test_the_rendered_pods_publish_estimates(start_broker, open_folder):
    kafka = start_broker(AUTHORIZER, listeners=["SASL_SSL"])
    listener = kafka.listeners["SASL_SSL"]
    for done in kafka.admin.create_acls(list(documented_permissions())).values():
        done.result()
    kafka.create_topic(name="matsketch.state", config={"cleanup.policy": "compact"})
    for name in ("flows", "estimates", "matsketch.rejected"):
        kafka.create_topic(name=name, partitions=4)
    release = Release(
        {
            "config": {"kafka": {"bootstrap_servers": listener.bootstrap_servers}},
            "kafka": {
                "tls": {"enabled": True, "ca": {"existingSecret": "authority"}},
                "sasl": {"existingSecret": "user", "mechanism": "PLAIN"},
            },
        }
    )
    secrets = {
        "authority": {"ca.crt": Path(listener.client["ssl.ca.location"]).read_text()},
        "user": {"username": "matsketch", "password": PASSWORDS["matsketch"]},
    }
    image = Image(open_folder)
    roles = {"matsketch-worker-0": "worker", "matsketch-merger-a1b2c": "merger"}
    worker, merger = pods = [
        Pod(image, release, role, name, open_folder, secrets) for name, role in roles.items()
    ]
    deployment = Deployment(kafka, open_folder, release.config)
    deployment.services += pods

    with ExitStack() as running:
        for pod in pods:
            running.enter_context(pod)
        for pod in pods:
            for probe in ("startup", "readiness", "liveness"):
                pod.wait_until(lambda p=pod, k=probe: p.probe(k) == 200, f"the {probe} probe")
            assert Path(f"/proc/{pod.pid}").stat().st_uid == (os.geteuid() or 65532)
        touch = subprocess.run(["touch", image.prefix / "bin" / "x"], **worker.popen_options)
        assert touch.returncode != 0, "the pod can write its image"

        deployment.produce([*flows(40_000), b"{broken"])
        (volume,) = deployment.wait_for("volume", 40_000)
        assert volume["result"]["sum"] == 40_000 * 100 * 10
        assert deployment.wait_for("shape", 40_000)[0]["result"]["singular_values"]
        worker.wait_until(lambda: kafka.read("matsketch.rejected"), "the rejected record")

        token = merger.env["MATSKETCH_HTTP__TOKEN"]
        assert merger.get("/")[0] == 401
        assert merger.get("/", {"Authorization": f"Bearer {token}"})[0] == 200

        assert worker.stop(timeout=worker.grace) == 0
        group = kafka.admin.describe_consumer_groups(["matsketch"])["matsketch"].result()
        assert [member.group_instance_id for member in group.members] == [worker.name]
        worker.start()
        deployment.produce(flows(500))
        deployment.wait_for("volume", 40_500)
        assert worker.metric("matsketch_restores_total", source="disk") == 4
        merger.wait_until(lambda: kafka.committed("matsketch.merger", "matsketch.state"), "commits")
        assert [pod.stop(timeout=pod.grace) for pod in pods] == [0, 0]

    for pod in pods:
        assert all(json.loads(line)["level"] for line in pod.log.splitlines())
        assert not any(text in pod.log for text in (token, PASSWORDS["matsketch"]))
        # Numba saves whatever it compiles, provided that it can write there.
        cache = Path(pod.env["NUMBA_CACHE_DIR"])
        assert all(folder.stat().st_mode & stat.S_IWUSR for folder in cache.iterdir())
        assert kernels(cache) == kernels(image.prefix / "kernels") != []
