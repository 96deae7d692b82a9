"""Installs, upgrades and rollbacks on a real API server, with the real controllers."""

import base64
import json
import shutil

import pytest
import yaml

from tests.support.helm import CHART, example_values
from tests.support.kubernetes import Installation, running_control_plane
from tests.support.released import released_program
from tests.support.waiting import wait_until

FOUR_WORKERS = {"worker": {"replicas": 4}}
KEDA = {"keda": {"enabled": True}}


@pytest.fixture(scope="module")
def control_plane(tmp_path_factory):
    with running_control_plane(tmp_path_factory.mktemp("kubernetes")) as plane:
        for kind in ("ScaledObject", "TriggerAuthentication"):
            plane.add_custom_kind("keda.sh", "v1alpha1", kind)
        for kind in ("PrometheusRule", "ServiceMonitor"):
            plane.add_custom_kind("monitoring.coreos.com", "v1", kind)
        yield plane


@pytest.fixture
def release(control_plane):
    return Installation(control_plane)


@pytest.fixture
def released_chart():
    return released_program().root / "helm"


def uids(resources):
    return {each["metadata"]["uid"] for each in resources}


def restore_seed(release, key="seed"):
    release.kubectl("create", "secret", "generic", "matsketch-seed", f"--from-literal={key}=12345")


def seed_of(release):
    return base64.b64decode(release.secrets()["matsketch-seed"]["seed"]).decode()


def test_the_seed_and_volumes_outlast_upgrade_rollback_and_reinstall(release, released_chart):
    def config():
        return release.get("configmap", "matsketch")["data"]["matsketch.yaml"]

    def merger_checksum():
        pods = release.wait_for_pods(workers=2)
        (merger,) = [pod for pod in pods if "merger" in pod["metadata"]["name"]]
        return merger["metadata"]["annotations"]["checksum/config"]

    release.install(chart=released_chart)
    first_checksum = merger_checksum()
    first_config = config()
    secrets = release.secrets()
    claims = uids(release.get("persistentvolumeclaims")["items"])
    assert len(claims) == 2

    release.upgrade({"config": {"interval": "10s"}})
    assert "interval: 10s" in config()
    wait_until(lambda: merger_checksum() != first_checksum, "a new merger")
    assert release.secrets() == secrets

    release.helm("rollback", "1")
    assert config() == first_config
    wait_until(lambda: merger_checksum() == first_checksum, "the first merger")
    assert release.secrets() == secrets

    release.helm("uninstall")
    release.wait_for_pods(workers=0, mergers=0)
    assert list(release.secrets()) == ["matsketch-seed"]

    release.install()
    release.wait_for_pods(workers=2)
    assert release.secrets()["matsketch-seed"] == secrets["matsketch-seed"]
    assert uids(release.get("persistentvolumeclaims")["items"]) == claims


def test_every_option_is_admitted_and_a_privileged_pod_is_not(release):
    release.kubectl("create", "priorityclass", "important", "--value=1000")
    release.install(example_values("everything"))
    pods = release.wait_for_pods(workers=1)

    # KEDA copies this part into a HorizontalPodAutoscaler, which the API server can check.
    scaler = release.get("scaledobject", "matsketch-worker")["spec"]
    spec = scaler["advanced"]["horizontalPodAutoscalerConfig"]
    spec |= {"scaleTargetRef": scaler["scaleTargetRef"], "maxReplicas": scaler["maxReplicaCount"]}
    autoscaler = {"apiVersion": "autoscaling/v2", "kind": "HorizontalPodAutoscaler", "spec": spec}
    autoscaler["metadata"] = {"name": "keda", "namespace": release.namespace}
    release.plane.create(autoscaler, "--dry-run=server")

    pod = pods[0] | {"metadata": {"name": "privileged", "namespace": release.namespace}}
    pod["spec"]["containers"][0]["securityContext"]["allowPrivilegeEscalation"] = True
    refused = release.plane.try_kubectl("create", "--filename=-", stdin=json.dumps(pod))
    assert 'violates PodSecurity "restricted' in refused.stderr


def test_a_typo_in_the_config_stops_the_upgrade_before_anything_changes(release, released_chart):
    def versions():
        found = release.get("configmaps,deployments,statefulsets")["items"]
        return [(each.get("data"), each["metadata"].get("generation")) for each in found]

    release.install(chart=released_chart)
    before = versions()
    done = release.try_helm("upgrade", CHART, "--set", "config.windw.size=5m")
    assert done.returncode != 0
    assert "windw" in done.stderr
    assert versions() == before


@pytest.mark.parametrize("server_side", ["true", "false"], ids=["as Helm 4", "as Helm 3"])
def test_keda_takes_over_the_workers_that_run(release, released_chart, server_side):
    mode = f"--server-side={server_side}"
    release.install(FOUR_WORKERS, mode, chart=released_chart)
    release.helm("upgrade", CHART, mode, "--reuse-values", values=KEDA)
    assert release.replicas() == 4
    scaler = release.get("scaledobject", "matsketch-worker")["spec"]["advanced"]
    assert scaler["horizontalPodAutoscalerConfig"]["behavior"]["scaleUp"] == {
        "stabilizationWindowSeconds": 180
    }

    release.scale(6)
    release.upgrade(KEDA, mode)
    assert release.replicas() == 6


def test_a_rollback_under_keda_leaves_the_workers_alone(release):
    release.install(KEDA)
    release.scale(3)
    release.upgrade(KEDA)
    release.scale(5)
    release.helm("rollback", "2")
    assert release.replicas() == 5


def test_an_upgrade_keeps_what_kubectl_scale_set(release, released_chart):
    release.install(FOUR_WORKERS, chart=released_chart)
    release.scale(6)
    notes = release.upgrade(FOUR_WORKERS)
    assert release.replicas() == 6
    assert "scaled to 6 outside Helm" in notes

    # A new number in the values is never ignored: Helm must be told to take the field back.
    refused = release.try_helm("upgrade", CHART, values={"worker": {"replicas": 3}})
    assert "conflict" in refused.stderr
    release.upgrade({"worker": {"replicas": 3}}, "--force-conflicts")
    assert release.replicas() == 3
    assert "outside Helm" not in release.upgrade({"worker": {"replicas": 0}})
    assert release.replicas() == 0


def test_the_charts_own_secrets_can_be_named_as_existing(release, released_chart):
    release.install(chart=released_chart)
    secrets = release.secrets()
    named = {
        "seed": {"existingSecret": "matsketch-seed"},
        "httpToken": {"existingSecret": "matsketch-token"},
    }
    release.upgrade(named)
    assert release.secrets() == secrets
    release.helm("uninstall")
    release.install(named)
    assert release.secrets() == secrets


def test_a_seed_restored_before_the_install_is_used(release):
    restore_seed(release, key="sead")
    assert 'has no key "seed"' in release.try_helm("install", CHART).stderr
    release.kubectl("delete", "secret", "matsketch-seed")

    restore_seed(release)
    release.install()
    release.upgrade()
    release.helm("uninstall")
    assert seed_of(release) == "12345"


def test_a_seed_restored_under_a_running_release_is_kept(release, released_chart):
    release.install(chart=released_chart)
    for _ in ("under the released chart", "under this one"):
        release.kubectl("delete", "secret", "matsketch-seed")
        restore_seed(release)
        release.upgrade()
        assert seed_of(release) == "12345"
    release.helm("uninstall")
    assert seed_of(release) == "12345"


def test_a_seed_restored_from_its_manifest_suits_a_later_chart(release, tmp_path):
    release.install()
    seed = seed_of(release)
    backup = release.kubectl("get", "secret", "matsketch-seed", "--output=yaml")
    release.helm("uninstall")
    release.kubectl("delete", "secret", "matsketch-seed")
    release.kubectl("create", "--filename=-", stdin=backup)

    later = shutil.copytree(CHART, tmp_path / "helm")
    description = yaml.safe_load((later / "Chart.yaml").read_text())
    versions = {"version": "99.0.0", "appVersion": "99.0.0"}
    (later / "Chart.yaml").write_text(yaml.safe_dump(description | versions))
    release.install(chart=later)
    assert seed_of(release) == seed


@pytest.mark.parametrize("name", ["5g", "flows.eu"])
def test_any_name_that_helm_allows_installs(control_plane, name):
    release = Installation(control_plane, name)
    release.install({"ingress": {"enabled": True, "host": "flows.example.com"}})
    release.wait_for_pods(workers=2)
    (workers,) = release.get("statefulsets")["items"]
    (ingress,) = release.get("ingresses")["items"]
    backend = ingress["spec"]["rules"][0]["http"]["paths"][0]["backend"]["service"]["name"]
    services = {each["metadata"]["name"] for each in release.get("services")["items"]}
    assert services == {backend, workers["spec"]["serviceName"]}


def test_an_upgrade_completes_a_release_that_was_half_installed(control_plane, released_chart):
    release = Installation(control_plane, "5g")
    assert "DNS-1035" in release.try_helm("install", released_chart).stderr
    secrets = release.secrets()
    release.upgrade()
    assert len(release.get("services")["items"]) == 2
    assert release.secrets() == secrets
