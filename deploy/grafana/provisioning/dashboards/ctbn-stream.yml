apiVersion: 1
providers:
  - name: ctbn-stream
    type: file
    options:
      path: /etc/grafana/dashboards
