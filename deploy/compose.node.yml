# A worker on another machine. It needs a copy of the hub's .env: see docs/operations/deployment.md.
services:
  worker:
    image: bros
    build: {context: .., args: {TORCH_INDEX: "${BROS_TORCH_INDEX:-}"}}
    command: [bros, worker]
    init: true
    restart: unless-stopped
    shm_size: 2gb
    stop_grace_period: 2m
    environment:
      BROS_DATABASE_URL: postgresql://bros:${POSTGRES_PASSWORD:?copy .env}@${BROS_HUB:?copy .env}:5432/bros
      BROS_BROKER_URL: redis://:${REDIS_PASSWORD:?copy .env}@${BROS_HUB:?copy .env}:6379/0
      BROS_STORAGE_URL: ${BROS_STORAGE_URL:?several machines need s3://BUCKET/PREFIX}
      AWS_ACCESS_KEY_ID:
      AWS_SECRET_ACCESS_KEY:
      AWS_DEFAULT_REGION:
      AWS_ENDPOINT_URL:
      BROS_ALLOWED_MODELS:
      BROS_MODEL_DIR:
      HF_TOKEN:
      BROS_FAIR_SHARE:
    volumes:
      - data:/var/lib/bros/data
      - models:/var/lib/bros/models
    healthcheck:
      test: [CMD, bros, worker, --check]
      interval: 60s
      timeout: 30s
    logging:
      driver: json-file
      options: {max-size: 20m, max-file: "5"}

volumes:
  data:
  models:
