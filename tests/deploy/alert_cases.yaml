# For `promtool test rules`. Each alert has a series that must fire it and one that must not.
rule_files: [../../helm/files/alerts.yaml]
tests:
  - name: a process goes away for good, another only restarts
    interval: 1m
    input_series:
      - {series: 'up{job="matsketch", instance="a"}', values: 1 1 0x10}
      - {series: 'up{job="matsketch", instance="b"}', values: 1 1 0 0 1x8}
      - {series: 'up{job="other", instance="c"}', values: 0x12}
    promql_expr_test:
      - {eval_time: 6m, expr: &firing 'count without (alertstate) (ALERTS{alertstate="firing"})'}
      - eval_time: 8m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchDown", severity="critical", job="matsketch", instance="a"}'}

  - name: no process is known at all
    interval: 1m
    promql_expr_test:
      - eval_time: 6m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchDown", severity="critical", job="matsketch"}'}

  - name: lag is judged against the rate
    interval: 1m
    input_series:
      - &up {series: 'up{job="matsketch"}', values: 1x60}
      - {series: 'matsketch_lag_records{job="matsketch", instance="fast"}', values: 1000000x20}
      - {series: 'matsketch_records_total{job="matsketch", instance="fast"}', values: 0+6000000x20}
      - {series: 'matsketch_lag_records{job="matsketch", instance="slow"}', values: 20000x20}
      - {series: 'matsketch_records_total{job="matsketch", instance="slow"}', values: 0+6000x20}
      - {series: 'matsketch_lag_records{job="matsketch", instance="stuck"}', values: 50x20}
      - {series: 'matsketch_records_total{job="matsketch", instance="stuck"}', values: 7x20}
      - {series: 'matsketch_lag_records{job="matsketch", instance="idle"}', values: 0x20}
      - {series: 'matsketch_records_total{job="matsketch", instance="idle"}', values: 7x20}
    promql_expr_test:
      - {eval_time: 9m, expr: *firing}
      - eval_time: 16m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchLagging", severity="warning", job="matsketch", instance="slow"}'}
          - {value: 1, labels: '{alertname="MatsketchLagging", severity="warning", job="matsketch", instance="stuck"}'}

  - name: checkpoints stop, or keep failing
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_checkpoint_age_seconds{job="matsketch", instance="a"}', values: 0+60x20}
      - {series: 'matsketch_checkpoint_age_seconds{job="matsketch", instance="b"}', values: 4x20}
      - {series: 'matsketch_checkpoint_failures_total{job="matsketch", instance="a", target="disk"}', values: 0+12x20}
      - {series: 'matsketch_checkpoint_failures_total{job="matsketch", instance="b", target="disk"}', values: 0 0 1x18}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing}
      - eval_time: 13m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchCheckpointStale", severity="critical", job="matsketch", instance="a"}'}
          - {value: 1, labels: '{alertname="MatsketchCheckpointsFailing", severity="warning", job="matsketch", instance="a", target="disk"}'}

  - name: one reason rejects a tenth, another a thousandth
    interval: 1m
    input_series:
      - {series: 'matsketch_updates_total{job="matsketch"}', values: 0+899x20}
      - {series: 'matsketch_rejected_total{job="matsketch", reason="late"}', values: 0+100x20}
      - {series: 'matsketch_rejected_total{job="matsketch", reason="future"}', values: 0+1x20}
    alert_rule_test:
      - {eval_time: 9m, alertname: MatsketchRejectingInput}
      - eval_time: 15m
        alertname: MatsketchRejectingInput
        exp_alerts:
          - exp_labels: {severity: warning, job: matsketch, reason: late}
            exp_annotations:
              summary: 10% of events are rejected as late.
              description: The rejected topic holds each such record, with the cause in its headers.

  - name: records are lost, and results are incomplete for a while
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_lost_records_total{job="matsketch"}', values: 0x4 900x40}
      - {series: 'matsketch_incomplete_total{job="matsketch"}', values: 0x4 3x40}
      - {series: 'matsketch_estimate_complete{job="matsketch", estimate="a"}', values: 1x45}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - eval_time: 7m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchInputLost", severity="critical", job="matsketch"}'}
          - &incomplete {value: 1, labels: '{alertname="MatsketchResultsIncomplete", severity="warning", job="matsketch"}'}
      - {eval_time: 30m, expr: *firing}

  - name: an estimate stays incomplete while nothing is published
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_estimate_complete{job="matsketch", estimate="a"}', values: 0x30}
    promql_expr_test:
      - {eval_time: 30m, expr: *firing, exp_samples: [*incomplete]}

  - name: an estimate fails
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_estimate_failures_total{job="matsketch", estimate="a"}', values: 0 0 1x20}
      - {series: 'matsketch_estimate_failures_total{job="matsketch", estimate="b"}', values: 0x22}
    promql_expr_test:
      - eval_time: 3m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchEstimateFailing", severity="warning", job="matsketch", estimate="a"}'}

  - name: an anomaly lasts, another passes between scrapes
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_anomaly_alarm{job="matsketch", estimate="long"}', values: 0x2 1x20}
      - {series: 'matsketch_anomaly_alarms_total{job="matsketch", estimate="long"}', values: 0x2 1x20}
      - {series: 'matsketch_anomaly_alarm{job="matsketch", estimate="brief"}', values: 0x23}
      - {series: 'matsketch_anomaly_alarms_total{job="matsketch", estimate="brief"}', values: 0x2 1x20}
    promql_expr_test:
      - {eval_time: 2m, expr: *firing}
      - eval_time: 4m
        expr: *firing
        exp_samples:
          - &long {value: 1, labels: '{alertname="MatsketchAnomaly", severity="info", job="matsketch", estimate="long"}'}
          - {value: 1, labels: '{alertname="MatsketchAnomaly", severity="info", job="matsketch", estimate="brief"}'}
      - {eval_time: 15m, expr: *firing, exp_samples: [*long]}

  - name: incidents page with and without a key, across a restart, but not for old data
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_incidents_open{job="matsketch", estimate="a", type="flood"}', values: 0x20}
      - {series: 'matsketch_incidents_open{job="matsketch", estimate="a", type="flood", of="cols", key="10.0.0.0/22"}', values: _x2 1 1 stale _ 1 1 stale}
      - {series: 'matsketch_incidents_open{job="matsketch", estimate="b", type="scan"}', values: 0 0 2x5 0x12}
      - {series: 'matsketch_incidents_open{job="matsketch", estimate="replayed", type="scan"}', values: 1x3 0x16}
      - {series: 'matsketch_incidents_old_data{job="matsketch", estimate="replayed"}', values: 1x3 0x16}
    promql_expr_test:
      - {eval_time: 1m, expr: *firing}
      - {eval_time: 12m, expr: *firing}
    alert_rule_test:
      - eval_time: 5m
        alertname: MatsketchIncident
        exp_alerts:
          - exp_labels: {severity: critical, job: matsketch, estimate: a, type: flood, of: cols, key: 10.0.0.0/22}
            exp_annotations:
              summary: a has found a flood at 10.0.0.0/22.
              description: &incident >-
                The merger's page and log give its key, rate, protocol and ports. The key is also in
                this alert if http.metric_keys is true, unless the incident is of the whole matrix.
          - exp_labels: {severity: critical, job: matsketch, estimate: b, type: scan}
            exp_annotations: {summary: b has found a scan., description: *incident}

  - name: one receiver is dead, and another fails once
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_notification_failures_total{job="matsketch", receiver="slack"}', values: 0+1x20}
      - {series: 'matsketch_notification_failures_total{job="matsketch", receiver="webhook"}', values: 0 0 1x18}
    promql_expr_test:
      - {eval_time: 5m, expr: *firing}
      - eval_time: 13m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchNotificationsFailing", severity="warning", job="matsketch", receiver="slack"}'}

  - name: output stalls, and another cause passes in time
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_output_stalled_seconds{job="matsketch", cause="no_worker"}', values: 0 0 90+60x5 0x10}
      - {series: 'matsketch_output_stalled_seconds{job="matsketch", cause="merger_failing"}', values: 0 70 130 0x15}
    promql_expr_test:
      - {eval_time: 3m, expr: *firing}
      - eval_time: 4m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchOutputStalled", severity="critical", job="matsketch", cause="no_worker"}'}
      - {eval_time: 9m, expr: *firing}

  - name: the merger goes away, and workers stay
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_assigned_partitions{job="matsketch"}', values: 4x40}
      - {series: 'matsketch_merger_lag_records{job="matsketch"}', values: 0x14 stale}
    promql_expr_test:
      - {eval_time: 24m, expr: *firing}
      - eval_time: 26m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchNoMerger", severity="critical", job="matsketch"}'}

  - name: a merger that reports its own stall is not also missing
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_assigned_partitions{job="matsketch"}', values: 4x40}
      - {series: 'matsketch_merger_lag_records{job="matsketch"}', values: NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN}
      - {series: 'matsketch_output_stalled_seconds{job="matsketch", cause="merger_stuck"}', values: 61+60x20}
    promql_expr_test:
      - eval_time: 15m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchOutputStalled", severity="critical", job="matsketch", cause="merger_stuck"}'}

  - name: one input topic of two is missing
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_input_topic_missing{job="matsketch", topic="a"}', values: 1x20}
      - {series: 'matsketch_input_topic_missing{job="matsketch", topic="b"}', values: 1 1 0x18}
    promql_expr_test:
      - {eval_time: 9m, expr: *firing}
      - eval_time: 11m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchInputTopicMissing", severity="warning", job="matsketch", topic="a"}'}

  - name: a backlog that shrinks is only catching up
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_lag_records{job="matsketch"}', values: 900000-20000x30}
      - {series: 'matsketch_records_total{job="matsketch"}', values: 0+30000x30}
      - {series: 'matsketch_catching_up{job="matsketch"}', values: 1x30}
    promql_expr_test:
      - {eval_time: 9m, expr: *firing}
      - eval_time: 20m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchCatchingUp", severity="info", job="matsketch"}'}

  - name: counters are above 0 at their first scrape
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_lost_records_total{job="matsketch"}', values: _x5 2x50}
      - {series: 'matsketch_truncated_records_total{job="matsketch"}', values: _x5 2x50}
      - {series: 'matsketch_state_rebuilds_total{job="matsketch"}', values: _x5 2x50}
      - {series: 'matsketch_state_reloads_total{job="matsketch"}', values: _x5 2x50}
      - {series: 'matsketch_past_retention_events_total{job="matsketch"}', values: _x5 2x50}
      - {series: 'matsketch_estimate_failures_total{job="matsketch", estimate="a"}', values: _x5 2x50}
      - {series: 'matsketch_estimate_losses_total{job="matsketch", estimate="a"}', values: _x5 2x50}
      - {series: 'matsketch_anomaly_alarms_total{job="matsketch", estimate="a"}', values: _x5 2x50}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing}
      - eval_time: 8m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchInputLost", severity="critical", job="matsketch"}'}
          - {value: 1, labels: '{alertname="MatsketchInputTruncated", severity="critical", job="matsketch"}'}
          - {value: 1, labels: '{alertname="MatsketchStateRebuilt", severity="warning", job="matsketch"}'}
          - {value: 1, labels: '{alertname="MatsketchStateReloaded", severity="warning", job="matsketch"}'}
          - {value: 1, labels: '{alertname="MatsketchEventsPastRetention", severity="warning", job="matsketch"}'}
          - {value: 1, labels: '{alertname="MatsketchResultsIncomplete", severity="warning", job="matsketch"}'}
          - {value: 1, labels: '{alertname="MatsketchEstimateFailing", severity="warning", job="matsketch", estimate="a"}'}
          - {value: 1, labels: '{alertname="MatsketchAnomaly", severity="info", job="matsketch", estimate="a"}'}
      - {eval_time: 25m, expr: *firing}

  - name: a restarted worker loses as much as before, and a gap in scrapes is no loss
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_lost_records_total{job="matsketch", instance="restarted"}', values: 7x60}
      - {series: 'process_start_time_seconds{job="matsketch", instance="restarted"}', values: 0x29 1800x30}
      - {series: 'matsketch_lost_records_total{job="matsketch", instance="unscraped"}', values: 7x9 _x15 7x35}
      - {series: 'process_start_time_seconds{job="matsketch", instance="unscraped"}', values: 0x9 _x15 0x35}
    promql_expr_test:
      - {eval_time: 29m, expr: *firing}
      - eval_time: 32m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchInputLost", severity="critical", job="matsketch", instance="restarted"}'}
      - {eval_time: 50m, expr: *firing}

  - name: an estimate over all time stays incomplete, and later loses more
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_estimate_cumulative{job="matsketch", estimate="ever"}', values: 1x60}
      - {series: 'matsketch_estimate_complete{job="matsketch", estimate="ever"}', values: 1x4 0x55}
      - {series: 'matsketch_incomplete_total{job="matsketch"}', values: 0x4 12+12x55}
      - {series: 'matsketch_estimate_losses_total{job="matsketch", estimate="ever"}', values: 0x4 1x29 2x25}
    promql_expr_test:
      - eval_time: 8m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchResultsIncomplete", severity="warning", job="matsketch"}'}
      - {eval_time: 30m, expr: *firing}
      - eval_time: 38m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchResultsIncomplete", severity="warning", job="matsketch"}'}

  - name: one producer's clock is fast, and another's jumps once
    interval: 1m
    input_series:
      - *up
      - {series: 'matsketch_clock_ahead_seconds{job="matsketch", topic="a"}', values: 1200x30}
      - {series: 'matsketch_clock_ahead_seconds{job="matsketch", topic="b"}', values: 0 1200 0x28}
    promql_expr_test:
      - {eval_time: 14m, expr: *firing}
      - eval_time: 16m
        expr: *firing
        exp_samples:
          - {value: 1, labels: '{alertname="MatsketchClockAhead", severity="warning", job="matsketch", topic="a"}'}
