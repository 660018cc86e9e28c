- &groq
  hosts: api.groq.com
  protocols: chat
  source:
    - https://github.com/groq/groq-python/blob/main/src/groq/types/chat/completion_create_params.py
    - https://docs.getbifrost.ai/providers/supported-providers/groq
    - https://github.com/autogenhub/autogen/issues/77
  json_output: {needs_mention: true}
  fields:
    "n": {max: 1}
    logprobs: drop
    top_logprobs: drop
    logit_bias: drop
    metadata: drop
    store: drop
    verbosity: drop
    prompt_cache_key: drop
    top_k: drop # unconfirmed: no report shows it refused
    stop: {max_length: 4}
    service_tier: {one_of: [auto, on_demand, flex, performance]}

# The names that only Groq uses, wherever it is reached.
- <<: *groq
  hosts: []
  models: &own_names [llama-*-versatile, llama-*-instant]
- {<<: *groq, hosts: [], providers: groq}

- hosts: api.groq.com
  models: qwen/qwen3-32b
  source: &parameters https://github.com/groq/groq-python/blob/main/src/groq/types/chat/completion_create_params.py
  fields:
    reasoning_effort: {one_of: [none, default]}

- models: *own_names
  source: *parameters
  fields:
    reasoning_effort: drop

# Ceilings below the context window. Groq's refusal states the ceiling, so those of other models are learned.

- models: llama-3.3-70b-versatile
  source: https://github.com/anomalyco/models.dev/blob/0c9eeb1e26d2c4c87cd9aa1939c6209db3c6cf6b/providers/groq/models/llama-3.3-70b-versatile.toml
  token_limit: {max: 32768}

- &llama_4
  hosts: api.groq.com
  models: [meta-llama/llama-4-scout-*, meta-llama/llama-4-maverick-*]
  source:
    - https://github.com/anomalyco/models.dev/blob/4ee097ca3521b142871c8d506dd9b536a8e933f6/providers/groq/models/meta-llama/llama-4-scout-17b-16e-instruct.toml
    - https://github.com/anomalyco/models.dev/blob/8eb369a10f9432979d31dcd355e3d4bf11e4947a/providers/groq/models/meta-llama/llama-4-maverick-17b-128e-instruct.toml
  token_limit: {max: 8192}
- {<<: *llama_4, hosts: [], providers: groq}

- &kimi
  hosts: api.groq.com
  models: moonshotai/kimi-k2-instruct*
  source:
    - https://github.com/anomalyco/opencode/issues/1000
    - https://github.com/anomalyco/models.dev/blob/6c05a6b51909f2b5998db938278755728410c2c9/providers/groq/models/moonshotai/kimi-k2-instruct-0905.toml
  token_limit: {max: 16384}
- {<<: *kimi, hosts: [], providers: groq}

- &qwen
  hosts: api.groq.com
  models: qwen/qwen3-32b
  source: https://github.com/RooCodeInc/Roo-Code/issues/5136
  token_limit: {max: 40960}
- {<<: *qwen, hosts: [], providers: groq}

# Messages, tools and schemas

- &groq_messages
  protocols: chat
  hosts: api.groq.com
  source:
    - https://github.com/janhq/jan/issues/8136
    - https://github.com/agentjido/req_llm/issues/772
    - https://github.com/ServiceStack/llms/issues/17
  messages:
    other_fields: false
    fields: {reasoning: true, function_call: true, thinking: false, cache_control: false, extra_content: false}
- {<<: *groq_messages, hosts: [], providers: groq}
- {<<: *groq_messages, hosts: [], models: *own_names}
