"""Programs that tests run, and a cache outside the checkout for those that are built or fetched.

`python -m tests.support.tools [NAME...]` fills the cache.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "matsketch"
POM = Path(__file__).with_name("pom.xml")
GO_PROGRAMS = {
    "goflow2": "github.com/netsampler/goflow2/v2/cmd/goflow2@v2.2.7",
    "helm": "helm.sh/helm/v4/cmd/helm@v4.3.2",
}
KUBERNETES_VERSION = "1.34.3"
KUBERNETES_PROGRAMS = ("etcd", "kube-apiserver", "kube-controller-manager", "kubectl")
KUBERNETES_FOLDER = CACHE / f"kubernetes-{KUBERNETES_VERSION}"
CONDA_PACKAGES = (
    "etcd=3.4.16",
    f"kubernetes-client={KUBERNETES_VERSION}",
    f"kubernetes-server={KUBERNETES_VERSION}",
)
DEBIAN_PACKAGES = {"nfacctd": "pmacct", "promtool": "prometheus"}


def unavailable(reason):
    """Skip the calling test, or fail it where TEST_REQUIRE_TOOLS promises that nothing lacks."""
    __tracebackhide__ = True
    if os.environ.get("TEST_REQUIRE_TOOLS"):
        pytest.fail(f"{reason}, and TEST_REQUIRE_TOOLS is set", pytrace=False)
    pytest.skip(reason)


def require_tool(name):
    """The path of a program, from the cache or PATH; `unavailable` otherwise."""
    __tracebackhide__ = True
    folders = [os.environ.get("PATH", os.defpath), "/usr/sbin"]
    if name in GO_PROGRAMS:
        folders.insert(0, str(_go_folder(name)))
        remedy = "`make tools` builds it with Go"
    elif name in KUBERNETES_PROGRAMS:
        folders.insert(0, str(KUBERNETES_FOLDER))
        remedy = "`make tools` fetches it with micromamba, on Linux"
    else:
        remedy = f"Debian's package is {DEBIAN_PACKAGES.get(name, name)}"
    path = shutil.which(name, path=os.pathsep.join(folders))
    return path or unavailable(f"{name} is not installed ({remedy})")


def kafka_jars():
    """The folder of Apache Kafka's jars, fetched on first use; None without Java and Maven."""
    folder = folder_for("kafka", POM)
    if not _works("java", "-version") or not (folder.exists() or shutil.which("mvn")):
        return None
    return fetch_jars(folder, POM)


def folder_for(name, manifest):
    """Where what this file lists is cached."""
    return CACHE / f"{name}-{hashlib.sha256(manifest.read_bytes()).hexdigest()[:12]}"


def fetch_jars(folder, pom):
    def fetch(into):
        goal = ["dependency:copy-dependencies", f"-DoutputDirectory={into}"]
        subprocess.run(["mvn", "-q", "-B", "-f", pom, *goal], check=True)

    return cached(folder, fetch)


def build_go_program(name):
    """The folder that holds the program, built on first use; None without Go."""
    if not (_go_folder(name).exists() or shutil.which("go")):
        return None

    def build(into):
        # Unoptimised code builds sooner, and these programs do little work here.
        command = ["go", "install", "-gcflags=all=-N -l", "-ldflags=-s -w", GO_PROGRAMS[name]]
        subprocess.run(command, env=os.environ | {"GOBIN": into, "CGO_ENABLED": "0"}, check=True)

    return cached(_go_folder(name), build)


def fetch_kubernetes():
    """The folder of a control plane's programs, fetched on first use; None without micromamba."""
    if not (KUBERNETES_FOLDER.exists() or (sys.platform == "linux" and shutil.which("micromamba"))):
        return None

    def fetch(into):
        # The programs need no libraries from conda, so they work outside its environment.
        environment = Path(into).with_name("environment")
        options = ["--yes", "--quiet", "--no-deps", "--override-channels", "--channel=conda-forge"]
        command = ["micromamba", "create", *options, "--prefix", environment, *CONDA_PACKAGES]
        subprocess.run(command, check=True)
        Path(into).mkdir()
        for program in KUBERNETES_PROGRAMS:
            shutil.copy(environment / "bin" / program, into)

    return cached(KUBERNETES_FOLDER, fetch)


def _go_folder(name):
    return CACHE / f"{name}-{GO_PROGRAMS[name].rpartition('@')[2]}"


def _works(program, *arguments):
    path = shutil.which(program)
    return path and subprocess.run([path, *arguments], capture_output=True).returncode == 0


def cached(folder, fill):
    """The folder appears whole or not at all, so an interrupted build is never trusted."""
    if not folder.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            built = Path(scratch) / "built"
            fill(str(built))
            if not folder.exists():
                built.rename(folder)
    return folder


if __name__ == "__main__":
    for tool in sys.argv[1:] or ["kafka", *GO_PROGRAMS, "kubernetes"]:
        if tool == "kafka":
            print("kafka:", kafka_jars() or "needs Java 17 and Maven")
        elif tool == "kubernetes":
            print("kubernetes:", fetch_kubernetes() or "needs Linux and micromamba")
        else:
            print(f"{tool}:", build_go_program(tool) or "needs Go")
