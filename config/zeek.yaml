# Who talks to whom, from Zeek's conn.log: JSON in a topic, and JSON or Zeek's own TSV in a file.
#
#   matsketch estimate -c THIS_FILE conn.log

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [zeek]
  output_topic: estimates
  group: matsketch              # also names the topics matsketch.state and matsketch.rejected

input:
  time: ts                      # a connection's start; Zeek writes it when it has ended
  # spread: {duration: duration}  # share a long connection's bytes among its minutes
  unset: ["-", (empty)]
  events: conn                  # for the Kafka plugin's tag_json, which writes {"conn": {...}}
  split:                        # one event for each direction
    - fields:
        src: id.orig_h
        dst: id.resp_h
        src_port: id.orig_p
        dst_port: id.resp_p
        bytes: orig_ip_bytes
        packets: orig_pkts
    - fields:
        src: id.resp_h
        dst: id.orig_h
        src_port: id.resp_p
        dst_port: id.orig_p
        bytes: resp_ip_bytes
        packets: resp_pkts
  where:
    bytes: {not: [0, null]}     # a direction that sent nothing is left out

window:
  size: 60s
  grace: 6m                     # how long a window waits for flows before it is final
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
