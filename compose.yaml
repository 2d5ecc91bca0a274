# The platform on one machine, reachable from it alone:
#   CRASHWORTHY_TOKEN=... DATABASE_PASSWORD=... docker compose up
# STUDIES names a folder with a study.yaml; the default is the crashbox. BASE names the base image.
# With CRASHWORTHY_SOLVER_TOKEN set too, CAD tools may ask the trainer for runs of that study.
x-service: &service
  image: crashworthy
  pull_policy: never                   # the gateway builds it; a registry's image of this name is not ours
  read_only: true
  tmpfs: [/tmp]
  init: true
  restart: unless-stopped
  stop_grace_period: 30s               # open calls get 20 s
  environment: &environment
    CRASHWORTHY_TOKEN: ${CRASHWORTHY_TOKEN:?choose a token}
    CRASHWORTHY_INSECURE: "1"          # no TLS within the compose network
    MLFLOW_TRACKING_URI: http://mlflow:5000

services:
  gateway:
    <<: *service
    build: {context: ., dockerfile: docker/Dockerfile, args: {BASE: "${BASE:-docker.io/library/python:3.11-slim}"}}
    command: [crashworthy, gateway, /studies/study.yaml, --host=0.0.0.0, --insecure, --workers=2]
    volumes: ["gateway:/data", "${STUDIES:-./k8s/base/studies}:/studies:ro"]
    ports: ["127.0.0.1:50052:50052"]
  trainer:
    <<: *service
    command: [crashworthy, trainer, --gateway=gateway:50052, --host=0.0.0.0, --insecure, --offer=/studies/study.yaml, --quota=10]
    environment:
      <<: *environment
      CRASHWORTHY_SOLVER_TOKEN: ${CRASHWORTHY_SOLVER_TOKEN:-}
    volumes: ["trainer:/data", "${STUDIES:-./k8s/base/studies}:/studies:ro"]
    ports: ["127.0.0.1:50053:50053"]
  inference:
    <<: *service
    command: [crashworthy, serve, --http, --host=0.0.0.0, --insecure]
    volumes: ["inference:/data"]
    ports: ["127.0.0.1:50051:50051", "127.0.0.1:3000:3000"]
  mlflow:
    <<: *service
    command:
      - mlflow-server
      - postgresql+psycopg2://mlflow@postgres:5432/postgres
      - --host=0.0.0.0
      - --artifacts-destination=/data
      - --allowed-hosts=mlflow:5000,localhost:*,127.0.0.1:*
    environment: {PGPASSWORD: "${DATABASE_PASSWORD:?choose a password}"}
    volumes: ["artifacts:/data"]
    ports: ["127.0.0.1:5000:5000"]
    depends_on: {postgres: {condition: service_healthy}}
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment: {POSTGRES_USER: mlflow, POSTGRES_PASSWORD: "${DATABASE_PASSWORD:?choose a password}"}
    healthcheck: {test: [CMD, pg_isready, --host=127.0.0.1], interval: 2s, retries: 30}
    volumes: ["database:/var/lib/postgresql/data"]

volumes: {gateway: {}, trainer: {}, inference: {}, artifacts: {}, database: {}}
