# The embedded broker keeps only 5 MiB per partition, so these sketches are coarser than the
# defaults. The epsilons are chosen so that the estimates share them.
kafka: {input_topics: [flows], group: demo}
input: {format: json, time: ts}
# On a busy machine the traffic falls behind the clock, so silence must not end a window.
window: {size: 2s, grace: 0s, idle: 7d, retain: 45}
interval: 500ms
matrices:
  traffic:
    row: {field: src, type: ip}
    col: {field: dst, type: ip}
    value: bytes
estimates:
  volume: {kind: totals, matrix: traffic}
  sources: {kind: distinct, matrix: traffic, of: rows}
  destinations: {kind: distinct, matrix: traffic, of: cols}
  talkers: {kind: top, matrix: traffic, of: rows, k: 8, epsilon: 0.04}
  listeners: {kind: top, matrix: traffic, of: cols, k: 8, epsilon: 0.04}
  pairs: {kind: top, matrix: traffic, of: entries, k: 8, epsilon: 0.04}
  shape: {kind: low_rank, matrix: traffic, rank: 5, epsilon: 0.2}
  unusual: {kind: anomaly, matrix: traffic, history: 60, epsilon: 0.04}
