# Who talks to whom, from AWS VPC Flow Logs: lines in a topic, or the text and Parquet files in S3.
# Traffic between two logged interfaces is in the log twice, once for each.
#
#   matsketch estimate -c THIS_FILE *.log.gz

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [vpc-flow-logs]
  output_topic: estimates
  group: matsketch              # also names the topics matsketch.state and matsketch.rejected

input:
  format: csv
  delimiter: space
  # The default format, for records without a header line:
  columns: [version, account-id, interface-id, srcaddr, dstaddr, srcport, dstport, protocol,
            packets, bytes, start, end, action, log-status]
  time: end
  # spread: {start: start}      # share a record's bytes among its minutes, of which it has up to 10
  unset: "-"
  where:
    bytes: {not: null}          # NODATA and SKIPDATA records hold no flow

window:
  size: 60s
  grace: 15m                    # how long a window waits for flows before it is final
  late: count                   # a flow that comes later still counts, and corrects its window
  empty: publish                # a window without flows is published, with zeros

matrices:
  traffic:
    # To group addresses, add prefix_v4: 24 and prefix_v6: 48, or groups: sites.csv (prefix,name).
    row: {field: srcaddr, type: ip}
    col: {field: dstaddr, type: ip}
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
