global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: farpoint
    # Beyond loopback a station needs TLS and a viewer's token:
    # scheme: https
    # authorization: { credentials_file: /etc/prometheus/farpoint.token }
    static_configs:
      - targets: ["127.0.0.1:8080"]
        labels: { station: local }
