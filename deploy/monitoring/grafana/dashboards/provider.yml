apiVersion: 1
providers:
  - {name: buddyline, type: file, options: {path: /etc/monitoring/grafana/dashboards}}
