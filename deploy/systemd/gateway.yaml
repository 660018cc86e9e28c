listen: 127.0.0.1:8080
store: sqlite:////var/lib/promptway/promptway.db # the unit's StateDirectory; all else is read-only
admin_key: ${ADMIN_KEY}
drain_timeout: 30s

providers:
  openai:
    base_url: https://api.openai.com/v1
    api_key: ${OPENAI_API_KEY}

plugins:
  keys:
    flags:
      team: {quota: 10000, quota_period: month}
  memory: {}
  cache: {}
  fallback: {}
