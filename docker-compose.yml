# `docker compose up`, then open http://127.0.0.1:8050. See docs/how-to/deployment.md.

x-odlasso: &odlasso
  image: odlasso:0.1.0
  # Built by the service topics, and never to be looked for in a registry.
  pull_policy: never
  init: true
  restart: unless-stopped

x-settings: &settings
  ODLASSO_BOOTSTRAP_SERVERS: kafka:19092

x-flink-properties: &flink-properties |
  jobmanager.rpc.address: jobmanager
  jobmanager.memory.process.size: 1g
  taskmanager.memory.process.size: 2g
  taskmanager.numberOfTaskSlots: 2

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://0.0.0.0:19092,HOST://0.0.0.0:9092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LOG_RETENTION_HOURS: "6"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      # One broker cannot hold three copies.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    ports:
      - 127.0.0.1:9092:9092
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 10s
      timeout: 20s
      retries: 12

  topics:
    <<: *odlasso
    # Only here, or Compose would build the one tag several times at once. All others wait for it.
    build: .
    restart: "no"
    command: [odlasso, topics, --partitions, "2"]
    environment: *settings
    depends_on:
      kafka: {condition: service_healthy}

  # Application mode: the JobManager runs the job, and resumes it from the volume at every start.
  jobmanager:
    <<: *odlasso
    command: [standalone-job, -pyclientexec, /opt/odlasso/venv/bin/python, -pym, job, run]
    environment:
      <<: *settings
      FLINK_PROPERTIES: *flink-properties
      ODLASSO_STATE_DIR: /state
      ODLASSO_PARALLELISM: "2"
      ODLASSO_WINDOW: "100"
      ODLASSO_CHECKPOINT_INTERVAL: "2"
      # In proportion to the TaskManager's memory.
      ODLASSO_MAX_MODEL_MB: "50"
    ports:
      - 127.0.0.1:8081:8081
    volumes:
      - state:/state
    depends_on:
      topics: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD-SHELL, "curl -fsS http://127.0.0.1:8081/jobs | grep -q RUNNING"]
      interval: 10s
      timeout: 5s
      retries: 12

  taskmanager:
    <<: *odlasso
    command: [taskmanager]
    environment:
      FLINK_PROPERTIES: *flink-properties
    volumes:
      - state:/state
    depends_on:
      jobmanager: {condition: service_started}
    healthcheck:
      test: [CMD-SHELL, "curl -fsS http://jobmanager:8081/taskmanagers | grep -q slotsNumber"]
      interval: 10s
      timeout: 5s
      retries: 12

  producer:
    <<: *odlasso
    command:
      [odlasso, simulate, --design, "2", --scattered, --rows, "0", --rate, "25",
       --model-key, plant-a, --model-key, plant-b]
    environment: *settings
    depends_on:
      topics: {condition: service_completed_successfully}

  dashboard:
    <<: *odlasso
    command: [odlasso, dashboard, --host, 0.0.0.0, --port, "8050", --allowed-host, localhost]
    environment: *settings
    ports:
      - 127.0.0.1:8050:8050
    depends_on:
      topics: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, curl, -fsS, "http://127.0.0.1:8050/health"]
      interval: 10s
      timeout: 5s
      retries: 6

volumes:
  kafka:
  state:
