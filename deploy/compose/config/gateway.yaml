# Both gateways reload this file when it is saved.
store: ${REDIS_URL}
admin_key: ${ADMIN_KEY}
drain_timeout: 30s

providers:
  openai:
    base_url: ${UPSTREAM_URL}
    api_key: ${OPENAI_API_KEY}

plugins:
  keys:
    flags:
      team: {quota: 10000, quota_period: month}
  memory:
    store: ${POSTGRES_URL}
  cache:
    store: ${POSTGRES_URL}
    semantic: true
  fallback: {}
