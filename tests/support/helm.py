"""The chart, as real Helm renders it."""

import os
import subprocess

import yaml

from tests.support import ROOT
from tests.support.tools import require_tool

CHART = ROOT / "helm"


def helm(*arguments, values=None, kubeconfig=os.devnull):
    """Run Helm, which never sees the cluster that this machine's kubeconfig may name."""
    if arguments[0] in ("install", "lint", "template", "upgrade"):
        arguments = (*arguments, "--values", "-")
    return subprocess.run(
        [require_tool("helm"), *map(str, arguments)],
        input=yaml.safe_dump(values or {}),
        env=cluster_environment(kubeconfig),
        capture_output=True,
        text=True,
    )


def cluster_environment(kubeconfig):
    """This process's environment, less all that could lead a client to another cluster."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("HELM_", "KUBE", "ETCD")) and not name.lower().endswith("_proxy")
    }
    own = {"KUBECONFIG": str(kubeconfig)}
    if kubeconfig != os.devnull:
        own["KUBECACHEDIR"] = str(kubeconfig.with_name("cache"))
    return kept | own


def example_values(name):
    return yaml.safe_load((CHART / "ci" / f"{name}-values.yaml").read_text())


class Release:
    """The resources that `helm template` gives for some values."""

    def __init__(self, values=None, *options, name="matsketch"):
        done = helm("template", name, CHART, "-n", "flows", *options, values=values)
        assert done.returncode == 0, done.stderr
        self.resources = [each for each in yaml.safe_load_all(done.stdout) if each]

    def all(self, kind):
        return [each for each in self.resources if each["kind"] == kind]

    def one(self, kind):
        (resource,) = self.all(kind)
        return resource

    def named(self, kind, name):
        (resource,) = [each for each in self.all(kind) if each["metadata"]["name"] == name]
        return resource

    def pod(self, role):
        return self.one({"worker": "StatefulSet", "merger": "Deployment"}[role])["spec"]["template"]

    def container(self, role):
        (container,) = self.pod(role)["spec"]["containers"]
        return container

    def env(self, role):
        return {variable["name"]: variable for variable in self.container(role)["env"]}

    @property
    def config_text(self):
        (text,) = filter(
            None, (each["data"].get("matsketch.yaml") for each in self.all("ConfigMap"))
        )
        return text

    @property
    def config(self):
        return yaml.safe_load(self.config_text)
