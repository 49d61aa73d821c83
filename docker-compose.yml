# docker compose up --build --scale worker=4
x-mcrisk: &mcrisk
  build: .
  init: true # process 1 would ignore SIGTERM while it starts
  restart: unless-stopped
  environment:
    MCRISK_REDIS_URL: redis://redis:6379/0
  volumes:
    - kernels:/home/mcrisk/.cache
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *mcrisk
    # The port is published on loopback alone. Set MCRISK_API_KEYS before you widen it.
    command: [mcrisk, api, --host, 0.0.0.0, --port, "8000", --allow-unauthenticated]
    environment:
      MCRISK_REDIS_URL: redis://redis:6379/0
      MCRISK_API_KEYS: ${MCRISK_API_KEYS:-}
      MCRISK_CORS_ORIGINS: ${MCRISK_CORS_ORIGINS:-}
    ports:
      - 127.0.0.1:8000:8000

  worker:
    <<: *mcrisk
    command: [mcrisk, worker, --workers, "1"]
    stop_grace_period: 15s
    healthcheck:
      disable: true # it serves no HTTP; the API's /readyz counts the workers

  redis:
    image: redis:7.2
    restart: unless-stopped
    # At nine tenths of maxmemory, new jobs get a 503 and accepted ones finish. Nothing is evicted.
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory
      - ${MCRISK_MAX_STORE_MEGABYTES:-4096}mb
      - --maxmemory-policy
      - noeviction
    volumes:
      - jobs:/data
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s
      retries: 30

volumes:
  jobs:
  kernels:
