# docker compose --profile demo up --build; docs/deployment.md has the rest.
name: spade

x-spade: &spade
  # No image name, so each service's build has a tag of its own and none is pulled.
  build: .
  env_file:
    - path: .env
      required: false
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  kafka:
    image: apache/kafka:4.1.0
    hostname: kafka
    environment:
      CLUSTER_ID: c3BhZGUtY29tcG9zZS0wMQ
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: NETWORK://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: NETWORK://kafka:19092,HOST://127.0.0.1:${KAFKA_HOST_PORT:-9092}
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: NETWORK:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: NETWORK
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      # Groups and transactions wait for three brokers otherwise.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      # Fifty partitions of each only slow the first start.
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "1"
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: "1"
    ports:
      - 127.0.0.1:${KAFKA_HOST_PORT:-9092}:9092
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 20s
      timeout: 20s
      start_period: 90s
    stop_grace_period: 30s
    restart: unless-stopped

  spade:
    <<: *spade
    command: [serve]
    environment:
      SPADE_BROKERS: kafka:19092
      SPADE_HTTP: 0.0.0.0:9464
    ports:
      - 127.0.0.1:${METRICS_HOST_PORT:-9464}:9464
    volumes:
      - state:/var/lib/spade
    mem_limit: ${MEMORY_LIMIT:-2g}
    # Above --hand-over-timeout, so that the last snapshot is written.
    stop_grace_period: 60s
    depends_on:
      kafka: {condition: service_healthy}
      schema-registry: {condition: service_healthy, required: false}

  prometheus:
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
    ports:
      - 127.0.0.1:${PROMETHEUS_HOST_PORT:-9090}:9090
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
      timeout: 5s
      start_period: 30s
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.2.0
    environment:
      # There is no account, so no password: whoever reaches the port may look, and nobody may edit.
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fraud.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    ports:
      - 127.0.0.1:${GRAFANA_HOST_PORT:-3000}:3000
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      timeout: 5s
      start_period: 60s
    depends_on:
      prometheus: {condition: service_healthy}
    restart: unless-stopped

  traffic:
    <<: *spade
    profiles: [demo]
    command: [simulate, --send, --duration, "off", --rings, "120", --ring-length, 2m]
    environment:
      SPADE_BROKERS: kafka:19092
    healthcheck:
      disable: true
    # Simulated traffic must not come back by itself after a reboot.
    restart: on-failure
    depends_on:
      spade: {condition: service_healthy}

  console:
    <<: *spade
    profiles: [console]
    command: [console]
    environment:
      SPADE_BROKERS: kafka:19092
      SPADE_LISTEN: 0.0.0.0:9465
    ports:
      - 127.0.0.1:${CONSOLE_HOST_PORT:-9465}:9465
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - >-
          import http.client as h; c = h.HTTPConnection('127.0.0.1:9465');
          c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)
    depends_on:
      spade: {condition: service_healthy}

  schema-registry:
    image: confluentinc/cp-schema-registry:8.0.0
    profiles: [registry]
    environment:
      SCHEMA_REGISTRY_HOST_NAME: schema-registry
      SCHEMA_REGISTRY_LISTENERS: http://0.0.0.0:8081
      SCHEMA_REGISTRY_KAFKASTORE_BOOTSTRAP_SERVERS: PLAINTEXT://kafka:19092
      SCHEMA_REGISTRY_KAFKASTORE_TOPIC_REPLICATION_FACTOR: "1"
    ports:
      - 127.0.0.1:${REGISTRY_HOST_PORT:-8081}:8081
    healthcheck:
      # The image's own scripts need bash, whereas curl is not in every release.
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/127.0.0.1/8081"]
      interval: 10s
      timeout: 5s
      start_period: 90s
    depends_on:
      kafka: {condition: service_healthy}
    restart: unless-stopped

volumes:
  kafka:
  state:
  prometheus:
