# `page` means that someone may be unwatched now, or that data is about to be lost. `ticket` can wait
# for the morning. The rules need the labels job="buddyline" and service="NAME" on each target.
groups:
  - name: page
    rules:
      - alert: MonitoringDown
        expr: max(buddyline_monitoring_down) == 1
        for: 30s
        labels: {severity: page}
        annotations:
          summary: The risk service is silent or far behind, so nobody is being watched.
          action: Watch everybody another way, and run `buddyline doctor`.
      - alert: VitalServiceDown
        expr: |
          label_replace(absent(up{job="buddyline", service="gateway"} == 1), "service", "gateway", "", "")
          or label_replace(absent(up{job="buddyline", service="conditioning"} == 1), "service", "conditioning", "", "")
          or label_replace(absent(up{job="buddyline", service="cardiac"} == 1), "service", "cardiac", "", "")
          or label_replace(absent(up{job="buddyline", service="respiration"} == 1), "service", "respiration", "", "")
          or label_replace(absent(up{job="buddyline", service="motion"} == 1), "service", "motion", "", "")
          or label_replace(absent(up{job="buddyline", service="risk"} == 1), "service", "risk", "", "")
          or label_replace(absent(up{job="buddyline", service="notifier"} == 1), "service", "notifier", "", "")
          or label_replace(absent(up{job="buddyline", service="console"} == 1), "service", "console", "", "")
        for: 1m
        labels: {severity: page}
        annotations:
          summary: No instance of {{ $labels.service }} is running.
          action: Read its log, and run `buddyline doctor`.
      - alert: FramesNotStored
        expr: |
          sum(rate(buddyline_gateway_frames_total{status="retry"}[1m]))
          > 0.1 * sum(rate(buddyline_gateway_frames_total[1m]))
        for: 1m
        labels: {severity: page}
        annotations:
          summary: Kafka is not taking frames, and devices are holding them.
          action: Look at Kafka and its disk.
      - alert: ResultsLate
        expr: |
          histogram_quantile(0.95, sum by (service, le) (
            rate(buddyline_latency_seconds_bucket{service=~"conditioning|cardiac|respiration|motion|risk"}[1m])
          )) > 10
        for: 2m
        labels: {severity: page}
        annotations:
          summary: Results of {{ $labels.service }} come over 10 s after their frames.
          action: Add instances of the first service that has lag.
      - alert: WebhooksFailing
        expr: |
          sum by (contact) (rate(buddyline_webhooks_total{outcome!="delivered"}[2m])) > 0
          unless sum by (contact) (rate(buddyline_webhooks_total{outcome="delivered"}[2m])) > 0
        for: 3m
        labels: {severity: page}
        annotations:
          summary: Alerts do not reach {{ $labels.contact }}.
          action: Reach them another way. The notifier's log has the cause.
      - alert: HistoryNotWritten
        expr: sum(rate(buddyline_recorder_failures_total{work="spool"}[2m])) > 0
        for: 10m
        labels: {severity: page}
        annotations:
          summary: The recorder cannot write. History is lost once Kafka's retention has passed.
          action: Free space on the history's disk.
  - name: ticket
    rules:
      - alert: ServiceDown
        expr: |
          max by (service) (max_over_time(up{job="buddyline", service=~"affect|sleep|anomaly|recorder|gateway-mqtt"}[1d]))
          unless on (service) up{job="buddyline"} == 1
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: No instance of {{ $labels.service }} is running.
          action: Read its log. It catches up from Kafka when it is back.
      - alert: NotReady
        expr: min by (service) (buddyline_ready) == 0
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: An instance of {{ $labels.service }} runs, and has not been ready for 5 minutes.
          action: Run `buddyline doctor`.
      - alert: SnapshotsFailing
        expr: sum(rate(buddyline_snapshots_total{outcome="failed"}[2m])) > 0
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: Redis is not taking snapshots. Stages go on, but one that restarts must wait for it.
          action: Look at Redis and its disk before you restart anything.
      - alert: ModelsFailing
        expr: |
          sum by (model) (rate(buddyline_model_requests_total{outcome="failed"}[2m]))
          > 0.1 * sum by (model) (rate(buddyline_model_requests_total[2m]))
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: The model {{ $labels.model }} does not answer, so results are degraded.
          action: Run `buddyline doctor`.
      - alert: DeadLetters
        expr: sum by (service) (increase(buddyline_dead_letters_total[30m])) > 0
        labels: {severity: ticket}
        annotations:
          summary: The {{ $labels.service }} service has set input aside.
          action: Run `buddyline dead-letters list`.
      - alert: FramesRefused
        expr: sum(rate(buddyline_gateway_frames_total{status="refused"}[5m])) > 0.1
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: A device keeps sending frames that the gateway refuses.
          action: Run `buddyline dead-letters list --service gateway`.
      - alert: FallingBehind
        expr: |
          sum by (service) (buddyline_lag_messages) > 10000
          or sum by (service) (buddyline_recorder_lag_messages) > 100000
        for: 15m
        labels: {severity: ticket}
        annotations:
          summary: The {{ $labels.service }} service has not caught up in 15 minutes.
          action: Add instances of it.
