# Any matrix, given as updates: {"row": 3, "col": 17, "value": -2.5} adds -2.5 to entry (3, 17).
#
#   matsketch estimate -c THIS_FILE updates.csv     also JSON Lines, Matrix Market, edge lists
#   matsketch run -c THIS_FILE                      the same from Kafka

kafka:
  bootstrap_servers: localhost:9092
  input_topics: [updates]
  output_topic: estimates
  group: matsketch              # also names the topics matsketch.state and matsketch.rejected

input:
  format: json                  # of the topic; files are recognised by their content
  # time: ts                    # for windows; by default, the Kafka record's time

window:
  size: all                     # one matrix for all time; or 60s, 5m, 1h

matrices:
  a:
    # A label is any text or whole number. For the factors U and V (--arrays), number the rows
    # and columns from 0 and give each axis a size: {field: row, type: index, size: 10000}.
    row: {field: row, type: label}
    col: {field: col, type: label}
    value: value                # without this line, each event adds 1

# Each estimate may set epsilon (smaller: closer bounds, more memory) and delta (the chance that
# a bound fails). `matsketch plan -c THIS_FILE` shows what they cost.
estimates:
  sum: {kind: totals, matrix: a}
  norm: {kind: norm, matrix: a}
  rows: {kind: distinct, matrix: a, of: rows}
  largest: {kind: top, matrix: a, of: entries, k: 10}
  shape: {kind: low_rank, matrix: a, rank: 5}
