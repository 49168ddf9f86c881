# The whole stack in containers, with PostgreSQL behind Prefect. Secrets come from make-secrets.sh.
#
#     source ~/bregflow.env
#     mkdir -p ~/bregflow
#     export BREGFLOW_FOLDER=~/bregflow BREGFLOW_USER="$(id -u):$(id -g)"
#     docker compose -f deploy/compose.yaml up --build --detach --wait
name: bregflow

x-service: &service
  image: bregflow
  pull_policy: never
  user: ${BREGFLOW_USER:-10001:10001}
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# Each end of a Dask connection must show a certificate from this authority.
x-dask-tls: &dask-tls
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /run/secrets/ca.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /run/secrets/dask.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /run/secrets/dask.key
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /run/secrets/dask.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /run/secrets/dask.key
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /run/secrets/dask.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /run/secrets/dask.key

# For stores at s3:// URLs. Each is passed on only if it is set.
x-s3: &s3
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_SESSION_TOKEN:
  AWS_DEFAULT_REGION:
  AWS_ENDPOINT_URL:

x-folder: &folder
  type: bind
  source: ${BREGFLOW_FOLDER:?name the folder for schedules.toml and the runs}
  target: /data

services:
  postgres:
    image: postgres:17-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${BREGFLOW_POSTGRES_PASSWORD:?run make-secrets.sh}
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=prefect]
      interval: 5s
      retries: 24

  # `prefect server start` cannot serve TLS, so Uvicorn runs the same application.
  prefect:
    <<: *service
    build: {context: .., dockerfile: deploy/Dockerfile}
    command:
      - uvicorn
      - prefect.server.api.server:create_app
      - --factory
      - --host=0.0.0.0
      - --port=4200
      - --ssl-certfile=/run/secrets/web.pem
      - --ssl-keyfile=/run/secrets/web.key
      - --no-access-log
    environment:
      PREFECT_SERVER_API_AUTH_STRING: ${BREGFLOW_PREFECT_AUTH:?run make-secrets.sh}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_PORT: "5432"
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${BREGFLOW_POSTGRES_PASSWORD:?run make-secrets.sh}
    secrets: [ca.pem, web.pem, web.key]
    networks: [default, database]
    ports: ["${BREGFLOW_BIND:-127.0.0.1}:4200:4200"]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - >-
          import os, ssl, urllib.request;
          os.environ['no_proxy'] = '*';
          context = ssl.create_default_context(cafile='/run/secrets/ca.pem');
          urllib.request.urlopen('https://127.0.0.1:4200/api/health', context=context)
      interval: 10s
      start_period: 5m

  # Dask's own HTTP pages have no password, so they stay on each container's loopback.
  scheduler:
    <<: *service
    command:
      - dask
      - scheduler
      - --protocol=tls
      - --host=0.0.0.0
      - --port=8786
      - --no-dashboard
      - --dashboard-address=127.0.0.1:0
    environment: *dask-tls
    secrets: [ca.pem, dask.pem, dask.key]
    ports: ["${BREGFLOW_BIND:-127.0.0.1}:8786:8786"]

  worker:
    <<: *service
    command:
      - dask
      - worker
      - tls://scheduler:8786
      - --protocol=tls
      - --nthreads=1
      - --memory-limit=${BREGFLOW_WORKER_MEMORY:-4GiB}
      - --no-dashboard
      - --dashboard-address=127.0.0.1:0
    environment:
      <<: [*dask-tls, *s3]
    secrets: [ca.pem, dask.pem, dask.key]
    volumes: [*folder]
    depends_on: [scheduler]
    deploy:
      replicas: ${BREGFLOW_WORKERS:-2}

  flows:
    <<: *service
    command: [bregflow, serve, "--scheduler=tls://scheduler:8786"]
    environment:
      <<: [*dask-tls, *s3]
      PREFECT_API_URL: https://prefect:4200/api
      PREFECT_API_AUTH_STRING: ${BREGFLOW_PREFECT_AUTH:?run make-secrets.sh}
      PREFECT_API_SSL_CERT_FILE: /run/secrets/ca.pem
    secrets: [ca.pem, dask.pem, dask.key]
    volumes: [*folder]
    stop_grace_period: 1m
    depends_on:
      prefect: {condition: service_healthy}
      scheduler: {condition: service_started}

  dashboard:
    <<: *service
    command:
      - bregflow
      - dashboard
      - /data
      - --host=0.0.0.0
      - --port=8050
      - --tls-cert=/run/secrets/web.pem
      - --tls-key=/run/secrets/web.key
    environment:
      BREGFLOW_DASHBOARD_TOKEN: ${BREGFLOW_DASHBOARD_TOKEN:?run make-secrets.sh}
    secrets: [web.pem, web.key]
    volumes:
      - {<<: *folder, read_only: true}
    networks: [dashboard]
    ports: ["${BREGFLOW_BIND:-127.0.0.1}:8050:8050"]

networks:
  default:
  dashboard:
  database: {internal: true}

volumes:
  postgres:

secrets:
  ca.pem: {environment: BREGFLOW_TLS_CA}
  dask.pem: {environment: BREGFLOW_TLS_DASK_CERT}
  dask.key: {environment: BREGFLOW_TLS_DASK_KEY}
  web.pem: {environment: BREGFLOW_TLS_WEB_CERT}
  web.key: {environment: BREGFLOW_TLS_WEB_KEY}
