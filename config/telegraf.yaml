# Who talks to whom, from Telegraf's netflow input: NetFlow, IPFIX and sFlow. Its output must set
# data_format = "json", because InfluxDB line protocol is not read.

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [telegraf]
  output_topic: estimates
  group: matsketch              # also names the topics matsketch.state and matsketch.rejected

input:
  events: metrics               # for use_batch_format; single metrics are read too
  time: timestamp
  fields:
    src: fields.src
    dst: fields.dst
    src_port: fields.src_port
    dst_port: fields.dst_port
    proto: fields.protocol
    bytes: [fields.in_bytes, fields.l2_bytes]
    packets: {first_of: fields.in_packets, default: 1}  # an sFlow sample is one packet
    rate: {first_of: fields.sampling_interval, default: 0}
    exporter: [fields.agent_ip, tags.source]
  split:                        # each flow is in one of these
    - where: {tags.version: {not: NetFlowV5}}
    - where: {tags.version: NetFlowV5}
      fields:
        rate: {first_of: rate, modulo: 16384}  # its top two bits are the mode of sampling
  sampling:
    rate: rate
    counters: [bytes, packets]
    exporter: exporter
    # defaults: {192.0.2.1: 1000}  # for routers that report their rate apart from their flows
  where:                        # other metrics, and sFlow's counters
    src: {not: null}
    bytes: {not: null}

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
