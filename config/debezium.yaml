# Sums over a database table, kept current from Debezium's change events as JSON. A change adds the
# row as it is now, and subtracts the row as it was. Name your table's columns under `matrices`.
#
# The events must hold the whole old row. In PostgreSQL: ALTER TABLE t REPLICA IDENTITY FULL.
# For decimal columns, set the connector's decimal.handling.mode to string or double.

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [server.public.orders]
  output_topic: estimates
  group: matsketch              # also names the topics matsketch.state and matsketch.rejected

input:
  framing: schema-registry      # records without that framing are read too
  time: changed_at
  time_unit: ms
  fields:                       # there is a "payload" only with schemas.enable
    op: [payload.op, op]
    changed_at: [payload.source.ts_ms, source.ts_ms, payload.ts_ms, ts_ms]
  split:                        # a truncation has no rows, and is skipped
    - under: [payload.after, after]
      where: {op: [c, r, u]}    # created, read in a snapshot, updated
    - under: [payload.before, before]
      where: {op: [u, d]}       # updated, deleted
      sign: -1

window:
  size: all                     # the table as it is now; with 1h, the net change in each hour

matrices:
  table: {row: account, col: item, value: qty}

estimates:
  volume: {kind: totals, matrix: table}
  rows: {kind: top, matrix: table, of: rows, k: 10}
  entries: {kind: top, matrix: table, of: entries, k: 10}
