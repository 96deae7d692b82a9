kafka:
  bootstrap_servers: kafka:9092
  input_topics: [flows]
input:
  format: goflow2
state_dir: /var/lib/matsketch/state
http:
  host: 0.0.0.0
  # compose.yaml publishes the port on this machine's loopback only. Before you widen that, put
  # a token here instead.
  allow_unauthenticated: true
matrices:
  traffic:
    row: {field: src_addr, type: ip}
    col: {field: dst_addr, type: ip}
    value: bytes
estimates:
  volume: {kind: totals, matrix: traffic}
  talkers: {kind: top, matrix: traffic, of: rows}
  scanners: {kind: top, matrix: traffic, of: rows, by: fan}
  sources: {kind: distinct, matrix: traffic, of: rows}
  shape: {kind: low_rank, matrix: traffic, rank: 5}
  unusual: {kind: anomaly, matrix: traffic}
  attacks: {kind: incidents, matrix: traffic}
