# It ignores the newer name, and the answer then has no limit. Its other refusals are learned.
- &ollama
  hosts: [ollama.com, ollama]
  protocols: chat
  source: https://github.com/ollama/ollama/blob/main/openai/openai.go
  token_limit: {field: max_tokens}

# On any other host, it is known by the name that the operator gave it.
- <<: *ollama
  hosts: []
  providers: "*ollama*"

# Messages, tools and schemas

- &ollama_content
  protocols: chat
  providers: "*ollama*"
  source: https://github.com/pydantic/pydantic-ai/issues/5206
  messages: {null_content: never}
- {<<: *ollama_content, providers: [], hosts: ollama.com}
