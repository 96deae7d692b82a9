input: {format: goflow2}
matrices:
  traffic:
    row: {field: src_addr, type: ip}
    col: {field: dst_addr, type: ip}
    value: bytes
estimates:
  volume: {kind: totals, matrix: traffic}
  talkers: {kind: top, matrix: traffic, of: rows, k: 10}
  listeners: {kind: top, matrix: traffic, of: cols, k: 10}
  sources: {kind: distinct, matrix: traffic, of: rows}
  shape: {kind: low_rank, matrix: traffic, rank: 5}
  unusual: {kind: anomaly, matrix: traffic}
