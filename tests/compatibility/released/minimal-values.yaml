# As little as possible: one worker, no volumes, no service account, one estimate.
config:
  matrices:
    traffic: {row: {field: src, type: ip}, col: {field: dst, type: ip}}
  estimates:
    events: {kind: totals, matrix: traffic}
worker:
  replicas: 1
  persistence: {enabled: false}
serviceAccount: {create: false}
