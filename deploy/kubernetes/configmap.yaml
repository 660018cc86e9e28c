# Running pods reload this when it is applied.
apiVersion: v1
kind: ConfigMap
metadata:
  name: promptway
data:
  gateway.yaml: |
    store: ${REDIS_URL}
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
