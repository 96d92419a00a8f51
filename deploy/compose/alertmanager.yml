route:
  receiver: on-call
  group_by: [alertname, instance]
  # Drift stays fresh for window.recent, a day by default. This tells of it once.
  repeat_interval: 25h

receivers:
  # Add your pagerduty_configs, slack_configs or webhook_configs. Until then, alerts show only in
  # Alertmanager's own page.
  - name: on-call
