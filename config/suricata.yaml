# Who talks to whom, from the flow events in Suricata's EVE JSON. Its other events are skipped.
#
#   matsketch estimate -c THIS_FILE eve.json

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [suricata]
  output_topic: estimates
  group: matsketch              # also names the topics matsketch.state and matsketch.rejected

input:
  time: timestamp               # when the flow was logged, which is after its timeout
  # To share a long flow's bytes among its minutes, use these in place of that:
  # time: flow.end
  # spread: {start: flow.start}
  split:                        # one event for each direction
    - fields:
        src: src_ip
        dst: dest_ip
        src_port: src_port
        dst_port: dest_port
        bytes: flow.bytes_toserver
        packets: flow.pkts_toserver
    - fields:
        src: dest_ip
        dst: src_ip
        src_port: dest_port
        dst_port: src_port
        bytes: flow.bytes_toclient
        packets: flow.pkts_toclient
  where:
    event_type: flow            # alerts repeat their flow's counters
    bytes: {not: [0, null]}     # a direction that sent nothing is left out

window:
  size: 60s
  grace: 30s                    # how long a window waits for flows before it is final
  late: count                   # a flow that comes later still counts, and corrects its window
  empty: publish                # a window without flows is published, with zeros

matrices:
  traffic:
    # To group addresses, add prefix_v4: 24 and prefix_v6: 48, or groups: sites.csv (prefix,name).
    row: {field: src, type: ip}
    col: {field: dst, type: ip}
    value: bytes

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
