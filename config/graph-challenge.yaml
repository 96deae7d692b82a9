# The nine traffic-matrix quantities of the Anonymized Network Sensing Graph Challenge, for each
# window. The matrix holds packets from each source to each destination.
#
#   matsketch estimate -c graph-challenge.yaml flows.csv
#   matsketch run -c graph-challenge.yaml

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [flows]
  output_topic: estimates

input:
  format: json            # files are recognised by their content
  time: ts

window: {size: 60s, grace: 30s}    # size: all gives one matrix for the whole capture

matrices:
  traffic:
    row: {field: src, type: ip}
    col: {field: dst, type: ip}
    value: packets        # leave this out if each event is one packet

# Raise k to see the runners-up. `floor` says how large a key that is not listed can be.
estimates:
  packets:             {kind: totals, matrix: traffic}
  sources:             {kind: distinct, matrix: traffic, of: rows}
  destinations:        {kind: distinct, matrix: traffic, of: cols}
  links:               {kind: distinct, matrix: traffic, of: entries}
  largest_source:      {kind: top, matrix: traffic, of: rows, k: 1}
  largest_destination: {kind: top, matrix: traffic, of: cols, k: 1}
  largest_link:        {kind: top, matrix: traffic, of: entries, k: 1}
  largest_fan_out:     {kind: top, matrix: traffic, of: rows, by: fan, k: 1}
  largest_fan_in:      {kind: top, matrix: traffic, of: cols, by: fan, k: 1}
