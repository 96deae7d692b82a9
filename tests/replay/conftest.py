import json
from typing import NamedTuple

import numpy as np
import pytest
import yaml

from consumer import cli
from consumer.common.logs import log


class Finished(NamedTuple):
    status: int
    message: dict | None
    stderr: str
    arrays: dict


@pytest.fixture
def replay(tmp_path, capfd, monkeypatch):
    """Run the command in this process, with --arrays."""
    for name in ("handlers", "propagate", "level"):
        monkeypatch.setattr(log, name, getattr(log, name))

    def run(config, algorithm, *arguments):
        estimates = {"sum": {"kind": "totals", "matrix": next(iter(config["matrices"]))}}
        path, out = tmp_path / "config.yaml", tmp_path / "out"
        path.write_text(yaml.safe_dump(config | {"estimates": estimates}))
        name, *options = algorithm.split()
        words = ["replay", "-c", path, "--algorithm", name, *options, "--arrays", out, *arguments]
        monkeypatch.setattr("sys.argv", ["matsketch", *map(str, words)])
        (out / f"{name}.npz").unlink(missing_ok=True)
        capfd.readouterr()
        with pytest.raises(SystemExit) as ended:
            cli.main()
        stdout, stderr = capfd.readouterr()
        if not stdout:
            return Finished(ended.value.code, None, stderr, {})
        with np.load(out / f"{name}.npz") as arrays:
            return Finished(ended.value.code, json.loads(stdout), stderr, dict(arrays))

    return run
