"""Configs that together use every released key and value, each with a small input."""

import json
from dataclasses import dataclass, field

import yaml

from tests.compatibility import workload


@dataclass(frozen=True)
class Case:
    config: dict
    data: bytes
    env: dict = field(default_factory=dict)

    def write(self, folder):
        """Write the files, and return the arguments that name them."""
        (folder / "config.yaml").write_text(yaml.safe_dump(self.config, sort_keys=False))
        (folder / "sites.csv").write_text("prefix,name\n10.1.0.0/16,north\n")
        (folder / "input").write_bytes(self.data)
        return ["-c", folder / "config.yaml", folder / "input"]

    def estimate(self, program, folder):
        """The messages of `matsketch estimate`, which also writes arrays into the folder."""
        arguments = ["estimate", *self.write(folder), "--arrays", folder / "arrays"]
        printed = program.output(*arguments, env=self.env)
        return [json.loads(line) for line in printed.splitlines()]


def _case(config, data, **options):
    estimates = {"entries": {"kind": "top", "matrix": "m", "of": "entries"}}
    return Case(yaml.safe_load(config) | {"estimates": estimates}, data, **options)


CASES = {
    "kinds": Case(workload.EXACT, workload.json_lines(workload.steady_events([0, 1])).encode()),
    "csv": _case(
        """
        kafka:
          bootstrap_servers: "127.0.0.1:9092, 127.0.0.1:9093"
          input_topics: [sales]
          output_topic: results
          group: shop
          client: {session.timeout.ms: 20000, enable.ssl.certificate.verification: true}
          start_at: "2026-01-05T10:00:00Z"
          on_data_loss: stop
        input:
          format: csv
          time: when
          time_unit: ms
          timezone: Europe/Prague
          date_order: dmy
          repeated_hour: first
          columns: [when, town, shelf, price]
          delimiter: ";"
          decimal: ","
          encoding: cp1250
        window: {size: 1h30m, grace: 300, idle: 500ms, max_ahead: 1d, retain: 5}
        interval: 2s
        state_dir: elsewhere
        memory_limit: 500MB
        seed: 7
        http: {host: localhost, port: 0, token: a, allow_unauthenticated: true, metric_keys: true}
        log: {format: json, level: debug}
        matrices:
          m:
            row: town
            col: {field: shelf, type: index, size: 3, base: 1}
            value: price
            topics: [sales]
        """,
        "05/01/2026 10:00;Plzeň;1;1.200,5\n25/10/2026 02:45;Brno;3;2\n86400000;Brno;2;4\n".encode(
            "cp1250"
        ),
    ),
    "goflow2": _case(
        """
        kafka: {on_data_loss: continue}
        input: {format: goflow2, default_sampling_rate: 100, time_unit: ns}
        log: {format: text, level: info}
        matrices:
          m:
            row: {field: src_addr, type: ip, groups: sites.csv, prefix_v4: 24, prefix_v6: 48}
            col: {field: dst_addr, type: ip, groups: sites.csv, prefix_v4: 16, prefix_v6: 32}
            value: bytes
            where: {proto: [TCP, 17]}
        """,
        workload.json_lines(
            {"time_received_ns": workload.START * 10**9, "src_addr": source, "dst_addr": target}
            | {"proto": protocol, "bytes": 3, "sampling_rate": rate}
            for source, target, protocol, rate in [
                ("10.1.2.3", "10.2.3.4", "TCP", 0),
                ("10.2.3.4", "10.1.2.3", "UDP", 10),
                ("2001:db8:1:2::1", "2001:db8:3::1", "TCP", 1),
                ("10.1.2.3", "10.2.3.4", "ICMP", 1),
            ]
        ).encode(),
    ),
    "pmacct": _case(
        """
        input:
          format: pmacct
          override_sampling_rate: 2
          time_unit: us
          timezone: Europe/Prague
          date_order: mdy
          repeated_hour: second
          decimal: "."
        log: {level: warning}
        matrices:
          m:
            row: {field: as_src, type: index, size: 10, base: 1}
            col: {field: tag, type: label}
            value: bytes
        """,
        workload.json_lines(
            {"stamp_inserted": time, "as_src": 4, "tag": 9, "bytes": "1,200", "sampling_rate": 50}
            for time in ["05/01/2026 10:00", "2026-10-25 02:45:00", 86_400_000_000]
        ).encode(),
    ),
    # Files are recognised by their content, whatever the format of the topic.
    "all-time": _case(
        """
        input: {format: arrow, time_unit: s}
        window: {size: all}
        log: {level: error}
        matrices:
          m: {row: {field: a.b, type: label}, value: replaced}
        """,
        b'{"a": {"b": "x"}, "n": -2.5}\n{"a": {"b": 7}, "n": 1}\n',
        env={"MATSKETCH_MATRICES__M__VALUE": "n"},
    ),
}


def keys_used(config):
    """Each key, and each `key: value`. A matrix is named `*`, and an estimate after its kind."""
    sections = {key: value for key, value in config.items() if key not in ("matrices", "estimates")}
    used = _keys(sections, "")
    for matrix in config["matrices"].values():
        used |= _keys(matrix, "matrices.*.")
    for estimate in config["estimates"].values():
        used |= _keys(estimate, f"estimates.{estimate['kind']}.") | _keys(estimate, "estimates.*.")
    return used


def _keys(mapping, prefix):
    used = set()
    for key, value in mapping.items():
        used |= {f"{prefix}{key}", f"{prefix}{key}: {value}"}
        if isinstance(value, dict):
            used |= _keys(value, f"{prefix}{key}.")
    return used
