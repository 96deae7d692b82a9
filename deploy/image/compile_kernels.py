"""Fill Numba's cache by running the product over every format, type of key and kind of estimate."""

import csv
import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from consumer.decode import Decoder
from consumer.estimates.config import Config

CONFIG = """
input: {time: ts}
matrices:
  hosts: {row: {field: src, type: ip}, col: {field: dst, type: ip}, value: n}
  services:
    row: {field: [src, name], type: ip, prefix_v4: 24}
    col: name
    where: {src: 0.0.0.0/1, name: [a, b]}
  grid: {row: {field: i, type: index, size: 1000}, col: {field: j, type: index, size: 1000}}
  features: {fields: [i, j]}
  target: {fields: [n]}
estimates:
  totals: {kind: totals, matrix: hosts}
  rows: {kind: top, matrix: hosts}
  entries: {kind: top, matrix: services, of: entries}
  fans: {kind: top, matrix: hosts, by: fan}
  prefixes: {kind: prefixes, matrix: hosts}
  distinct: {kind: distinct, matrix: hosts}
  norm: {kind: norm, matrix: hosts}
  schatten: {kind: norm, matrix: grid, p: 4, epsilon: 0.5}
  keyed: {kind: low_rank, matrix: hosts}
  indexed: {kind: low_rank, matrix: grid, rank: 2}
  rank: {kind: rank, matrix: grid, limit: 8}
  product: {kind: product, matrix: features, with: target}
  fit: {kind: regression, matrix: features, target: target}
  change: {kind: change, matrix: hosts}
  anomaly: {kind: anomaly, matrix: hosts}
  incidents: {kind: incidents, matrix: hosts, packets: i, explain: [name], thresholds: [{fan: 1}]}
  resemblance: {kind: resemblance, matrix: hosts}
  sample: {kind: sample, matrix: hosts}
"""


def events():
    """A window small enough to be kept exactly, then two that need their sketches."""
    draw = random.Random(0).randrange
    for minute, count in enumerate([100, 60_000, 60_000]):
        for _ in range(count):
            yield {
                "ts": f"2026-01-05T10:0{minute}:00Z",
                "src": ".".join(str(draw(256)) for _ in range(4)),
                "dst": f"2001:db8::{draw(65536):x}",
                "name": "abç"[draw(3)],
                "i": draw(1000),
                "j": draw(1000),
                "n": draw(1500),
            }


def matsketch(*arguments):
    command = [sys.executable, "-m", "consumer", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)


def main(folder):
    config, lines, table = folder / "config.yaml", folder / "events.jsonl", folder / "events.csv"
    config.write_text(CONFIG)
    sample = list(events())
    lines.write_text("".join(f"{json.dumps(event)}\n" for event in sample))
    with table.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([sample[0].keys(), sample[0].values()])
    matsketch("estimate", "--config", config, lines, table)

    settings = Config.model_validate(yaml.safe_load(CONFIG))
    for name in ("json", "goflow2", "pmacct"):
        records = settings.input.model_copy(update={"format": name})
        Decoder(records, settings.matrices, seed=1, needs_time=True).warm_up(rare=True)
    in_an_array = settings.input.model_copy(update={"format": "json", "events": "events"})
    Decoder(in_an_array, settings.matrices, seed=1, needs_time=True).warm_up()

    # The demo is the service, on an embedded broker: checkpoints, merges and the page.
    # A build may share the host's network, so it must not take the port of a real service.
    matsketch("demo", "--seconds", "5", "--port", "0")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
