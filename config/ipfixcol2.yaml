# Who talks to whom, from the JSON or JSON-Kafka output of CESNET's ipfixcol2. Leave its option
# splitBiflow off, or both directions count twice.

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [ipfix]
  output_topic: estimates
  group: matsketch              # also names the topics matsketch.state and matsketch.rejected

input:
  time: end
  fields:
    end: ["iana:flowEndMilliseconds", "iana:flowEndSeconds", "iana:flowEndMicroseconds",
          "iana:flowEndNanoseconds"]
    client: ["iana:sourceIPv4Address", "iana:sourceIPv6Address"]
    server: ["iana:destinationIPv4Address", "iana:destinationIPv6Address"]
    proto: iana:protocolIdentifier
    rate: {first_of: ["iana:samplingInterval", "iana:samplerRandomInterval"], unset: 0, default: 0}
  sampling:
    rate: rate
    counters: [bytes, packets]
    # For routers that report their rate apart from their flows. It needs detailedInfo.
    # exporter: ipfix:srcAddr
    # defaults: {192.0.2.1: 1000}
  split:                        # one event for each direction
    - fields:
        src: client
        dst: server
        src_port: iana:sourceTransportPort
        dst_port: iana:destinationTransportPort
        bytes: iana:octetDeltaCount
        packets: iana:packetDeltaCount
    - fields:
        src: server
        dst: client
        src_port: iana:destinationTransportPort
        dst_port: iana:sourceTransportPort
        bytes: iana@reverse:octetDeltaCount@reverse
        packets: iana@reverse:packetDeltaCount@reverse
  where:
    "@type": ipfix.entry        # not templates or options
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
