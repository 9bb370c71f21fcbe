# The whole platform on one host. docs/operations.md explains it.
#   docker compose up --detach --wait
#   docker compose exec console buddyline user add NAME --role administrator
name: buddyline

x-container: &container
  user: "1000:1000"
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-probe-times: &probe-times
  interval: 15s
  timeout: 5s
  retries: 4
  start_period: 3m

# Taken from the shell or from `.env`. Empty means the default.
x-settings: &settings
  BUDDYLINE_MODELS: models:8500
  BUDDYLINE_BATCH_MS: ${BUDDYLINE_BATCH_MS:-}
  BUDDYLINE_CONTACTS: ${BUDDYLINE_CONTACTS:-}
  BUDDYLINE_HISTORY_DAYS: ${BUDDYLINE_HISTORY_DAYS:-}
  BUDDYLINE_HISTORY_SEAL_S: ${BUDDYLINE_HISTORY_SEAL_S:-}
  BUDDYLINE_LOG_LEVEL: ${BUDDYLINE_LOG_LEVEL:-}
  BUDDYLINE_PARTITIONS: ${BUDDYLINE_PARTITIONS:-}
  BUDDYLINE_PHONE_URL: ${BUDDYLINE_PHONE_URL:-}
  BUDDYLINE_PUBLIC_URL: ${BUDDYLINE_PUBLIC_URL:-}
  BUDDYLINE_RETENTION_HOURS: ${BUDDYLINE_RETENTION_HOURS:-}
  BUDDYLINE_RULES: ${BUDDYLINE_RULES:-}
  BUDDYLINE_SNAPSHOT_S: ${BUDDYLINE_SNAPSHOT_S:-}
  BUDDYLINE_TIME_ZONE: ${BUDDYLINE_TIME_ZONE:-}
  BUDDYLINE_MAP_TILES: ${BUDDYLINE_MAP_TILES:-}
  BUDDYLINE_MAP_CREDIT: ${BUDDYLINE_MAP_CREDIT:-}
  BUDDYLINE_MAP_LINK: ${BUDDYLINE_MAP_LINK:-}
  BUDDYLINE_TLS_CA_FILE: ${BUDDYLINE_TLS_CA_FILE:-}
  BUDDYLINE_TLS_CERT_FILE: ${BUDDYLINE_TLS_CERT_FILE:-}
  BUDDYLINE_TLS_KEY_FILE: ${BUDDYLINE_TLS_KEY_FILE:-}
  BUDDYLINE_GATEWAY: ${BUDDYLINE_GATEWAY:-gateway:7400}

x-config: &config ./deploy/config:/etc/buddyline:ro

x-buddyline: &buddyline
  <<: *container
  image: buddyline:0.1.0
  pull_policy: never
  environment: *settings
  volumes: [home:/srv/buddyline:ro, *config]

x-ready: &ready
  <<: *probe-times
  test:
    - CMD
    - python
    - -Sc
    - import urllib.request as web; web.urlopen("http://127.0.0.1:9400/readyz", timeout=4)

x-service: &service
  <<: *buddyline
  healthcheck: *ready
  depends_on:
    kafka: {condition: service_healthy}
    redis: {condition: service_healthy}

x-after-setup: &after-setup
  setup: {condition: service_completed_successfully}

services:
  # Builds the image, generates the secrets and writes the servers' configuration.
  setup:
    <<: *buddyline
    build: {context: ., dockerfile: deploy/Dockerfile}
    restart: "no"
    command:
      - python
      - -m
      - buddyline.stack.containers.setup
      - /srv/
      - --kafka=kafka:9092
      - --controller-port=9093
      - --readers=${PUBLIC_HOST:-127.0.0.1}:9094
      - --redis=redis:6379
      - --mqtt=mosquitto:1883
      - --mqtt-files=/etc/mqtt
    volumes:
      - home:/srv/buddyline
      - grafana:/srv/grafana
      - kafka:/srv/kafka
      - mosquitto:/srv/mosquitto
      - prometheus:/srv/prometheus
      - redis:/srv/redis
      - serving:/srv/serving
      - ./gateway/mosquitto:/etc/mqtt:ro
      - *config

  kafka-format:
    <<: *container
    image: &kafka apache/kafka:4.2.1
    restart: "no"
    entrypoint: &java
      - java
      - -Xmx1g
      - -Dlog4j2.configurationFile=/srv/kafka/log4j2.properties
      - -cp
      - /opt/kafka/libs/*
    command:
      - kafka.tools.StorageTool
      - format
      - --cluster-id=YnVkZHlsaW5lLWthZmthMQ
      - --config=/srv/kafka/server.properties
      - --ignore-formatted
    volumes: [kafka:/srv/kafka]
    depends_on: *after-setup

  kafka:
    <<: *container
    image: *kafka
    entrypoint: *java
    command: [kafka.Kafka, /srv/kafka/server.properties]
    ports: ["${PUBLISH_ON:-127.0.0.1}:9094:9094"]
    volumes: [kafka:/srv/kafka]
    healthcheck:
      <<: *probe-times
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/9092"]
    depends_on:
      kafka-format: {condition: service_completed_successfully}

  kafka-readers:
    <<: *buddyline
    restart: "no"
    command: [python, -m, buddyline.stack.containers.readers]
    depends_on:
      kafka: {condition: service_healthy}

  redis:
    <<: *container
    image: redis:7.2-bookworm
    command:
      - redis-server
      - /srv/redis/redis.conf
      - --bind
      - 0.0.0.0
      - --port
      - "6379"
      - --dir
      - /srv/redis
      - --appendonly
      - "yes"
      - --auto-aof-rewrite-min-size
      - 256mb
      - --save
      - ""
    volumes: [redis:/srv/redis]
    healthcheck:
      <<: *probe-times
      test:
        - CMD-SHELL
        - REDISCLI_AUTH=$$(cat /srv/redis/password) redis-cli -p 6379 ping | grep -q PONG
    depends_on: *after-setup

  model-mirror:
    <<: *buddyline
    command: [python, -m, buddyline.stack.containers.models, /srv/serving]
    volumes: [home:/srv/buddyline:ro, serving:/srv/serving, *config]
    healthcheck: *ready
    depends_on: *after-setup

  models:
    <<: *container
    image: tensorflow/serving:2.21.0
    platform: linux/amd64
    entrypoint: [tensorflow_model_server]
    command:
      - --port=8500
      - --model_config_file=/srv/serving/models.config
      - --model_config_file_poll_wait_seconds=2
    environment:
      TF_CPP_MIN_LOG_LEVEL: "1"  # It would log each poll.
    volumes: [serving:/srv/serving:ro]
    healthcheck:
      <<: *probe-times
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/8500"]
    depends_on:
      model-mirror: {condition: service_healthy}

  gateway:
    <<: *service
    command: [buddyline, run, gateway]
    ports:
      - ${PUBLISH_ON:-127.0.0.1}:7400:7400
      - ${PUBLISH_ON:-127.0.0.1}:7401:7401
      - ${PUBLISH_ON:-127.0.0.1}:7403:7403
    depends_on:
      kafka-readers: {condition: service_completed_successfully}
      redis: {condition: service_healthy}

  # None of these waits for the model server: without it they degrade, and say so.
  conditioning: {<<: *service, command: [buddyline, run, conditioning]}
  cardiac: {<<: *service, command: [buddyline, run, cardiac]}
  respiration: {<<: *service, command: [buddyline, run, respiration]}
  motion: {<<: *service, command: [buddyline, run, motion]}
  affect: {<<: *service, command: [buddyline, run, affect]}
  sleep: {<<: *service, command: [buddyline, run, sleep]}
  anomaly: {<<: *service, command: [buddyline, run, anomaly]}
  risk: {<<: *service, command: [buddyline, run, risk]}

  notifier:
    <<: *service
    command: [buddyline, run, notifier]
    volumes: [home:/srv/buddyline:ro, notifier:/srv/buddyline/notifier, *config]

  recorder:
    <<: *service
    command: [buddyline, run, recorder]
    volumes: [home:/srv/buddyline:ro, history:/srv/buddyline/history, *config]

  # It sees every folder, so commands such as erase and backup are run here.
  console:
    <<: *service
    command: [buddyline, run, console]
    ports: ["${PUBLISH_ON:-127.0.0.1}:7402:7402"]
    volumes:
      - home:/srv/buddyline
      - history:/srv/buddyline/history
      - console:/srv/buddyline/console
      - backups:/srv/backups
      - *config

  demo:
    <<: *buddyline
    profiles: [demo]
    command:
      - buddyline
      - simulate
      - --prefix=demo
      - --wearers=${DEMO_WEARERS:-5}
      - --scenario=asystole
      - --scenario=fall
    depends_on:
      gateway: {condition: service_healthy}

  mosquitto:
    <<: *container
    profiles: [mqtt]
    image: eclipse-mosquitto:2.0.22
    working_dir: /srv/mosquitto
    entrypoint: [mosquitto]
    command: [-c, mosquitto.conf]
    ports: ["${PUBLISH_ON:-127.0.0.1}:8883:8883"]
    # Docker makes a missing `working_dir` as root, and would copy that owner to the empty volume.
    volumes: [mosquitto:/srv/mosquitto:nocopy]
    healthcheck:
      <<: *probe-times
      test:  # A refusal is an answer.
        - CMD-SHELL
        - mosquitto_pub -h 127.0.0.1 -p 1883 -t health -n 2>&1 | grep -q "not authorised"
    depends_on: *after-setup

  # A second gateway, which takes its frames from Mosquitto.
  gateway-mqtt:
    <<: *service
    profiles: [mqtt]
    command: [buddyline, run, gateway]
    environment:
      <<: *settings
      BUDDYLINE_HOME: /srv/buddyline/mqtt

  prometheus:
    <<: *container
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/monitoring/prometheus.yml
      - --storage.tsdb.path=/srv/prometheus
    volumes: [prometheus:/srv/prometheus, ./deploy/monitoring:/etc/monitoring:ro]
    healthcheck:
      <<: *probe-times
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
    depends_on: *after-setup

  grafana:
    <<: *container
    profiles: [monitoring]
    image: grafana/grafana:12.1.1
    environment:
      GF_PATHS_DATA: /srv/grafana
      GF_PATHS_PLUGINS: /srv/grafana/plugins
      GF_PATHS_PROVISIONING: /etc/monitoring/grafana
      GF_SECURITY_ADMIN_PASSWORD__FILE: /srv/grafana/password
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes: [grafana:/srv/grafana, ./deploy/monitoring:/etc/monitoring:ro]
    healthcheck:
      <<: *probe-times
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
    depends_on: *after-setup

volumes:
  backups:
  console:
  grafana:
  history:
  home:
  kafka:
  mosquitto:
  notifier:
  prometheus:
  redis:
  serving:
