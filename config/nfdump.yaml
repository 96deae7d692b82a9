# Who talks to whom, from nfdump's JSON in a topic, or its JSON or CSV in a file. nfcapd has already
# multiplied the counters by the sampling rate.
#
#   nfdump -R /var/cache/nfdump -o json | matsketch estimate -c THIS_FILE -

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [flows]
  output_topic: estimates
  group: matsketch              # also names the topics matsketch.state and matsketch.rejected

input:
  time: end
  # timezone: Europe/Prague     # nfdump writes local times; or run it with TZ=UTC
  fields:                       # the names differ between outputs and releases
    end: [last, t_last, te, lastSeen, firstSeen]
    client: [src4_addr, src6_addr, sa, srcAddr]
    server: [dst4_addr, dst6_addr, da, dstAddr]
    client_port: [src_port, sp, srcPort]
    server_port: [dst_port, dp, dstPort]
    proto: [proto, pr]
  split:                        # one event for each direction
    - fields:
        src: client
        dst: server
        src_port: client_port
        dst_port: server_port
        bytes: [in_bytes, ibyt, bytes]
        packets: [in_packets, ipkt, packets]
    - fields:
        src: server
        dst: client
        src_port: server_port
        dst_port: client_port
        bytes: [out_bytes, obyt]
        packets: [out_packets, opkt]
  where:
    bytes: {not: [0, null]}     # a direction that sent nothing is left out
  ignore_lines:                 # the summary below its CSV
    - Summary.*|No match(ing|ed) flows
    - flows,bytes,packets,avg_bps,avg_pps,avg_bpp
    - '\d+(,\d+){5}'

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
