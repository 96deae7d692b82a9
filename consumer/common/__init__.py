"""What every other part may use: errors, logs, times, metrics, and the types passed around."""
