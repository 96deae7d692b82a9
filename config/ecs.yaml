# Who talks to whom, from flows in the Elastic Common Schema, as Filebeat and Packetbeat write them.

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [filebeat]
  output_topic: estimates
  group: matsketch              # also names the topics matsketch.state and matsketch.rejected

input:
  time: "@timestamp"
  fields:
    proto: network.transport
    rate: {first_of: netflow.sampling_interval, default: 0}
    # Some producers give only the total of both directions.
    reply_bytes: {first_of: destination.bytes, default: 0}
    other_bytes: {first_of: network.bytes, minus: reply_bytes}
    reply_packets: {first_of: destination.packets, default: 0}
    other_packets: {first_of: network.packets, minus: reply_packets}
  sampling: {rate: rate, counters: [bytes, packets]}
  # default_sampling_rate: 1000 # for routers that report their rate apart from their flows
  split:                        # one event for each direction
    - fields:
        src: source.ip
        dst: destination.ip
        src_port: source.port
        dst_port: destination.port
        bytes: [source.bytes, other_bytes]
        packets: [source.packets, other_packets]
    - fields:
        src: destination.ip
        dst: source.ip
        src_port: destination.port
        dst_port: source.port
        bytes: reply_bytes
        packets: reply_packets
  where:
    flow.final: {not: false}    # Packetbeat's reports of an open flow hold running totals
    src: {not: null}            # events that are not IP flows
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
