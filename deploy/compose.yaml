# See docs/deployment.md. Both services share the host's network, so that Farpoint reaches the PLC as any
# program on the box does, and both listen on loopback alone until their configuration says otherwise.
name: farpoint

x-confined: &confined
  network_mode: host
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local
    options: { max-size: 10m, max-file: "3" }

services:
  farpoint:
    <<: *confined
    build: ..
    image: farpoint
    init: true
    stop_grace_period: 30s
    tmpfs: ["/tmp:size=512m,mode=1777"]
    volumes:
      # The whole folder, so that a network file that is replaced is seen. It holds station.toml.
      - ${FARPOINT_STATION:-/etc/farpoint}:/etc/farpoint:ro
      - data:/var/lib/farpoint

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=30d
      - --storage.tsdb.retention.size=1GB
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - metrics:/prometheus

volumes:
  data:
  metrics:
