# ClickHouse, the web UI and Grafana, published on loopback only. See docs/store.md.
#
#   SBISCOPE_PASSWORD         for the UI (any user name) and for Grafana (admin)
#   SBISCOPE_STORE_PASSWORD   for ClickHouse
#   SBISCOPE_RETENTION        such as 14d; without it, the store keeps its retention, at first forever
#   SBISCOPE_INTERFACE        what the profile "tap" captures on
name: sbiscope

x-sbiscope: &sbiscope
  build: .
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  depends_on:
    clickhouse: {condition: service_healthy}

services:
  clickhouse:
    image: clickhouse/clickhouse-server:26.7
    restart: unless-stopped
    # ClickHouse reads a from_env value as XML, where & and < are errors, so it gets the password's hash.
    entrypoint:
      - sh
      - -c
      - >-
        export GRAFANA_STORE_PASSWORD_SHA256="$$(printf %s "$$GRAFANA_STORE_PASSWORD" | sha256sum | cut -c 1-64)";
        exec "$$0" "$$@"
      - /entrypoint.sh
    environment:
      CLICKHOUSE_USER: sbiscope
      CLICKHOUSE_PASSWORD: &store-password ${SBISCOPE_STORE_PASSWORD:?choose a password for ClickHouse}
      GRAFANA_STORE_PASSWORD: &password ${SBISCOPE_PASSWORD:?choose a password for the UI and Grafana}
    ports: ["127.0.0.1:9000:9000", "127.0.0.1:8123:8123"]
    volumes:
      - clickhouse:/var/lib/clickhouse
      - ./deploy/grafana/clickhouse-user.xml:/etc/clickhouse-server/users.d/grafana.xml:ro
    ulimits:
      nofile: {soft: 262144, hard: 262144}
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8123/ping"]
      interval: 3s
      start_period: 1m

  sbiscope:
    <<: *sbiscope
    command: serve --listen :8080 ${SBISCOPE_RETENTION:+--retention ${SBISCOPE_RETENTION}}
    environment:
      SBISCOPE_STORE: clickhouse://sbiscope@clickhouse:9000/sbiscope
      SBISCOPE_STORE_PASSWORD: *store-password
      SBISCOPE_PASSWORD: *password
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8080/healthz"]
      interval: 10s
      start_period: 30s

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: *password
      GF_PLUGINS_PREINSTALL_SYNC: grafana-clickhouse-datasource@4.11.2
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/sbiscope.json
      GRAFANA_STORE_PASSWORD: *password
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - grafana:/var/lib/grafana
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on:
      sbiscope: {condition: service_healthy} # which creates the tables

  tap:
    <<: *sbiscope
    profiles: [tap]
    command: tap --interface ${SBISCOPE_INTERFACE:-any} --spool /spool --metrics 127.0.0.1:9464
    network_mode: host
    # Docker gives an added capability to root only.
    user: "0"
    cap_add: [NET_RAW]
    working_dir: /spool
    environment:
      SBISCOPE_STORE: clickhouse://sbiscope@127.0.0.1:9000/sbiscope
      SBISCOPE_STORE_PASSWORD: *store-password
    volumes: ["spool:/spool"]

volumes:
  clickhouse:
  grafana:
  spool:
