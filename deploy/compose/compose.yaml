# Routers -> goflow2 -> Kafka -> matsketch -> Prometheus, on one machine, for trying things out.
# Only the collector's ports are open to the network; nothing here asks for a password.
name: matsketch

services:
  kafka:
    image: apache/kafka:4.2.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/kafka/9092"]
      interval: 3s
      retries: 40

  topic:
    image: apache/kafka:4.2.1
    entrypoint: /opt/kafka/bin/kafka-topics.sh
    command: >-
      --bootstrap-server kafka:9092 --create --if-not-exists --topic flows --partitions 4
      --config retention.ms=21600000
    depends_on:
      kafka: {condition: service_healthy}

  goflow2:
    image: netsampler/goflow2:v2.2.7
    restart: unless-stopped
    command:
      - -listen=netflow://:2055,sflow://:6343
      - -addr=:8080
      - -format=json
      - -transport=kafka
      - -transport.kafka.brokers=kafka:9092
      - -transport.kafka.topic=flows
      - -transport.kafka.flushfreq=1s
    ports:
      - 2055:2055/udp  # NetFlow and IPFIX
      - 6343:6343/udp  # sFlow
    depends_on:
      topic: {condition: service_completed_successfully}

  matsketch:
    build: ../..
    restart: unless-stopped
    command: [run, --config, /etc/matsketch/matsketch.yaml]
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    stop_grace_period: 60s
    volumes:
      - ./matsketch.yaml:/etc/matsketch/matsketch.yaml:ro
      - matsketch:/var/lib/matsketch
    ports:
      - 127.0.0.1:9464:9464
    depends_on:
      topic: {condition: service_completed_successfully}

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ../../helm/files/alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - prometheus:/prometheus
    ports:
      - 127.0.0.1:9090:9090

volumes:
  kafka:
  matsketch:
  prometheus:
