"""As much of an image and a pod as a machine without a container engine can run.

The image is the Dockerfile's install script, environment and entry point. A pod is one process
of another user, with each mount as a folder and the paths in its arguments moved there.
"""

import base64
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT
from tests.support.processes import HOST, free_port
from tests.support.service import Service
from tests.support.tools import unavailable

PREFIX = "/opt/matsketch"


def as_user(uid, gid):
    """Options for Popen. Without root, the present user has to do."""
    return {"user": uid, "group": gid, "extra_groups": []} if os.geteuid() == 0 else {}


class Image:
    def __init__(self, folder):
        self.prefix = folder / "image"
        build, final = re.split(r"(?m)^FROM .*$", (ROOT / "Dockerfile").read_text())[1:]
        self.env = _variables(final)
        (entrypoint,) = json.loads(re.search(r"(?m)^ENTRYPOINT (.*)", final)[1])
        self.entrypoint = entrypoint.replace(PREFIX, str(self.prefix))
        self.user = tuple(map(int, re.search(r"(?m)^USER (\d+):(\d+)", final).groups()))

        context, programs = folder / "context", folder / "programs"
        _copy_build_context(context)
        programs.mkdir()
        (programs / "python3").symlink_to(self._python_for_the_user())
        path = [str(programs), str(Path(sys.executable).parent), os.environ["PATH"]]
        env = os.environ | _variables(build) | {"PATH": os.pathsep.join(path)}
        script = re.search(r"(?m)^RUN /source/(\S+)", build)[1]
        subprocess.run([context / script, self.prefix], env=env, cwd=folder, check=True)
        shutil.rmtree(context)
        subprocess.run(["chmod", "-R", "a-w", self.prefix], check=True)

    def _python_for_the_user(self):
        """This one may lie in a home directory that is closed to others."""
        for python in (Path(sys.executable).resolve(), "/usr/bin/python3"):
            check = ["env", python, "-c", "import sys; assert sys.version_info >= (3, 11)"]
            if not subprocess.run(check, capture_output=True, **as_user(*self.user)).returncode:
                return python
        return unavailable("no Python 3.11 here can be run by an unprivileged user")


def _variables(stage):
    lines = re.findall(r"(?m)^ENV (.*)", stage)
    pairs = dict(pair.split("=", 1) for line in lines for pair in line.split())
    return {name: value for name, value in pairs.items() if name != "PATH"}


def _copy_build_context(context):
    for name in re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()):
        (context / name).parent.mkdir(parents=True, exist_ok=True)
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, context / name, ignore=lambda *_: ["__pycache__"])
        else:
            shutil.copy(ROOT / name, context / name)


class Pod(Service):
    """`secrets` holds the Secrets that the release names and does not make: {name: {key: text}}."""

    def __init__(self, image, release, role, name, folder, secrets):
        self.name, self.root = name, folder / name
        self.container = release.container(role)
        self.secrets = dict(secrets)
        for secret in release.all("Secret"):
            data = {key: base64.b64decode(text).decode() for key, text in secret["data"].items()}
            self.secrets[secret["metadata"]["name"]] = data
        spec = release.pod(role)["spec"]
        self.grace = spec["terminationGracePeriodSeconds"]
        user = as_user(spec["securityContext"]["runAsUser"], spec["securityContext"]["runAsGroup"])
        volumes = {volume["name"]: volume for volume in spec["volumes"]}
        for mount in self.container["volumeMounts"]:
            self._mount(mount, volumes.get(mount["name"], {}), release, user)
        self.root.chmod(0o555)

        port = free_port()
        env = image.env | {each["name"]: self._value(each) for each in self.container["env"]}
        env = {variable: self.moved(value) for variable, value in env.items()}
        # In a cluster each pod has an address of its own.
        env |= {"MATSKETCH_HTTP__HOST": HOST, "MATSKETCH_HTTP__PORT": str(port)}
        self.env = env | {"PATH": os.defpath, "HOME": "/nonexistent", "TMPDIR": self.moved("/tmp")}
        command = [image.entrypoint, *map(self.moved, self.container["args"])]
        options = {"env": self.env, "cwd": self.root, **user}
        super().__init__(command, folder / f"{name}.log", port, None, **options)

    def moved(self, text):
        paths = "|".join(mount["mountPath"] for mount in self.container["volumeMounts"])
        return re.sub(rf"(?<!\S)(?:{paths})\b", lambda found: f"{self.root}{found[0]}", text)

    def probe(self, kind):
        request = self.container[f"{kind}Probe"]["httpGet"]
        assert request["port"] in [port["name"] for port in self.container["ports"]]
        return self.get(request["path"])[0]

    def _value(self, variable):
        source = variable.get("valueFrom", {})
        if reference := source.get("secretKeyRef"):
            return self.secrets[reference["name"]][reference["key"]]
        if reference := source.get("fieldRef"):
            return {"metadata.name": self.name}[reference["fieldPath"]]
        return variable["value"]

    def _mount(self, mount, volume, release, user):
        folder = Path(self.moved(mount["mountPath"]))
        folder.mkdir(parents=True)
        if "configMap" in volume:
            for key, text in release.named("ConfigMap", volume["configMap"]["name"])[
                "data"
            ].items():
                (folder / key).write_text(self.moved(text))
        for source in volume.get("projected", {}).get("sources", []):
            secret = self.secrets[source["secret"]["name"]]
            for item in source["secret"]["items"]:
                (folder / item["path"]).write_text(secret[item["key"]])
        if mount.get("readOnly"):
            folder.chmod(0o555)
        elif user:
            os.chown(folder, user["user"], user["group"])
