# Kafka, the daemon, Prometheus, Alertmanager and Grafana on one machine. See docs/deploy.md.
name: ctbn-stream

x-ctbn-stream: &ctbn-stream
  build: {context: ../.., dockerfile: deploy/Dockerfile}
  configs: [{source: settings, target: /etc/ctbn-stream/config.yaml}]
  depends_on: [kafka]
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  restart: unless-stopped
  stop_grace_period: 60s

services:
  kafka:
    image: apache/kafka:4.1.1
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://localhost:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    restart: unless-stopped

  ctbn-stream:
    <<: *ctbn-stream
    command:
      - run
      - --config=/etc/ctbn-stream/config.yaml
      - --set=kafka.bootstrap_servers=kafka:19092
      - --set=http.listen=0.0.0.0:10420
    ports: ["127.0.0.1:10420:10420"]
    volumes: ["daemon:/var/lib/ctbn-stream"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:10420/-/healthy')"]
      start_period: 60s

  # Reads the Prometheus that you already have. It starts with --profile bridge.
  bridge:
    <<: *ctbn-stream
    profiles: [bridge]
    command:
      - bridge
      - prometheus
      - --config=/etc/ctbn-stream/config.yaml
      - --set=kafka.bootstrap_servers=kafka:19092
      - --set=bridge.prometheus.listen=0.0.0.0:10422
      - --set=bridge.prometheus.url=${PROMETHEUS_URL:-http://host.docker.internal:9090}
    extra_hosts: ["host.docker.internal:host-gateway"]
    volumes: ["bridge:/var/lib/ctbn-stream"]

  # These three are off their usual ports, which your own may have.
  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:19090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    restart: unless-stopped

  alertmanager:
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:19093:9093"]
    volumes:
      - ./alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.6.3
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/dependencies.json
    ports: ["127.0.0.1:13000:3000"]
    volumes:
      - ../grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ../grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    restart: unless-stopped

configs:
  settings:
    file: ${CTBN_CONFIG:-../../config/default.yaml}

volumes: {kafka: {}, daemon: {}, bridge: {}, prometheus: {}, alertmanager: {}, grafana: {}}
