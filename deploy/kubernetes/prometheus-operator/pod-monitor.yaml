apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: spade
spec:
  # Makes the job "spade", as the alert rules expect.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {app.kubernetes.io/name: spade}
  podMetricsEndpoints:
    - {port: metrics, path: /metrics, interval: 15s}
