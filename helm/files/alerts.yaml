# Prometheus rules for a job named matsketch. The chart narrows them to its own release.
#
# increase() misses what a counter counted before its first scrape, and losses are often found right
# at a start. So a rule about a rare event has two more terms: the series is new and above 0, or it
# is above 0 in a process that has just started.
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

      - alert: MatsketchOutputStalled
        expr: max by (namespace, job, cause) (matsketch_output_stalled_seconds{job="matsketch"}) > 180
        labels: {severity: critical}
        annotations:
          summary: "Output has stalled for {{ $value | humanizeDuration }}: {{ $labels.cause }}."
          description: The merger's /readyz, page and log give the cause in full.

      - alert: MatsketchNoMerger
        # A merger that is not deployed, or that exits at every start, cannot report a stall.
        expr: |
          count by (namespace, job) (last_over_time(matsketch_assigned_partitions{job="matsketch"}[6m]))
            unless on (namespace, job) matsketch_merger_lag_records{job="matsketch"} >= 0
            unless on (namespace, job) matsketch_output_stalled_seconds{job="matsketch"} > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Workers run, but no merger has finished a round for ten minutes.
          description: Nothing is published. Start a merger, or read its last log line.

      - alert: MatsketchInputTopicMissing
        expr: max by (namespace, job, topic) (matsketch_input_topic_missing{job="matsketch"}) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The input topic {{ $labels.topic }} does not exist.
          description: Create it, or take it out of kafka.input_topics.

      - alert: MatsketchCatchingUp
        expr: max by (namespace, job) (avg_over_time(matsketch_catching_up{job="matsketch"}[5m])) > 0.5
        for: 10m
        labels: {severity: info}
        annotations:
          summary: Estimates are behind, and the backlog is shrinking.
          description: Nothing is lost while the input is retained. More workers would be quicker.

      - alert: MatsketchLagging
        # Seconds of reading, so that one threshold suits every rate. A stuck worker gives +Inf.
        # A backlog that shrinks is left to MatsketchCatchingUp.
        expr: |
          sum by (namespace, job, instance) (matsketch_lag_records{job="matsketch"})
            / sum by (namespace, job, instance) (rate(matsketch_records_total{job="matsketch"}[5m]))
            > 120
          unless sum by (namespace, job, instance) (deriv(matsketch_lag_records{job="matsketch"}[5m])) < 0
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
        expr: |
          increase(matsketch_lost_records_total{job="matsketch"}[15m]) > 0
          or (matsketch_lost_records_total{job="matsketch"} > 0
            unless last_over_time(matsketch_lost_records_total{job="matsketch"}[1d] offset 15m))
          or (matsketch_lost_records_total{job="matsketch"} > 0
            and on (namespace, job, instance) time() - process_start_time_seconds{job="matsketch"} < 900)
        labels: {severity: critical}
        annotations:
          summary: Kafka deleted records before {{ $labels.instance }} read them.
          description: Lengthen the input topic's retention, or add workers.

      - alert: MatsketchInputTruncated
        expr: |
          increase(matsketch_truncated_records_total{job="matsketch"}[15m]) > 0
          or (matsketch_truncated_records_total{job="matsketch"} > 0
            unless last_over_time(matsketch_truncated_records_total{job="matsketch"}[1d] offset 15m))
          or (matsketch_truncated_records_total{job="matsketch"} > 0
            and on (namespace, job, instance) time() - process_start_time_seconds{job="matsketch"} < 900)
        labels: {severity: critical}
        annotations:
          summary: Kafka lost records that {{ $labels.instance }} had already counted.
          description: >-
            An input log was cut, as after an unclean leader election. The log names the offsets.

      - alert: MatsketchStateRebuilt
        expr: |
          increase(matsketch_state_rebuilds_total{job="matsketch"}[15m]) > 0
          or (matsketch_state_rebuilds_total{job="matsketch"} > 0
            unless last_over_time(matsketch_state_rebuilds_total{job="matsketch"}[1d] offset 15m))
          or (matsketch_state_rebuilds_total{job="matsketch"} > 0
            and on (namespace, job, instance) time() - process_start_time_seconds{job="matsketch"} < 900)
        labels: {severity: warning}
        annotations:
          summary: The state topic lost state, so {{ $labels.instance }} reads input again.
          description: >-
            Check the state topic's replication factor, and that its cleanup.policy is compact.

      - alert: MatsketchStateReloaded
        expr: |
          increase(matsketch_state_reloads_total{job="matsketch"}[15m]) > 0
          or (matsketch_state_reloads_total{job="matsketch"} > 0
            unless last_over_time(matsketch_state_reloads_total{job="matsketch"}[1d] offset 15m))
          or (matsketch_state_reloads_total{job="matsketch"} > 0
            and on (namespace, job, instance) time() - process_start_time_seconds{job="matsketch"} < 900)
        labels: {severity: warning}
        annotations:
          summary: The state topic was cut or replaced, so the merger read it again.
          description: >-
            Check the state topic's replication factor, and look for unclean leader elections.

      - alert: MatsketchEventsPastRetention
        expr: |
          increase(matsketch_past_retention_events_total{job="matsketch"}[15m]) > 0
          or (matsketch_past_retention_events_total{job="matsketch"} > 0
            unless last_over_time(matsketch_past_retention_events_total{job="matsketch"}[1d] offset 15m))
          or (matsketch_past_retention_events_total{job="matsketch"} > 0
            and on (namespace, job, instance) time() - process_start_time_seconds{job="matsketch"} < 900)
        labels: {severity: warning}
        annotations:
          summary: Events came for windows that are past window.retain.
          description: >-
            Those windows can no longer be corrected. Raise window.retain, or find the late producer.

      - alert: MatsketchClockAhead
        expr: max by (namespace, job, topic) (max_over_time(matsketch_clock_ahead_seconds{job="matsketch"}[5m])) > 300
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Records in {{ $labels.topic }} are stamped {{ $value | humanizeDuration }} ahead of the others.
          description: A producer's clock is probably fast. Its events may count in the wrong windows.

      - alert: MatsketchResultsIncomplete
        # One loss marks a cumulative estimate, such as `over: all`, for good. So those fire this
        # only when they lose more, and the alert ends and can fire again.
        expr: |
          max by (namespace, job) (
            increase(matsketch_estimate_losses_total{job="matsketch"}[10m]) > 0
            or (matsketch_estimate_losses_total{job="matsketch"} > 0
              unless last_over_time(matsketch_estimate_losses_total{job="matsketch"}[1d] offset 10m))
            or (matsketch_estimate_losses_total{job="matsketch"} > 0
              and on (namespace, job, instance) time() - process_start_time_seconds{job="matsketch"} < 600)
            or (matsketch_estimate_complete{job="matsketch"} == 0
              unless on (namespace, job, estimate) matsketch_estimate_cumulative{job="matsketch"} == 1)
            or (increase(matsketch_incomplete_total{job="matsketch"}[10m]) > 0
              unless on (namespace, job) matsketch_estimate_cumulative{job="matsketch"} == 1)
          )
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Estimates are published with input missing.
          description: >-
            Events were dropped as late, records were lost, or an estimate was added in the middle
            of its window.

      - alert: MatsketchEstimateFailing
        expr: |
          increase(matsketch_estimate_failures_total{job="matsketch"}[10m]) > 0
          or (matsketch_estimate_failures_total{job="matsketch"} > 0
            unless last_over_time(matsketch_estimate_failures_total{job="matsketch"}[1d] offset 10m))
          or (matsketch_estimate_failures_total{job="matsketch"} > 0
            and on (namespace, job, instance) time() - process_start_time_seconds{job="matsketch"} < 600)
        labels: {severity: warning}
        annotations:
          summary: The estimate {{ $labels.estimate }} cannot be made.
          description: The merger's log names the cause.

      - alert: MatsketchIncident
        # Looking three minutes back keeps the alert firing while the merger restarts.
        expr: |
          max by (namespace, job, estimate, type, of, key) (
            max_over_time((
              matsketch_incidents_open{job="matsketch"} > 0
                unless on (namespace, job, instance, estimate) matsketch_incidents_old_data{job="matsketch"} == 1
            )[3m:15s])
          )
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.estimate }} has found a {{ $labels.type }}{{ with $labels.key }} at {{ . }}{{ end }}."
          description: >-
            The merger's page and log give its key, rate, protocol and ports. The key is also in
            this alert if http.metric_keys is true, unless the incident is of the whole matrix.

      - alert: MatsketchNotificationsFailing
        expr: increase(matsketch_notification_failures_total{job="matsketch"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The receiver {{ $labels.receiver }} is not being told of incidents.
          description: The merger's log names the cause.

      - alert: MatsketchAnomaly
        # The counter catches an alarm that came and went between two scrapes.
        expr: |
          max by (namespace, job, estimate) (
            matsketch_anomaly_alarm{job="matsketch"} == 1
            or increase(matsketch_anomaly_alarms_total{job="matsketch"}[5m]) > 0
            or (matsketch_anomaly_alarms_total{job="matsketch"} > 0
              unless last_over_time(matsketch_anomaly_alarms_total{job="matsketch"}[1d] offset 5m))
            or (matsketch_anomaly_alarms_total{job="matsketch"} > 0
              and on (namespace, job, instance) time() - process_start_time_seconds{job="matsketch"} < 300)
          )
        labels: {severity: info}
        annotations:
          summary: The matrix behind {{ $labels.estimate }} has left its normal shape.
          description: The merger's page and the output topic name the culprits.
