# The whole service on one machine. `scripts/make-env` writes the passwords: see docs/operations/deployment.md.
x-bros: &bros
  # Built here, by the migrate service.
  image: bros
  pull_policy: never
  init: true
  restart: unless-stopped
  environment: &settings
    BROS_DATABASE_URL: postgresql://bros:${POSTGRES_PASSWORD:?run scripts/make-env}@postgres:5432/bros
    BROS_BROKER_URL: redis://:${REDIS_PASSWORD:?run scripts/make-env}@redis:6379/0
    BROS_STORAGE_URL: ${BROS_STORAGE_URL:-/var/lib/bros/storage}
    BROS_LOG_FORMAT: json
    # Passed on from .env, if they are there.
    AWS_ACCESS_KEY_ID:
    AWS_SECRET_ACCESS_KEY:
    AWS_DEFAULT_REGION:
    AWS_ENDPOINT_URL:
    BROS_ALLOWED_MODELS:
    BROS_MODEL_DIR:
    HF_TOKEN:
    BROS_PRIVATE_DATA:
    BROS_FAIR_SHARE:
    BROS_MAX_PRIORITY_BY_ROLE:
    BROS_MAX_QUEUED_JOBS_BY_ROLE:
  volumes:
    - storage:/var/lib/bros/storage
    - data:/var/lib/bros/data
    - models:/var/lib/bros/models
  logging: &rotated
    driver: json-file
    options: {max-size: 20m, max-file: "5"}

x-checked: &checked
  interval: 10s
  timeout: 8s
  retries: 12

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: bros
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run scripts/make-env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      <<: *checked
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, bros]
    logging: *rotated

  redis:
    image: redis:7
    restart: unless-stopped
    # It holds only wake-up messages, which the API replaces, so nothing is saved.
    command:
      - redis-server
      - --requirepass
      - ${REDIS_PASSWORD:?run scripts/make-env}
      - --maxmemory-policy
      - noeviction
      - --save
      - ""
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run scripts/make-env}
    healthcheck:
      <<: *checked
      test: [CMD, redis-cli, -e, ping]
    logging: *rotated

  migrate:
    <<: *bros
    build: {context: ., args: {TORCH_INDEX: "${BROS_TORCH_INDEX:-}"}}
    restart: "no"
    command: [bros, db, upgrade]
    depends_on:
      postgres: {condition: service_healthy}

  scrape-key:
    <<: *bros
    restart: "no"
    command: [bros, keys, create, prometheus, --role, metrics, --file, /run/bros/prometheus.key]
    volumes:
      - scrape-key:/run/bros
    depends_on:
      migrate: {condition: service_completed_successfully}

  api:
    <<: *bros
    command: [bros, serve, --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: *settings
      BROS_GRPC_PORT: "50051"
      BROS_PUBLIC_URL:
    ports:
      - ${BROS_BIND:-127.0.0.1}:8000:8000
      - ${BROS_BIND:-127.0.0.1}:50051:50051
    stop_grace_period: 30s
    healthcheck:
      <<: *checked
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz')
    depends_on:
      scrape-key: {condition: service_completed_successfully}
      redis: {condition: service_healthy}

  worker:
    <<: *bros
    command: [bros, worker]
    # Not --scale, which the next `up` would undo.
    deploy: {replicas: "${BROS_WORKERS:-1}"}
    shm_size: 2gb
    # Longer than BROS_STOP_SECONDS, so that a job's checkpoint is written.
    stop_grace_period: 2m
    healthcheck:
      <<: *checked
      test: [CMD, bros, worker, --check]
      interval: 60s
      timeout: 30s
      retries: 3
    depends_on:
      migrate: {condition: service_completed_successfully}
      redis: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v2.53.4
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=30d
    # To read its key.
    group_add: ["10001"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - scrape-key:/run/bros:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *checked
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
    depends_on:
      scrape-key: {condition: service_completed_successfully}
    logging: *rotated

  grafana:
    image: grafana/grafana:11.6.3
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run scripts/make-env}
      GF_USERS_ALLOW_SIGN_UP: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/service.json
    ports:
      - ${BROS_BIND:-127.0.0.1}:3000:3000
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *checked
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
    depends_on:
      prometheus: {condition: service_healthy}
    logging: *rotated

volumes:
  postgres:
  storage:
  data:
  models:
  scrape-key:
  prometheus:
  grafana:
