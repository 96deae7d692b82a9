import functools
import tomllib

import pytest
import yaml
from kubernetes_validate import utils as schemas

from consumer.config.base import parse_byte_size
from consumer.estimates.config import Config
from consumer.estimates.sizing import make_plan
from tests.support import ROOT
from tests.support.helm import CHART, Release, example_values, helm

VALUES = {"default": {}, **{name: example_values(name) for name in ("minimal", "everything")}}
ROLES = ("worker", "merger")
# Their schemas come with their operators, not with Kubernetes.
CUSTOM_KINDS = {"PrometheusRule", "ScaledObject", "ServiceMonitor", "TriggerAuthentication"}
each_example = pytest.mark.parametrize("example", VALUES)


@functools.cache
def rendered(example):
    return Release(VALUES[example])


def selects(selector, labelled):
    return selector.items() <= labelled["metadata"]["labels"].items()


@each_example
def test_helm_lint_finds_nothing(example):
    done = helm("lint", "--strict", CHART, values=VALUES[example])
    assert done.returncode == 0, done.stdout + done.stderr


@each_example
@pytest.mark.parametrize("kubernetes", ["1.27", schemas.latest_version()])
def test_resources_fit_the_schemas_of_kubernetes(example, kubernetes):
    for resource in rendered(example).resources:
        if resource["kind"] not in CUSTOM_KINDS:
            schemas.validate(resource, kubernetes, strict=True)


def test_the_schemas_notice_a_misspelt_field():
    workers = Release().one("StatefulSet")
    workers["spec"]["template"]["spec"]["containers"][0]["livenesProbe"] = {}
    with pytest.raises(schemas.ValidationError, match="livenesProbe"):
        schemas.validate(workers, schemas.latest_version(), strict=True)


def test_everything_turns_on_every_template():
    kinds = {each["kind"] for each in rendered("everything").resources}
    assert kinds >= CUSTOM_KINDS | {"Ingress", "NetworkPolicy", "PodDisruptionBudget"}


@each_example
def test_matsketch_accepts_the_rendered_config(example):
    assert Config.model_validate(rendered(example).config).log.format == "json"


@each_example
@pytest.mark.parametrize("role", ROLES)
def test_memory_agrees_with_the_plan(example, role):
    release = rendered(example)
    container = parse_byte_size(release.container(role)["resources"]["limits"]["memory"])
    limit = int(release.env(role)["MATSKETCH_MEMORY_LIMIT"]["value"])
    config = Config.model_validate(release.config | {"memory_limit": limit})
    planned = make_plan(config, partitions=8).roles[role]
    assert planned.sketch_bytes <= limit
    # So whatever matsketch agrees to run also fits the container.
    assert limit + planned.memory_bytes - planned.sketch_bytes <= container


def test_own_estimates_replace_the_starters():
    config = rendered("minimal").config
    assert list(config["estimates"]) == ["events"]
    assert "input" not in config


def test_large_numbers_stay_integers():
    release = rendered("everything")
    assert "fetch.max.bytes: 20000000\n" in release.config_text
    trigger = release.one("ScaledObject")["spec"]["triggers"][0]
    assert trigger["metadata"]["lagThreshold"] == "2000000"


@pytest.mark.parametrize("role", ROLES)
def test_pods_roll_when_the_config_changes_and_only_then(role):
    before = rendered("default").pod(role)
    assert Release({"worker": {"replicas": 5}}).pod(role) == before
    assert Release({"config": {"interval": "10s"}}).pod(role)["metadata"] != before["metadata"]


@each_example
@pytest.mark.parametrize("role", ROLES)
def test_pods_meet_the_restricted_standard(example, role):
    pod, container = rendered(example).pod(role)["spec"], rendered(example).container(role)
    assert pod["securityContext"]["runAsNonRoot"]
    assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
    assert pod["automountServiceAccountToken"] is False
    assert container["securityContext"] == {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }


@each_example
def test_every_mount_has_a_volume(example):
    release = rendered(example)
    claims = release.one("StatefulSet")["spec"].get("volumeClaimTemplates", [])
    for role, claimed in (("worker", claims), ("merger", [])):
        volumes = release.pod(role)["spec"]["volumes"] + [claim["metadata"] for claim in claimed]
        mounts = release.container(role)["volumeMounts"]
        assert sorted(each["name"] for each in volumes) == sorted(each["name"] for each in mounts)


def test_selectors_reach_the_pods_meant():
    release = rendered("everything")

    def roles(selector):
        return [role for role in ROLES if selects(selector, release.pod(role))]

    def spec(kind):
        return release.one(kind)["spec"]

    backend = spec("Ingress")["rules"][0]["http"]["paths"][0]["backend"]["service"]["name"]
    headless = spec("StatefulSet")["serviceName"]
    assert roles(release.named("Service", backend)["spec"]["selector"]) == ["merger"]
    assert roles(release.named("Service", headless)["spec"]["selector"]) == ["worker"]
    assert roles(spec("StatefulSet")["selector"]["matchLabels"]) == ["worker"]
    assert roles(spec("Deployment")["selector"]["matchLabels"]) == ["merger"]
    assert roles(spec("PodDisruptionBudget")["selector"]["matchLabels"]) == ["worker"]
    assert roles(spec("NetworkPolicy")["podSelector"]["matchLabels"]) == ["worker", "merger"]
    monitored = spec("ServiceMonitor")["selector"]["matchLabels"]
    assert all(selects(monitored, service) for service in release.all("Service"))


def test_keda_owns_the_replicas_and_gets_the_credentials():
    release = rendered("everything")
    scaler, workers = release.one("ScaledObject")["spec"], release.one("StatefulSet")
    assert "replicas" not in workers["spec"]
    assert scaler["scaleTargetRef"]["name"] == workers["metadata"]["name"]
    watched = [(t["metadata"]["consumerGroup"], t["metadata"]["topic"]) for t in scaler["triggers"]]
    assert watched == [("backbone", "flows-east"), ("backbone", "flows-west")]
    given = release.named(
        "TriggerAuthentication", scaler["triggers"][0]["authenticationRef"]["name"]
    )
    parameters = {each["parameter"] for each in given["spec"]["secretTargetRef"]}
    assert parameters == {"username", "password", "ca", "cert", "key"}


@pytest.mark.parametrize(
    ("brokers", "for_keda", "expected"),
    [
        ("kafka:9092", "", "kafka.flows.svc:9092"),
        ("a:1, b.example.com:2", "", "a.flows.svc:1,b.example.com:2"),
        (["10.0.0.1:9092", "[fd00::1]:9092"], "", "10.0.0.1:9092,[fd00::1]:9092"),
        ("kafka:9092", ["a.kafka.svc:1", "b:2"], "a.kafka.svc:1,b:2"),
    ],
)
def test_keda_gets_an_address_that_works_from_its_own_namespace(brokers, for_keda, expected):
    kafka = {"bootstrap_servers": brokers, "input_topics": "east, west"}
    keda = {"enabled": True, "bootstrapServers": for_keda}
    release = Release({"config": {"kafka": kafka}, "keda": keda})
    triggers = [each["metadata"] for each in release.one("ScaledObject")["spec"]["triggers"]]
    watched = [(each["bootstrapServers"], each["topic"]) for each in triggers]
    assert watched == [(expected, "east"), (expected, "west")]
    assert release.config["kafka"]["bootstrap_servers"] == brokers


def test_keda_waits_until_a_removed_workers_backlog_is_read():
    release = Release({"keda": {"enabled": True}})
    autoscaler = release.one("ScaledObject")["spec"]["advanced"]["horizontalPodAutoscalerConfig"]
    unread_seconds = release.config["kafka"]["client"]["session.timeout.ms"] / 1000
    # Workers that are 70% busy have the other 30% for the backlog.
    catching_up_seconds = unread_seconds * 0.7 / 0.3
    waited = autoscaler["behavior"]["scaleUp"]["stabilizationWindowSeconds"]
    assert waited > unread_seconds + catching_up_seconds


@pytest.mark.parametrize("example", ["default", "everything"])
def test_spread_constraints_count_the_workers(example):
    release = rendered(example)
    (constraint,) = release.pod("worker")["spec"]["topologySpreadConstraints"]
    selector = constraint["labelSelector"]["matchLabels"]
    assert [role for role in ROLES if selects(selector, release.pod(role))] == ["worker"]


def test_the_notes_warn_of_a_spread_constraint_that_counts_no_pods():
    def notes(values):
        return helm("install", "east", CHART, "--dry-run=client", values=values).stdout

    constraint = {"maxSkew": 1, "topologyKey": "zone", "whenUnsatisfiable": "ScheduleAnyway"}
    assert "spreads nothing" in notes({"worker": {"topologySpreadConstraints": [constraint]}})
    constraint["labelSelector"] = {"matchLabels": {"tier": "stream"}}
    assert "WARNING" not in notes({"worker": {"topologySpreadConstraints": [constraint]}})


@pytest.mark.parametrize(
    ("login", "protocol"),
    [
        ({}, "SSL"),
        ({"token_provider": "tokens:read", "token_options": {"token_file": "/t"}}, "SASL_SSL"),
        ({"client": {"security.protocol": "sasl_ssl"}}, "SASL_SSL"),
    ],
)
def test_tls_keeps_a_login_that_the_config_sets(login, protocol):
    release = Release({"config": {"kafka": login}, "kafka": {"tls": {"enabled": True}}})
    assert Config.model_validate(release.config).kafka.client["security.protocol"] == protocol


def test_the_network_policy_lets_pods_reach_msk():
    policy = Release({"networkPolicy": {"enabled": True}}).one("NetworkPolicy")["spec"]
    ports = {each["port"] for rule in policy["egress"] for each in rule["ports"]}
    assert ports == {53, 9092, 9093, 9098}


def test_a_session_outlasts_a_restart_unless_the_values_or_the_broker_decide():
    def timeout(release):
        return release.config["kafka"]["client"].get("session.timeout.ms")

    assert timeout(rendered("default")) == 45_000
    assert timeout(rendered("everything")) == 60_000
    assert not timeout(Release({"config": {"kafka": {"client": {"group.protocol": "consumer"}}}}))


def test_two_releases_do_not_share_a_group():
    groups = {Release(name=name).config["kafka"]["group"] for name in ("east", "west")}
    assert groups == {"east-matsketch", "west-matsketch"}


def test_a_long_release_name_leaves_room_for_a_revision_hash():
    name = Release(name="r" * 53).one("StatefulSet")["metadata"]["name"]
    assert len(f"{name}-0123456789") <= 63


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ("workers: {replicas: 3}", "workers"),
        ("worker: {replicas: many}", "/worker/replicas"),
        ("kafka: {sasl: {mechanism: GSSAPI}}", "/kafka/sasl/mechanism"),
        ("kafka: {tls: {ca: {existingSecret: ca}}}", "kafka.tls.enabled is false"),
        ("config: {seed: 7}", "seed.existingSecret"),
        ("config: {http: {token: abc}}", "httpToken.existingSecret"),
        ("config: {kafka: {client: {sasl.password: abc}}}", "would be stored in a ConfigMap"),
        ("config: {kafka: {token_options: {client_secret: a}}}", "TOKEN_OPTIONS__CLIENT_SECRET"),
        ("{config: {kafka: {token_provider: 'a:b'}}, kafka: {sasl: {existingSecret: s}}}", "two"),
        ("{config: {kafka: {token_provider: 'a:b'}}, keda: {enabled: true}}", "KEDA cannot log in"),
        ("config: {windw: {size: 5m}}", "windw"),
        ("config: {window: {size: 5 mintues}}", "/config/window/size"),
        ("config: {matrices: {m: {row: a}}, estimates: {e: {kind: top, matrix: w}}}", "matrix w"),
        ("fullnameOverride: My_Flows", "cannot name Kubernetes objects"),
        ("config: {estimates: {a: {kind: totals, matrix: m}}}", "set both"),
        ("worker: {resources: {limits: {memory: 256Mi}}}", "leaves nothing for sketches"),
        ("ingress: {enabled: true}", "ingress.host"),
        ("keda: {enabled: true, minReplicas: 9}", "keda.minReplicas"),
        ("prometheusRule: {enabled: true, disabled: [Lagging]}", "no alert Lagging"),
    ],
)
def test_wrong_values_are_refused_with_the_cause(values, complaint):
    done = helm("template", CHART, values=yaml.safe_load(values))
    assert done.returncode != 0
    assert complaint in done.stderr


def test_the_chart_names_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert rendered("default").container("worker")["image"] == f"matsketch:{version}"
