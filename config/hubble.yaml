# Which namespace talks to which, from the flows that Cilium's Hubble exports as JSON. They have no
# byte counts, so each one adds 1.
#
#   hubble observe -o jsonpb | matsketch estimate -c THIS_FILE -

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [hubble]
  output_topic: estimates
  group: matsketch              # also names the topics matsketch.state and matsketch.rejected

input:
  time: time
  fields:                       # some outputs have no "flow" around the fields
    time: [flow.time, time]
    source: [flow.source, source]
    verdict: [flow.verdict, verdict]
    # Nodes, and addresses outside the cluster, have no namespace.
    src_namespace: {first_of: [flow.source.namespace, source.namespace], default: (none)}
    dst_namespace: {first_of: [flow.destination.namespace, destination.namespace], default: (none)}
  where:                        # not the reports of lost events or of the agent
    - source: {not: null}
    - verdict: {not: null}

window:
  size: 60s
  grace: 30s                    # how long a window waits for flows before it is final
  late: count                   # a flow that comes later still counts, and corrects its window
  empty: publish                # a window without flows is published, with zeros

matrices:
  traffic:
    row: src_namespace
    col: dst_namespace
    # where: {verdict: DROPPED}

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
