# Who talks to whom, from the JSON that NetObserv's flowlogs-pipeline exports. The topic between its
# eBPF agent and that pipeline holds protobuf, which is not read.

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [netobserv-flows-export]
  output_topic: estimates
  group: matsketch              # also names the topics matsketch.state and matsketch.rejected

input:
  time: TimeFlowEndMs
  fields:
    rate: {first_of: Sampling, default: 0}  # it is left out when every packet is seen
  sampling: {rate: rate, counters: [Bytes, Packets]}
  where:
    Bytes: {not: null}          # left out when 0, as in a record of drops alone
    SrcAddr: {not: null}        # flows that are not IP
    Duplicate: {not: true}      # the same packets, seen on a second interface
    _RecordType: [flowLog, null]  # records of conversations repeat their flows' bytes

window:
  size: 60s
  grace: 30s                    # how long a window waits for flows before it is final
  late: count                   # a flow that comes later still counts, and corrects its window
  empty: publish                # a window without flows is published, with zeros

matrices:
  traffic:
    # To group addresses, add prefix_v4: 24 and prefix_v6: 48, or groups: sites.csv (prefix,name).
    row: {field: SrcAddr, type: ip}
    col: {field: DstAddr, type: ip}
    value: Bytes

# `matsketch plan -c THIS_FILE` shows what these cost.
estimates:
  volume: {kind: totals, matrix: traffic}
  sources: {kind: top, matrix: traffic, of: rows, k: 10}
  destinations: {kind: top, matrix: traffic, of: cols, k: 10}
  pairs: {kind: top, matrix: traffic, of: entries, k: 10}
  source_count: {kind: distinct, matrix: traffic, of: rows}
  movers: {kind: change, matrix: traffic, of: rows, k: 10}
  scanners: {kind: top, matrix: traffic, of: rows, by: fan, k: 10}
  alarm: {kind: anomaly, matrix: traffic}
