# For the Compose stack. Docker's DNS gives one address for each instance of a service.
global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: buddyline
    dns_sd_configs:
      - type: A
        port: 9400
        refresh_interval: 15s
        names:
          - gateway
          - gateway-mqtt
          - conditioning
          - cardiac
          - respiration
          - motion
          - affect
          - sleep
          - anomaly
          - risk
          - notifier
          - recorder
          - console
    relabel_configs:
      - {source_labels: [__meta_dns_name], target_label: service}
