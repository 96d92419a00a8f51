global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [/etc/prometheus/alerts.yml]

alerting:
  alertmanagers:
    - static_configs: [{targets: ["alertmanager:9093"]}]

scrape_configs:
  - job_name: ctbn-stream
    static_configs:
      - targets: ["ctbn-stream:10420"]
        # Alerts and dashboards link to the status page at this address.
        labels: {instance: "localhost:10420"}
