# Cases that span days, and so are evaluated less often. Run with: promtool test rules alerts_days_test.yml
rule_files: [alerts.yml]
evaluation_interval: 30m

tests:
  - name: a stream that is often quiet, only after three days
    interval: 5m
    input_series:
      - {series: 'ctbn_events_total{instance="alerts:1"}', values: 0x20 1x20 2x20 3x20 4x20 5x900}
    alert_rule_test:
      - {alertname: CtbnNoEvents, eval_time: 2d, exp_alerts: []}
      - alertname: CtbnNoEvents
        eval_time: 82h
        exp_alerts:
          - exp_labels: {severity: warning, instance: "alerts:1"}
            exp_annotations:
              summary: ctbn-stream at alerts:1 gets no events
              description: It is blind, and can report no drift. Check the producers or the bridge.
              runbook: docs/runbook.md#ctbnnoevents
              runbook_url: http://alerts:1/runbook#ctbnnoevents
