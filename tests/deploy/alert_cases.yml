rule_files: [../../deploy/monitoring/alerts.yml]
evaluation_interval: 15s
tests:
  - name: a short restart of risk wakes nobody, and a long one does
    interval: 15s
    input_series:
      - {series: 'buddyline_monitoring_down', values: 0x3 1 0x14 1x20}
    promql_expr_test:
      - expr: count by (severity) (ALERTS{alertname="MonitoringDown", alertstate="firing"})
        eval_time: 75s
        exp_samples: []
      - expr: count by (severity) (ALERTS{alertname="MonitoringDown", alertstate="firing"})
        eval_time: 6m
        exp_samples: [{labels: '{severity="page"}', value: 1}]
  - name: a vital service pages only when its last instance has gone
    interval: 15s
    input_series:
      - {series: 'up{job="buddyline", service="gateway", instance="a"}', values: 1x60}
      - {series: 'up{job="buddyline", service="conditioning", instance="a"}', values: 1x60}
      - {series: 'up{job="buddyline", service="respiration", instance="a"}', values: 1x60}
      - {series: 'up{job="buddyline", service="motion", instance="a"}', values: 1x60}
      - {series: 'up{job="buddyline", service="risk", instance="a"}', values: 1x60}
      - {series: 'up{job="buddyline", service="notifier", instance="a"}', values: 1x60}
      - {series: 'up{job="buddyline", service="console", instance="a"}', values: 1x60}
      - {series: 'up{job="buddyline", service="cardiac", instance="a"}', values: 1x4 0x55}
      - {series: 'up{job="buddyline", service="cardiac", instance="b"}', values: 1x20 stale}
    promql_expr_test:
      - expr: count by (severity) (ALERTS{alertname="VitalServiceDown", alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: count by (severity, service) (ALERTS{alertname="VitalServiceDown", alertstate="firing"})
        eval_time: 7m
        exp_samples: [{labels: '{severity="page", service="cardiac"}', value: 1}]
  - name: another service that has gone can wait
    interval: 15s
    input_series:
      - {series: 'up{job="buddyline", service="sleep", instance="a"}', values: 1x4 stale}
      - {series: 'up{job="buddyline", service="affect", instance="a"}', values: 1x60}
    promql_expr_test:
      - expr: count by (severity) (ALERTS{alertname="ServiceDown", alertstate="firing"})
        eval_time: 3m
        exp_samples: []
      - expr: count by (severity, service) (ALERTS{alertname="ServiceDown", alertstate="firing"})
        eval_time: 8m
        exp_samples: [{labels: '{severity="ticket", service="sleep"}', value: 1}]
  - name: frames are turned away
    interval: 15s
    input_series:
      - {series: 'buddyline_gateway_frames_total{status="stored"}', values: 0+100x20 2000x100}
      - {series: 'buddyline_gateway_frames_total{status="retry"}', values: 0+1x20 120+100x100}
      - {series: 'buddyline_gateway_frames_total{status="refused"}', values: 0+15x120}
    promql_expr_test:
      - expr: count by (severity) (ALERTS{alertname="FramesNotStored", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: count by (severity) (ALERTS{alertname="FramesNotStored", alertstate="firing"})
        eval_time: 8m
        exp_samples: [{labels: '{severity="page"}', value: 1}]
      - expr: count by (severity) (ALERTS{alertname="FramesRefused", alertstate="firing"})
        eval_time: 10m
        exp_samples: []
      - expr: count by (severity) (ALERTS{alertname="FramesRefused", alertstate="firing"})
        eval_time: 20m
        exp_samples: [{labels: '{severity="ticket"}', value: 1}]
  - name: late results page, unless they are only of sleep
    interval: 15s
    input_series:
      - {series: 'buddyline_latency_seconds_bucket{service="risk", le="10"}', values: 0+100x20 2000x40}
      - {series: 'buddyline_latency_seconds_bucket{service="risk", le="30"}', values: 0+100x60}
      - {series: 'buddyline_latency_seconds_bucket{service="risk", le="+Inf"}', values: 0+100x60}
      - {series: 'buddyline_latency_seconds_bucket{service="sleep", le="10"}', values: 0x60}
      - {series: 'buddyline_latency_seconds_bucket{service="sleep", le="30"}', values: 0+100x60}
      - {series: 'buddyline_latency_seconds_bucket{service="sleep", le="+Inf"}', values: 0+100x60}
    promql_expr_test:
      - expr: count by (severity) (ALERTS{alertname="ResultsLate", alertstate="firing"})
        eval_time: 5m
        exp_samples: []
      - expr: count by (severity, service) (ALERTS{alertname="ResultsLate", alertstate="firing"})
        eval_time: 10m
        exp_samples: [{labels: '{severity="page", service="risk"}', value: 1}]
  - name: a contact pages when nothing reaches it, not when a retry does
    interval: 15s
    input_series:
      - {series: 'buddyline_webhooks_total{contact="dead", outcome="failed"}', values: 0+1x40}
      - {series: 'buddyline_webhooks_total{contact="flaky", outcome="failed"}', values: 0+1x40}
      - {series: 'buddyline_webhooks_total{contact="flaky", outcome="delivered"}', values: 0+1x40}
    promql_expr_test:
      - expr: count by (severity, contact) (ALERTS{alertname="WebhooksFailing", alertstate="firing"})
        eval_time: 6m
        exp_samples: [{labels: '{severity="page", contact="dead"}', value: 1}]
  - name: a full disk and a lost Redis
    interval: 15s
    input_series:
      - {series: 'buddyline_recorder_failures_total{work="spool"}', values: 0+3x60}
      - {series: 'buddyline_snapshots_total{outcome="failed"}', values: 0+7x60}
    promql_expr_test:
      - expr: count by (severity) (ALERTS{alertname="SnapshotsFailing", alertstate="firing"})
        eval_time: 2m
        exp_samples: []
      - expr: count by (severity) (ALERTS{alertname="SnapshotsFailing", alertstate="firing"})
        eval_time: 7m
        exp_samples: [{labels: '{severity="ticket"}', value: 1}]
      - expr: count by (severity) (ALERTS{alertname="HistoryNotWritten", alertstate="firing"})
        eval_time: 7m
        exp_samples: []
      - expr: count by (severity) (ALERTS{alertname="HistoryNotWritten", alertstate="firing"})
        eval_time: 12m
        exp_samples: [{labels: '{severity="page"}', value: 1}]
  - name: one model fails
    interval: 15s
    input_series:
      - {series: 'buddyline_model_requests_total{model="beats", outcome="failed"}', values: 0+50x40}
      - {series: 'buddyline_model_requests_total{model="poses", outcome="failed"}', values: 0+1x40}
      - {series: 'buddyline_model_requests_total{model="poses", outcome="answered"}', values: 0+50x40}
    promql_expr_test:
      - expr: count by (severity, model) (ALERTS{alertname="ModelsFailing", alertstate="firing"})
        eval_time: 7m
        exp_samples: [{labels: '{severity="ticket", model="beats"}', value: 1}]
  - name: one dead letter
    interval: 15s
    input_series:
      - {series: 'buddyline_dead_letters_total{service="motion"}', values: 0x8 1x200}
    promql_expr_test:
      - expr: count by (severity) (ALERTS{alertname="DeadLetters", alertstate="firing"})
        eval_time: 1m
        exp_samples: []
      - expr: count by (severity, service) (ALERTS{alertname="DeadLetters", alertstate="firing"})
        eval_time: 5m
        exp_samples: [{labels: '{severity="ticket", service="motion"}', value: 1}]
      - expr: count by (severity) (ALERTS{alertname="DeadLetters", alertstate="firing"})
        eval_time: 40m
        exp_samples: []
  - name: lag that lasts
    interval: 15s
    input_series:
      - {series: 'buddyline_lag_messages{service="affect", lane="live"}', values: 20000x80}
      - {series: 'buddyline_lag_messages{service="risk", lane="live"}', values: 20000x20 0x60}
    promql_expr_test:
      - expr: count by (severity, service) (ALERTS{alertname="FallingBehind", alertstate="firing"})
        eval_time: 17m
        exp_samples: [{labels: '{severity="ticket", service="affect"}', value: 1}]
  - name: a rebalance is not a fault, and a stuck start is
    interval: 15s
    input_series:
      - {series: 'buddyline_ready{service="risk"}', values: 0x4 1x40}
      - {series: 'buddyline_ready{service="motion"}', values: 0x44}
    promql_expr_test:
      - expr: count by (severity, service) (ALERTS{alertname="NotReady", alertstate="firing"})
        eval_time: 6m
        exp_samples: [{labels: '{severity="ticket", service="motion"}', value: 1}]
