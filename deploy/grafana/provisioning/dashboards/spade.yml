apiVersion: 1
providers:
  - name: Spade
    type: file
    options:
      path: /etc/grafana/dashboards
