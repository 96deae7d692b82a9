"""One stream of events, and a released config that gives every kind of estimate from it.

The steady events are few, so their matrices stay exact. The `wide` matrices also take the bulk
events, and have coarse estimates, so they are sketched in the windows that have bulk.
"""

import json
import random

import yaml

START = 1_767_607_200
WINDOWS = 20
BULK_WINDOWS = (2, 15, 16)
FLOOD_WINDOW = 18
FLOOD_TARGET = "198.51.100.80"

EXACT = yaml.safe_load("""
input: {format: json, time: ts}
matrices:
  hosts:
    row: {field: src, type: ip}
    col: {field: dst, type: ip}
    value: n
    where: &steady {class: steady}
  services: {row: {field: [src, name], type: [ip, label]}, col: name, where: *steady}
  grid:
    row: &i {field: i, type: index, size: 300}
    col: {field: j, type: index, size: 300}
    value: n
    where: *steady
  diagonal: {row: *i, col: *i, value: n, where: *steady}
  features: {fields: [i, j], where: *steady}
  target: {fields: [n], where: *steady}
estimates:
  volume: {kind: totals, matrix: hosts}
  ever: {kind: totals, matrix: hosts, over: all}
  lately: {kind: totals, matrix: hosts, over: 3m}
  sources: {kind: top, matrix: hosts}
  sources_ever: {kind: top, matrix: hosts, of: rows, by: value, k: 3, over: all}
  targets: {kind: top, matrix: hosts, of: cols, k: 3, delta: 0.01}
  pairs: {kind: top, matrix: hosts, of: entries, k: 3}
  fans: {kind: top, matrix: hosts, by: fan, k: 1}
  source_count: {kind: distinct, matrix: hosts}
  service_count: {kind: distinct, matrix: services, of: rows}
  target_count: {kind: distinct, matrix: hosts, of: cols}
  pair_count: {kind: distinct, matrix: hosts, of: entries}
  overlap: {kind: resemblance, matrix: hosts}
  row_overlap: {kind: resemblance, matrix: grid, of: rows}
  col_overlap: {kind: resemblance, matrix: grid, of: cols, with: diagonal}
  pair_overlap: {kind: resemblance, matrix: hosts, of: entries}
  sample: {kind: sample, matrix: hosts}
  small_sample: {kind: sample, matrix: hosts, k: 2}
  movers: {kind: change, matrix: hosts}
  row_movers: {kind: change, matrix: grid, of: rows, k: 1}
  col_movers: {kind: change, matrix: hosts, of: cols, k: 1}
  pair_movers: {kind: change, matrix: hosts, of: entries, k: 1}
  slow_alarm: {kind: anomaly, matrix: hosts}
  alarm: {kind: anomaly, matrix: hosts, rank: 1, history: 60, accept_after: 5, fan: false, k: 3}
  norm: {kind: norm, matrix: hosts}
  norm4: {kind: norm, matrix: hosts, p: 4, method: sparse, effective_rank: 8}
  norm4_gaussian: {kind: norm, matrix: grid, p: 4, method: gaussian, effective_rank: 4}
  norm4_jlt: {kind: norm, matrix: grid, p: 4, method: jlt, epsilon: 0.5}
  norm3: {kind: norm, matrix: diagonal, p: 3, psd: true}
  shape: {kind: low_rank, matrix: hosts}
  factors: {kind: low_rank, matrix: grid, rank: 2, cur: true, projection: sparse}
  no_factors: {kind: low_rank, matrix: grid, rank: 1, factors: false}
  axes: {kind: low_rank, matrix: features, rank: 1, projection: sign}
  gram: {kind: product, matrix: features}
  moments: {kind: product, matrix: features, with: target, k: 1, projection: sign}
  keyed_gram: {kind: product, matrix: features, whole: false, projection: sparse}
  fit: {kind: regression, matrix: features, target: target}
  offset_fit: {kind: regression, matrix: features, target: target, intercept: true,
               projection: sparse}
  sign_fit: {kind: regression, matrix: features, target: target, projection: sign, epsilon: 0.1}
  rank: {kind: rank, matrix: grid}
  low_limit: {kind: rank, matrix: grid, limit: 4, scale: 100}
""")

SKETCHED = yaml.safe_load("""
matrices:
  wide: {row: {field: src, type: ip}, col: {field: dst, type: ip}, value: n}
  wide_grid:
    row: {field: i, type: index, size: 300}
    col: {field: j, type: index, size: 300}
    value: n
  wide_features: {row: id, fields: [i, j]}
  wide_target: {row: id, fields: [n]}
estimates:
  wide_volume: {kind: totals, matrix: wide}
  wide_top: {kind: top, matrix: wide, k: 1, epsilon: 0.2}
  wide_top_ever: {kind: top, matrix: wide, k: 1, epsilon: 0.2, over: all}
  wide_fans: {kind: top, matrix: wide, by: fan, k: 1, epsilon: 0.3}
  wide_count: {kind: distinct, matrix: wide, epsilon: 0.1}
  wide_count_ever: {kind: distinct, matrix: wide, epsilon: 0.1, over: all}
  wide_overlap: {kind: resemblance, matrix: wide, epsilon: 0.2}
  wide_sample: {kind: sample, matrix: wide, k: 50, over: all}
  wide_movers: {kind: change, matrix: wide, k: 1, epsilon: 0.2}
  wide_norm: {kind: norm, matrix: wide, epsilon: 0.2}
  wide_shape: {kind: low_rank, matrix: wide, rank: 1, epsilon: 0.5}
  wide_norm4: {kind: norm, matrix: wide_grid, p: 4, effective_rank: 4, epsilon: 0.5}
  wide_factors: {kind: low_rank, matrix: wide_grid, rank: 1, epsilon: 0.9}
  wide_rank: {kind: rank, matrix: wide_grid, limit: 4}
  wide_moments: {kind: product, matrix: wide_features, with: wide_target, epsilon: 0.3}
  wide_fit: {kind: regression, matrix: wide_features, target: wide_target, epsilon: 0.2}
""")


def events(window, bulk_windows=BULK_WINDOWS):
    """The events of one window, in time order. All lie in its first 50 seconds."""
    generator = random.Random(window)

    def draw(limit):
        # Python promises to keep the stream of random(), but not of its other methods.
        return int(generator.random() * limit)

    flows = [
        ("steady", f"10.0.0.{source}", f"10.0.1.{target}", 200 * source + 30 * target + draw(20))
        for source in range(1, 13)
        for target in range(1, source + 1)
    ]
    if window == FLOOD_WINDOW:
        flows.append(("steady", "10.0.0.1", FLOOD_TARGET, 5_000_000))
    if window in bulk_windows:
        for number in range(12_000):
            source = f"172.16.{draw(256)}.{draw(256)}" if number % 3 else "192.0.2.1"
            flows.append(("bulk", source, f"2001:db8::{draw(65_535) + 1:x}", 1 + draw(100)))
        flows.append(("bulk", "192.0.2.1", "2001:db8::1", 1_000_000 * window))
    made = [
        {
            "ts": START + 60 * window + draw(50),
            "id": f"{window}-{number}",
            "class": group,
            "src": source,
            "dst": target,
            "name": "abç"[draw(3)],
            "i": draw(300),
            "j": draw(300),
            "n": value,
        }
        for number, (group, source, target, value) in enumerate(flows)
    ]
    return sorted(made, key=lambda event: event["ts"])


def steady_events(windows):
    return [event for window in windows for event in events(window, bulk_windows=())]


def json_lines(some_events):
    return "".join(f"{json.dumps(event)}\n" for event in some_events)
