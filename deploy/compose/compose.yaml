name: promptway

x-gateway: &gateway
  build:
    context: ../..
    dockerfile: deploy/Dockerfile
  environment:
    ADMIN_KEY: ${ADMIN_KEY:?set it in .env}
    OPENAI_API_KEY: ${OPENAI_API_KEY:?set it in .env}
    UPSTREAM_URL: ${UPSTREAM_URL:-https://api.openai.com/v1}
    REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
    POSTGRES_URL: postgresql://promptway:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/promptway
  volumes:
    # The folder, because a mount of one file misses an editor's save by rename.
    - ./config:/etc/promptway:ro
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 40s # longer than drain_timeout
  restart: unless-stopped
  depends_on:
    redis: {condition: service_healthy}
    postgres: {condition: service_healthy}

services:
  gateway-1:
    <<: *gateway
    ports: ["127.0.0.1:8081:8080"]

  gateway-2:
    <<: *gateway
    ports: ["127.0.0.1:8082:8080"]

  redis:
    image: redis:8
    # Keys and quotas live here, so nothing is evicted and a write is on disk before it is confirmed.
    command:
      - redis-server
      - --requirepass
      - ${REDIS_PASSWORD:?set it in .env}
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      start_period: 30s
    restart: unless-stopped

  postgres:
    image: pgvector/pgvector:pg17
    environment:
      POSTGRES_USER: promptway
      POSTGRES_DB: promptway
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that runs during the first set-up listens only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, promptway]
      interval: 5s
      start_period: 30s
    restart: unless-stopped

volumes:
  redis:
  postgres:
