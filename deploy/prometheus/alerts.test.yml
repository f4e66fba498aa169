# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
tests:
  - name: a station that stops answering
    interval: 1m
    input_series:
      - series: 'up{job="farpoint", instance="box", station="east-works"}'
        values: 1x4 0x10
    alert_rule_test:
      - { eval_time: 6m, alertname: FarpointDown, exp_alerts: [] }
      - eval_time: 8m
        alertname: FarpointDown
        exp_alerts:
          - exp_labels: { instance: box, station: east-works, job: farpoint, severity: critical }
            exp_annotations:
              summary: "Farpoint at east-works is not running. The PLC is on its own setpoint."

  - name: a high alarm is passed on at once
    interval: 1m
    input_series:
      - series: 'farpoint_alarm_active{instance="box", station="east-works", code="link_lost", subject="link", priority="high"}'
        values: _x5 1x5
    alert_rule_test:
      - { eval_time: 4m, alertname: FarpointHighAlarm, exp_alerts: [] }
      - eval_time: 5m
        alertname: FarpointHighAlarm
        exp_alerts:
          - exp_labels: { instance: box, station: east-works, code: link_lost, subject: link, priority: high, severity: critical }
            exp_annotations:
              summary: "link_lost (link) at east-works. The console says what to do."

  - name: a medium alarm waits
    interval: 1m
    input_series:
      - series: 'farpoint_alarm_active{instance="box", station="east-works", code="flow_step", subject="east", priority="medium"}'
        values: 1x10
    alert_rule_test:
      - { eval_time: 3m, alertname: FarpointMediumAlarm, exp_alerts: [] }
      - eval_time: 6m
        alertname: FarpointMediumAlarm
        exp_alerts:
          - exp_labels: { instance: box, station: east-works, code: flow_step, subject: east, priority: medium, severity: warning }
            exp_annotations:
              summary: "flow_step (east) at east-works. The console says what to do."

  - name: fallback counts only while the link is up
    interval: 1m
    input_series:
      - series: 'farpoint_zone_mode{instance="box", station="east-works", zone="east", mode="fallback"}'
        values: 1x300
      - series: 'farpoint_plc_connected{instance="box", station="east-works"}'
        values: 0x149 1x150
    alert_rule_test:
      - { eval_time: 140m, alertname: FarpointLongFallback, exp_alerts: [] }
      - eval_time: 280m
        alertname: FarpointLongFallback
        exp_alerts:
          - exp_labels: { instance: box, station: east-works, zone: east, mode: fallback, severity: warning }
            exp_annotations:
              summary: "Zone east at east-works has held its fallback for two hours."

  - name: a tenth of the cycles is missed
    interval: 1m
    input_series:
      - series: 'farpoint_cycles_total{instance="box", station="east-works"}'
        values: 0+60x120
      - series: 'farpoint_missed_cycles_total{instance="box", station="east-works"}'
        values: 0x59 0+6x60
    alert_rule_test:
      - { eval_time: 65m, alertname: FarpointMissingCycles, exp_alerts: [] }
      - eval_time: 115m
        alertname: FarpointMissingCycles
        exp_alerts:
          - exp_labels: { instance: box, station: east-works, severity: warning }
            exp_annotations:
              summary: "east-works is skipping control cycles. Check the link's delay and the box's load."

  - name: a stage keeps failing
    interval: 1m
    input_series:
      - series: 'farpoint_stage_success{instance="box", station="east-works", stage="quality"}'
        values: 0x90
    alert_rule_test:
      - { eval_time: 50m, alertname: FarpointStageFailing, exp_alerts: [] }
      - eval_time: 61m
        alertname: FarpointStageFailing
        exp_alerts:
          - exp_labels: { instance: box, station: east-works, stage: quality, severity: warning }
            exp_annotations:
              summary: "The model's quality stage at east-works has been failing for an hour."

  - name: the worker keeps dying
    interval: 1m
    input_series:
      - series: 'farpoint_worker_restarts_total{instance="box", station="east-works"}'
        values: 0x29 1x29 2+1x10
    alert_rule_test:
      - { eval_time: 50m, alertname: FarpointWorkerRestarting, exp_alerts: [] }
      - eval_time: 66m
        alertname: FarpointWorkerRestarting
        exp_alerts:
          - exp_labels: { instance: box, station: east-works, severity: warning }
            exp_annotations:
              summary: "The model worker at east-works keeps being restarted. See the service's log."
