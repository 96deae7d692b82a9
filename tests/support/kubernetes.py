"""A real Kubernetes control plane on loopback: etcd, the API server and the controller manager.

It has no scheduler and no node, so pods are made and admitted, and then stay Pending.
"""

import json
import secrets
import subprocess
from contextlib import ExitStack, contextmanager

import yaml

from tests.support.cluster import unique_name
from tests.support.helm import CHART, cluster_environment, helm
from tests.support.processes import HOST, Process, free_port
from tests.support.tools import KUBERNETES_PROGRAMS, require_tool
from tests.support.waiting import wait_until

CONTROLLERS = "deployment,replicaset,statefulset,serviceaccount,garbagecollector,pvc-protection"


class ControlPlane:
    """Runs kubectl on the cluster of one kubeconfig."""

    def __init__(self, kubeconfig):
        self.kubeconfig = kubeconfig

    def try_kubectl(self, *arguments, stdin=""):
        return subprocess.run(
            [require_tool("kubectl"), *arguments],
            input=stdin,
            env=cluster_environment(self.kubeconfig),
            capture_output=True,
            text=True,
        )

    def kubectl(self, *arguments, stdin=""):
        """What the command prints. It must succeed."""
        done = self.try_kubectl(*arguments, stdin=stdin)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def create(self, resource, *options):
        self.kubectl("create", "--filename=-", *options, stdin=json.dumps(resource))

    def add_custom_kind(self, group, version, kind):
        """Make the API server store this kind, with any content. No operator acts on it."""
        plural = f"{kind.lower()}s"
        schema = {"type": "object", "x-kubernetes-preserve-unknown-fields": True}
        served = {"name": version, "served": True, "storage": True}
        definition = {
            "apiVersion": "apiextensions.k8s.io/v1",
            "kind": "CustomResourceDefinition",
            "metadata": {"name": f"{plural}.{group}"},
            "spec": {
                "group": group,
                "scope": "Namespaced",
                "names": {"kind": kind, "plural": plural},
                "versions": [served | {"schema": {"openAPIV3Schema": schema}}],
            },
        }
        self.create(definition)
        wait_until(lambda: self.try_kubectl("get", plural).returncode == 0, kind)


@contextmanager
def running_control_plane(folder):
    """Skips the test if a program is missing."""
    programs = {name: require_tool(name) for name in (*KUBERNETES_PROGRAMS, "helm", "openssl")}
    etcd = f"http://{HOST}:{free_port()}"
    etcd_peer = f"http://{HOST}:{free_port()}"
    port = free_port()
    key = folder / "service-accounts.key"
    subprocess.run([programs["openssl"], "genrsa", "-out", key], check=True, capture_output=True)
    token = secrets.token_hex()
    (folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
    kubeconfig = folder / "kubeconfig"
    cluster = {
        "server": f"https://{HOST}:{port}",
        "certificate-authority": str(folder / "apiserver.crt"),
    }
    settings = {
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "admin", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "admin"}}],
        "current-context": "test",
    }
    kubeconfig.write_text(yaml.safe_dump(settings))
    plane = ControlPlane(kubeconfig)

    with ExitStack() as stack:

        def start(name, *options):
            command = [programs[name], *options]
            environment = cluster_environment(kubeconfig)
            return stack.enter_context(Process(command, folder / f"{name}.log", env=environment))

        start(
            "etcd",
            f"--data-dir={folder / 'etcd'}",
            f"--listen-client-urls={etcd}",
            f"--advertise-client-urls={etcd}",
            f"--listen-peer-urls={etcd_peer}",
            f"--initial-advertise-peer-urls={etcd_peer}",
            f"--initial-cluster=default={etcd_peer}",
            "--unsafe-no-fsync",
        )
        server = start(
            "kube-apiserver",
            f"--etcd-servers={etcd}",
            f"--bind-address={HOST}",
            f"--advertise-address={HOST}",
            # The reconciler would refuse a loopback address.
            "--endpoint-reconciler-type=none",
            f"--secure-port={port}",
            f"--cert-dir={folder}",
            f"--token-auth-file={folder / 'tokens.csv'}",
            "--authorization-mode=RBAC",
            f"--service-account-issuer={cluster['server']}",
            f"--service-account-key-file={key}",
            f"--service-account-signing-key-file={key}",
            "--service-cluster-ip-range=192.0.2.0/24",
        )
        server.wait_for_log("Serving securely", timeout=180)
        server.wait_until(
            lambda: plane.try_kubectl("get", "--raw=/readyz").returncode == 0, "ready"
        )
        start(
            "kube-controller-manager",
            f"--kubeconfig={kubeconfig}",
            f"--controllers={CONTROLLERS}",
            "--leader-elect=false",
            "--secure-port=0",
        )
        yield plane


class Installation:
    """A Helm release, in a new namespace that enforces the `restricted` Pod Security level."""

    def __init__(self, plane, name="matsketch"):
        self.plane = plane
        self.name = name
        self.namespace = unique_name("flows")
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        metadata = {"name": self.namespace, "labels": labels}
        plane.create({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})

    def try_helm(self, verb, *arguments, values=None):
        command = [verb, self.name, *arguments, "--namespace", self.namespace]
        if verb in ("install", "upgrade"):
            # This check is slow, and server-side apply refuses unknown fields too.
            command.append("--disable-openapi-validation")
        return helm(*command, values=values, kubeconfig=self.plane.kubeconfig)

    def helm(self, verb, *arguments, values=None):
        """What the command prints. It must succeed."""
        done = self.try_helm(verb, *arguments, values=values)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def install(self, values=None, *options, chart=CHART):
        return self.helm("install", chart, *options, values=values)

    def upgrade(self, values=None, *options):
        return self.helm("upgrade", CHART, "--reset-values", *options, values=values)

    def kubectl(self, *arguments, stdin=""):
        return self.plane.kubectl("--namespace", self.namespace, *arguments, stdin=stdin)

    def get(self, *what):
        return json.loads(self.kubectl("get", *what, "--output=json"))

    def replicas(self):
        (workers,) = self.get("statefulsets")["items"]
        return workers["spec"]["replicas"]

    def scale(self, replicas):
        """Scale the workers through the same API that an autoscaler uses."""
        self.kubectl("scale", "statefulsets", "--all", f"--replicas={replicas}")

    def secrets(self):
        """The data of each Secret by name, less Helm's own records."""
        found = self.get("secrets", "--field-selector=type=Opaque")["items"]
        return {each["metadata"]["name"]: each["data"] for each in found}

    def wait_for_pods(self, workers, mergers=1):
        """The pods, once Kubernetes has admitted just so many."""

        def admitted():
            pods = self.get("pods")["items"]
            roles = sorted(pod["metadata"]["labels"]["app.kubernetes.io/component"] for pod in pods)
            return roles == ["merger"] * mergers + ["worker"] * workers and {"pods": pods}

        def awaited():
            return f"{workers} workers and {mergers} mergers\n{self.kubectl('get', 'events')}"

        return wait_until(admitted, awaited, interval=0.3)["pods"]
