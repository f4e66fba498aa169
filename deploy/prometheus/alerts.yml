# Farpoint's own alarm engine has applied its delays and left out the effects of a known cause, so most of these
# pass its alarms on. The others cover what a station cannot report of itself.
groups:
  - name: farpoint
    rules:
      - alert: FarpointDown
        expr: up{job="farpoint"} == 0 or farpoint_control_loop_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Farpoint at {{ $labels.station }} is not running. The PLC is on its own setpoint."

      - alert: FarpointHighAlarm
        expr: farpoint_alarm_active{priority="high"} == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.code }} ({{ $labels.subject }}) at {{ $labels.station }}. The console says what to do."

      - alert: FarpointMediumAlarm
        expr: farpoint_alarm_active{priority="medium"} == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.code }} ({{ $labels.subject }}) at {{ $labels.station }}. The console says what to do."

      - alert: FarpointLongFallback
        expr: farpoint_zone_mode{mode="fallback"} == 1 and on (instance) farpoint_plc_connected == 1
        for: 2h
        labels: { severity: warning }
        annotations:
          summary: "Zone {{ $labels.zone }} at {{ $labels.station }} has held its fallback for two hours."

      - alert: FarpointMissingCycles
        expr: rate(farpoint_missed_cycles_total[30m]) > 0.05 * rate(farpoint_cycles_total[30m])
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.station }} is skipping control cycles. Check the link's delay and the box's load."

      - alert: FarpointStageFailing
        expr: farpoint_stage_success == 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The model's {{ $labels.stage }} stage at {{ $labels.station }} has been failing for an hour."

      - alert: FarpointWorkerRestarting
        expr: increase(farpoint_worker_restarts_total[1h]) > 3
        labels: { severity: warning }
        annotations:
          summary: "The model worker at {{ $labels.station }} keeps being restarted. See the service's log."
