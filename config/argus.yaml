# Who talks to whom, from Argus's records as CSV. A file's header may name other columns, as in
# .binetflow files. Times need a date, so give ra the option -u, or set RA_TIME_FORMAT.
#
#   ra -r argus.out -n -u -c , \
#     -s stime dur proto saddr sport dir daddr dport state bytes sbytes dbytes > flows.csv
#   matsketch estimate -c THIS_FILE flows.csv

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [argus]
  output_topic: estimates
  group: matsketch              # also names the topics matsketch.state and matsketch.rejected

input:
  format: csv
  # For records without a header line:
  columns: [StartTime, Dur, Proto, SrcAddr, Sport, Dir, DstAddr, Dport, State, TotBytes, SrcBytes,
            DstBytes]
  time: StartTime
  # timezone: Europe/Prague     # without -u, ra writes local times
  # spread: {duration: Dur}     # share a long flow's bytes among its minutes
  fields:
    proto: Proto
    other_bytes: {first_of: TotBytes, minus: SrcBytes}
    other_packets: {first_of: TotPkts, minus: SrcPkts}
  split:                        # one event for each direction
    - fields:
        src: SrcAddr
        dst: DstAddr
        src_port: Sport
        dst_port: Dport
        bytes: [SrcBytes, TotBytes]
        packets: [SrcPkts, TotPkts]
    - fields:
        src: DstAddr
        dst: SrcAddr
        src_port: Dport
        dst_port: Sport
        bytes: [DstBytes, other_bytes]
        packets: [DstPkts, other_packets]
  where:
    proto: {not: man}           # Argus's reports about itself
    src: [0.0.0.0/0, "::/0"]    # flows that are not IP have MAC addresses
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
