# Who talks to whom, from the flows that goflow2 writes to Kafka as JSON or protobuf:
#
#   goflow2 -transport=kafka -transport.kafka.brokers=localhost:9092 -transport.kafka.topic=flows
#   matsketch run -c THIS_FILE
#   matsketch tail -c THIS_FILE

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
  format: goflow2               # v1 and v2; fields have their v2 JSON names
  # Bytes and packets are multiplied by each flow's sampling rate.
  # default_sampling_rate: 1000 # for routers that report none
  # time: time_flow_end_ns      # by default the time of receipt, as routers' clocks are often wrong

window:
  size: 60s
  grace: 30s                    # how long a window waits for flows before it is final
  late: count                   # a flow that comes later still counts, and corrects its window
  empty: publish                # a window without flows is published, with zeros

matrices:
  traffic:
    # To group addresses, add prefix_v4: 24 and prefix_v6: 48, or groups: sites.csv (prefix,name).
    row: {field: src_addr, type: ip}
    col: {field: dst_addr, type: ip}
    value: bytes
    # where: {proto: TCP}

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
    # These add packet rates, protocols and ports. goflow2 writes the fields unless its mapping file
    # leaves them out. A flow that lacks one is rejected.
    # packets: packets
    # explain: [proto, src_port, dst_port]
  # networks: {kind: prefixes, matrix: traffic, of: cols}
  # hourly: {kind: top, matrix: traffic, of: rows, k: 10, over: 1h}

# Incidents are logged. To be paged, name a receiver here, or load the shipped Prometheus rules.
# notify:
#   - {type: alertmanager, url: "http://alertmanager:9093"}
#   - {type: slack, url_env: SLACK_WEBHOOK_URL}
# http: {metric_keys: true}     # lets the Prometheus alert name the key; /metrics then shows keys
