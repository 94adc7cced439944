# From the repository's root: docker compose --env-file .env -f deploy/compose.yaml up -d
name: quantsmith

x-redis-url: &redis-url redis://:${REDIS_PASSWORD:?Add REDIS_PASSWORD to .env}@redis:6379

x-worker: &worker
  restart: unless-stopped
  depends_on:
    redis: { condition: service_healthy }
  stop_grace_period: 60s
  # Not .env: a worker never gets the Discord token, nor the host's paths.
  env_file: [{ path: ../worker.env, required: false }]
  environment:
    REDIS_URL: *redis-url
    HF_TOKEN: ${HF_TOKEN:?Run quantsmith init first}
    HF_ORG: ${HF_ORG:-}
    HF_ENDPOINT: ${HF_ENDPOINT:-}
    WORKER_TIMEOUT_MS: ${WORKER_TIMEOUT_MS:-}

services:
  redis:
    image: redis:7-alpine
    restart: unless-stopped
    # No volume: the bot refills an empty Redis from its own store.
    command: [redis-server, --requirepass, '${REDIS_PASSWORD}', --maxmemory-policy, noeviction]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    # For workers elsewhere: tunnel to this port, or set REDIS_BIND to an address on a private network.
    ports: ['${REDIS_BIND:-127.0.0.1}:6379:6379']
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s

  bot:
    build: { context: .., dockerfile: deploy/bot.Dockerfile }
    restart: unless-stopped
    # Compose restarts at once, and Discord resets the token of a bot that connects 1000 times a day. So the container
    # stays for 90 s after a failure. The shell passes a stop on to the bot, and waits for it.
    entrypoint: [tini, --, sh, -c]
    command:
      - |
        trap 'kill $$! && wait $$!; exit $$?' TERM INT
        quantsmith start &
        wait $$! && exit
        status=$$?
        sleep 90 &
        wait $$!
        exit $$status
    depends_on:
      redis: { condition: service_healthy }
    stop_grace_period: 60s
    env_file: ../.env
    # These win over .env, whose paths and addresses are the host's.
    environment:
      REDIS_URL: *redis-url
      DATA_DIR: ./data
      WORKSPACE_DIR: ./workspace
      LLAMA_CPP_DIR: /opt/gguf/llama.cpp
      LLAMA_CPP_PYTHON: /opt/gguf/venv/bin/python
      HTTP_HOST: 0.0.0.0
      HTTP_PORT: 9464
    ports: ['127.0.0.1:9464:9464']
    volumes: ['bot:/var/lib/quantsmith']

  cpu-worker:
    <<: *worker
    profiles: [cpu]
    build: { context: .., dockerfile: deploy/bot.Dockerfile }
    command: [worker]
    healthcheck: { disable: true }
    volumes: ['cpu-worker:/var/lib/quantsmith']

  gpu-worker:
    <<: *worker
    profiles: [gpu]
    build: { context: .., dockerfile: deploy/worker.Dockerfile }
    volumes: ['gpu-worker:/var/lib/quantsmith']
    deploy:
      resources:
        reservations:
          devices: [{ driver: nvidia, count: all, capabilities: [gpu] }]

volumes:
  bot:
  cpu-worker:
  gpu-worker:
