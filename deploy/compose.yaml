# A simulated array, the daemon, Prometheus and Grafana:  docker compose -f deploy/compose.yaml up --build
name: leadline

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  simulator:
    <<: *confined
    build: ..
    read_only: true
    command: >-
      leadline-sim --sink tcp://0.0.0.0:5550
      --fail 30% --start-block 600 --stop-block 4800 --every-blocks 6000
    healthcheck:
      disable: true

  daemon:
    <<: *confined
    build: ..
    read_only: true
    mem_limit: 1536m
    environment:
      LEADLINE_SOURCE: tcp://simulator:5550
      LEADLINE_SINK: tcp://0.0.0.0:5551
      LEADLINE_HTTP: 0.0.0.0:9550
      LEADLINE_LOG_JSON: "true"
    ports:
      - 127.0.0.1:5551:5551
      - 127.0.0.1:9550:9550

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports:
      - 127.0.0.1:9090:9090

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    environment:
      # Anyone on this machine may look, and there is no default password to forget about.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/leadline.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/leadline.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/leadline.json:ro
    ports:
      - 127.0.0.1:3000:3000

volumes:
  prometheus:
