# Reasoning models refuse the old name, and most other servers know no other.
- hosts: ["*api.openai.com"]
  source: https://github.com/openai/openai-python/blob/main/src/openai/types/chat/completion_create_params.py
  token_limit: {field: max_completion_tokens}
  json_output: {needs_mention: true}
  fields:
    service_tier: {one_of: [auto, default, flex, scale, priority, fast]}
    safety_identifier: {max_length: 128}
    extra_body: drop

# The rest go by OpenAI's own names for its models. Routers put `openai/` before them, and fit for themselves.
- models: [gpt-3.5*, gpt-4*, gpt-5*, chatgpt-*, o1, o1-*, o3, o3-*, o4-*]
  protocols: &openai [chat, responses]
  source:
    - https://github.com/openai/openai-python/blob/main/src/openai/types/chat/completion_create_params.py
    - https://github.com/simonw/llm/issues/373
    - https://github.com/xlinx/sd-webui-decadetw-auto-prompt-llm/issues/29
  json_output: {needs_mention: true}
  fields:
    top_k: drop
    extra_body: drop # where Google's chat endpoint takes its own options
    stop: {max_length: 4}

- &stream_options
  models: [gpt-3.5*, gpt-4*, gpt-5*, chatgpt-*, o1, o1-*, o3, o3-*, o4-*]
  protocols: chat
  source: https://github.com/BerriAI/litellm/issues/5803
  fields:
    stream_options: {only_with: {stream: true}}
- {<<: *stream_options, models: [], hosts: "*api.openai.com"}

- models: [gpt-3.5*, gpt-4*, chatgpt-*, gpt-5-chat*]
  protocols: *openai
  source: &generations https://github.com/pydantic/pydantic-ai/blob/main/pydantic_ai_slim/pydantic_ai/profiles/openai.py
  fields:
    reasoning_effort: drop

- models: [gpt-3.5-turbo, gpt-3.5-turbo-1106, gpt-3.5-turbo-0125, gpt-4-turbo*, gpt-4-*-preview]
  protocols: *openai
  source: https://github.com/openai/openai-python/issues/687
  token_limit: {max: 4096}

- models: [gpt-4o, gpt-4o-2024-08-06, gpt-4o-2024-11-20, gpt-4o-mini, gpt-4o-mini-2024-07-18]
  protocols: *openai
  source: https://github.com/enoch3712/ExtractThinker/issues/346
  token_limit: {max: 16384}

- models: [gpt-4.1*]
  protocols: *openai
  source: https://github.com/anomalyco/models.dev/blob/080bcc17e764b839c07205bc032401d7dc1fd618/providers/openai/models/gpt-4.1.toml
  token_limit: {max: 32768}

# Models that always reason.
- models: [o1, o1-*, o3, o3-*, o4-*, gpt-5, gpt-5-*, gpt-5.1-codex*, gpt-5.*-chat*, gpt-5.*-pro*]
  except_models: gpt-5-chat*
  protocols: *openai
  source: [*generations, https://github.com/vercel/ai/issues/10932]
  token_limit: {field: max_completion_tokens}
  fields:
    temperature: {one_of: [1]}
    top_p: drop
    frequency_penalty: drop
    presence_penalty: drop
    logit_bias: drop
    logprobs: drop
    top_logprobs: drop

- models: [o1, o1-2*, o3, o3-*, o4-*]
  protocols: *openai
  source: [https://github.com/enricoros/big-AGI/issues/940, https://github.com/pixeltable/pixeltable/pull/493]
  token_limit: {max: 100000}
  fields:
    reasoning_effort: {one_of: [low, medium, high]}

- models: [o3, o3-2*, o4-mini*, gpt-5, gpt-5-2*, gpt-5-mini*, gpt-5-nano*]
  protocols: *openai
  source:
    - https://github.com/langgenius/dify/issues/18971
    - https://github.com/huggingface/smolagents/issues/1671
    - https://github.com/NVIDIA-NeMo/Guardrails/pull/1811
  fields:
    stop: drop

- models: [gpt-5, gpt-5-2*, gpt-5-mini*, gpt-5-nano*]
  protocols: *openai
  source: https://github.com/anomalyco/models.dev/blob/0760ceffd3e02115e6480d9a0be7992c330c2f35/providers/openai/models/gpt-5.toml
  fields:
    reasoning_effort: {one_of: [minimal, low, medium, high]}

# These reason only when they are asked to.
- models: [gpt-5.1*, gpt-5.2*, gpt-5.3*, gpt-5.4*]
  except_models: &always [gpt-5.1-codex*, "*-chat*", "*-pro*"]
  protocols: *openai
  source: [*generations, https://github.com/vercel/ai/issues/10932]
  token_limit: {field: max_completion_tokens}
  fields:
    reasoning_effort: {one_of: [none, low, medium, high, xhigh]}
    temperature: &without_reasoning {not_with: reasoning_effort}
    top_p: *without_reasoning
    frequency_penalty: *without_reasoning
    presence_penalty: *without_reasoning
    logit_bias: *without_reasoning
    logprobs: *without_reasoning
    top_logprobs: *without_reasoning

- models: [gpt-6.3-astra*, gpt-6-luna*]
  protocols: *openai
  source: https://github.com/openai/openai-python/blob/main/src/openai/types/chat/completion_create_params.py
  fields:
    stop: drop

# These reason unless they are asked not to.
- models: [gpt-5.5*, gpt-5.6*]
  except_models: *always
  protocols: *openai
  source: *generations
  token_limit: {field: max_completion_tokens}
  fields:
    reasoning_effort: {one_of: [none, low, medium, high, xhigh, max]}
    temperature: &with_reasoning_off {only_with: {reasoning_effort: none}}
    top_p: *with_reasoning_off
    frequency_penalty: *with_reasoning_off
    presence_penalty: *with_reasoning_off
    logit_bias: *with_reasoning_off
    logprobs: *with_reasoning_off
    top_logprobs: *with_reasoning_off

# In a chat, these do not reason and call tools at once.
- models: [gpt-5.4*, gpt-5.5*]
  except_models: *always
  protocols: chat
  source: [https://github.com/openai/openai-openapi/issues/541, https://github.com/charmbracelet/crush/issues/2913]
  fields:
    reasoning_effort: {not_with: tools}

- models: gpt-5.6*
  except_models: *always
  protocols: chat
  source: https://github.com/BerriAI/litellm/pull/34569
  fields:
    reasoning_effort: {not_with: tools, instead: none}

# Messages, tools and schemas

- &openai_chat
  protocols: chat
  models: ["gpt-[3-9]*", "chatgpt-*", "o[1-9]*", "ft:gpt-*"]
  source:
    - https://github.com/vercel/ai/issues/5171
    - https://github.com/BerriAI/litellm/issues/17343
    - https://github.com/docker/docker-agent/issues/63
    - https://github.com/BerriAI/litellm/issues/28995
    - https://github.com/openai/openai-agents-python/issues/873
  messages:
    developer_role: true
    fields: {thinking: false, cache_control: false} # that it refuses `cache_control` is unconfirmed
    null_content: with_tool_calls
    empty_tool_calls: false
    unpaired_tool_calls: false
  tools:
    call_ids: {min_length: 1, max_length: 40}
- {<<: *openai_chat, models: [], hosts: "*api.openai.com"}
- {<<: *openai_chat, models: [], kinds: azure}

- &openai_responses
  protocols: responses
  models: ["gpt-[3-9]*", "chatgpt-*", "o[1-9]*", "ft:gpt-*"]
  source: https://github.com/decolua/9router/issues/393
  messages: {unpaired_tool_calls: false} # as in a chat, and unconfirmed here
  tools:
    call_ids: {max_length: 64}
- {<<: *openai_responses, models: [], hosts: "*api.openai.com"}
- {<<: *openai_responses, models: [], kinds: azure}

- &openai_schemas
  protocols: [chat, responses]
  models: ["gpt-[3-9]*", "chatgpt-*", "o[1-9]*", "ft:gpt-*", "openai/gpt-[3-9]*", "openai/o[1-9]*"]
  source:
    - https://github.com/digitalocean-labs/mcp-digitalocean/issues/265
    - https://github.com/nspady/google-calendar-mcp/issues/39
    - https://github.com/caozhiyuan/copilot-api/pull/131 # `properties`, at the root only
    - https://github.com/pydantic/pydantic-ai/blob/main/pydantic_ai_slim/pydantic_ai/profiles/openai.py
  schemas:
    tools: {needs_items: true, needs_properties: root, root_unions: false}
    strict:
      closed_objects: true
      optional_properties: false
      needs_items: true
      ref_siblings: false
      keywords:
        default: false
        minLength: false
        maxLength: false
        oneOf: false
        uniqueItems: false
        contains: false
        minContains: false
        maxContains: false
        unevaluatedItems: false
        patternProperties: false
        unevaluatedProperties: false
        propertyNames: false
        minProperties: false
        maxProperties: false
        format: [date-time, time, date, duration, email, hostname, ipv4, ipv6, uuid]
- {<<: *openai_schemas, models: [], hosts: "*api.openai.com"}
- {<<: *openai_schemas, models: [], kinds: azure}
