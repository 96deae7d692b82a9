# Least squares on an endless table: {"F1": 0.3, "F2": 1200, "F3": -4, "y": 17.2} is one row.
# Replace the field names with your own.
#
#   matsketch estimate -c THIS_FILE rows.csv        add --arrays DIR for x as a NumPy file
#   matsketch run -c THIS_FILE                      the same from Kafka

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [rows]
  output_topic: estimates
  group: matsketch              # also names the topics matsketch.state and matsketch.rejected

input:
  format: json                  # of the topic; files are recognised by their content
  # time: ts                    # for windows; by default, the Kafka record's time

window:
  size: all                     # one fit for all time; or 60s, 5m, 1h for a fit per window

matrices:
  # Each event is one whole new row of both matrices. Columns need no scaling.
  features:
    fields: [F1, F2, F3]
  target:
    fields: [y]                 # list several to fit them all at once
  # If targets arrive apart from their features, give both matrices the key that joins them,
  # and say which events are whose with `topics` or `where`:
  #   row: {field: id, type: label}
  #   topics: [outcomes]
  # An intercept then needs numbered rows ({field: id, type: index, size: 1000000}).

estimates:
  fit:
    kind: regression
    matrix: features
    target: target
    intercept: true             # its coefficient comes last
    epsilon: 0.01               # the residual is within 1% of the least possible
    delta: 0.05                 # the chance that this, or any one interval, fails
  # moments: {kind: product, matrix: features, with: target}
  # axes: {kind: low_rank, matrix: features, rank: 2}
