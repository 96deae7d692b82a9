# Prometheus rules for a job named matsketch. The chart narrows them to its own release.
groups:
  - name: matsketch
    rules:
      - alert: MatsketchDown
        expr: up{job="matsketch"} == 0 or absent(up{job="matsketch"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A matsketch process cannot be scraped.
          description: Its last log line names the cause if it has exited.

      - alert: MatsketchLagging
        # Seconds of reading, so that one threshold suits every rate. A stuck worker gives +Inf.
        expr: |
          sum by (namespace, job, instance) (matsketch_lag_records{job="matsketch"})
            / sum by (namespace, job, instance) (rate(matsketch_records_total{job="matsketch"}[5m]))
            > 120
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has over two minutes of input left to read."
          description: Estimates are late. Add workers, and partitions if each has only one.

      - alert: MatsketchCheckpointStale
        expr: matsketch_checkpoint_age_seconds{job="matsketch"} > 300
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has shipped no checkpoint for five minutes."
          description: >-
            Estimates stand still until it does. Check the brokers, and the permission to write
            to the state topic.

      - alert: MatsketchCheckpointsFailing
        expr: increase(matsketch_checkpoint_failures_total{job="matsketch"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write checkpoints to {{ $labels.target }}."
          description: The log names the cause, such as a full volume.

      - alert: MatsketchRejectingInput
        expr: |
          sum by (namespace, job, reason) (rate(matsketch_rejected_total{job="matsketch"}[5m]))
            / on (namespace, job) group_left ()
          (
            sum by (namespace, job) (rate(matsketch_rejected_total{job="matsketch"}[5m]))
              + sum by (namespace, job) (rate(matsketch_updates_total{job="matsketch"}[5m]))
          ) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of events are rejected as {{ $labels.reason }}."
          description: The rejected topic holds each such record, with the cause in its headers.

      - alert: MatsketchInputLost
        expr: increase(matsketch_lost_records_total{job="matsketch"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: Kafka deleted records before {{ $labels.instance }} read them.
          description: Lengthen the input topic's retention, or add workers.

      - alert: MatsketchResultsIncomplete
        expr: |
          max by (namespace, job) (
            increase(matsketch_incomplete_total{job="matsketch"}[10m]) > 0
              or matsketch_estimate_complete{job="matsketch"} == 0
          )
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Estimates are published with input missing.
          description: Records were lost, or an estimate was added in the middle of its window.

      - alert: MatsketchEstimateFailing
        expr: increase(matsketch_estimate_failures_total{job="matsketch"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The estimate {{ $labels.estimate }} cannot be made.
          description: The merger's log names the cause.

      - alert: MatsketchAnomaly
        # The counter catches an alarm that came and went between two scrapes.
        expr: |
          max by (namespace, job, estimate) (
            matsketch_anomaly_alarm{job="matsketch"} == 1
              or increase(matsketch_anomaly_alarms_total{job="matsketch"}[5m]) > 0
          )
        labels: {severity: warning}
        annotations:
          summary: The matrix behind {{ $labels.estimate }} has left its normal shape.
          description: The merger's page and the output topic name the culprits.
