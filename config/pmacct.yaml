# Who talks to whom, from the JSON that pmacct's Kafka plugin writes. In nfacctd.conf:
#
#   plugins: kafka
#   aggregate: src_host, dst_host, sampling_rate
#   kafka_topic: flows
#   kafka_refresh_time: 60
#   kafka_history: 1m
#   kafka_history_roundoff: m
#   nfacctd_time_new: true          (the time of receipt, as routers' clocks are often wrong)
#   timestamps_since_epoch: true    (or set input.timezone below)
#
# Then: matsketch run -c THIS_FILE

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [flows]
  output_topic: estimates
  group: matsketch              # also names the topics matsketch.state and matsketch.rejected
  # client:                     # librdkafka's settings
  #   security.protocol: SASL_SSL
  #   sasl.mechanism: SCRAM-SHA-512
  #   sasl.username: matsketch  # the password goes in MATSKETCH_KAFKA__CLIENT__SASL_PASSWORD

input:
  format: pmacct
  # timezone: Europe/Prague     # the collector's, if it writes local times; by default UTC
  # Bytes and packets are multiplied by each flow's sampling rate.
  # default_sampling_rate: 1000 # for routers that report none
  # override_sampling_rate: 1   # if pmacct multiplies them already (nfacctd_renormalize)

window:
  size: 60s                     # a multiple of kafka_history
  grace: 90s                    # longer than kafka_refresh_time, as pmacct writes in bursts
  late: count                   # a flow that comes later still counts, and corrects its window
  empty: publish                # a window without flows is published, with zeros

matrices:
  traffic:
    # To group addresses, add prefix_v4: 24 and prefix_v6: 48, or groups: sites.csv (prefix,name).
    row: {field: ip_src, type: ip}
    col: {field: ip_dst, type: ip}
    value: bytes
    # where: {ip_proto: tcp}    # needs proto in aggregate

# Each estimate may set epsilon (smaller: closer bounds, more memory) and delta (the chance that
# a bound fails). `matsketch plan -c THIS_FILE` shows what they cost.
estimates:
  volume: {kind: totals, matrix: traffic}
  sources: {kind: top, matrix: traffic, of: rows, k: 10}
  destinations: {kind: top, matrix: traffic, of: cols, k: 10}
  pairs: {kind: top, matrix: traffic, of: entries, k: 10}
  source_count: {kind: distinct, matrix: traffic, of: rows}
  shape: {kind: low_rank, matrix: traffic, rank: 5}
  movers: {kind: change, matrix: traffic, of: rows, k: 10}
  scanners: {kind: top, matrix: traffic, of: rows, by: fan, k: 10}
  alarm: {kind: anomaly, matrix: traffic}
  attacks:
    kind: incidents
    matrix: traffic
    # These add packet rates, protocols and ports. First add proto, src_port and dst_port to
    # aggregate, because a flow that lacks one of the fields is rejected.
    # packets: packets
    # explain: [ip_proto, port_src, port_dst]
  # networks: {kind: prefixes, matrix: traffic, of: cols}
  # hourly: {kind: top, matrix: traffic, of: rows, k: 10, over: 1h}

# Incidents are logged. To be paged, name a receiver here, or load the shipped Prometheus rules.
# notify:
#   - {type: alertmanager, url: "http://alertmanager:9093"}
#   - {type: slack, url_env: SLACK_WEBHOOK_URL}
# http: {metric_keys: true}     # lets the Prometheus alert name the key; /metrics then shows keys
