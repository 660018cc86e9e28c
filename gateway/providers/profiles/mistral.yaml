# Mistral refuses every field that it does not know.
- &mistral
  hosts: [api.mistral.ai, codestral.mistral.ai]
  protocols: chat
  source:
    - https://github.com/mistralai/client-python/blob/main/src/mistralai/client/models/chatcompletionrequest.py
    - https://github.com/scottyeager/Pal/issues/28 # temperature
    - https://github.com/devoxx/DevoxxGenieIDEAPlugin/issues/338 # top_p
  token_limit: {field: max_tokens}
  json_output: {needs_mention: true} # unconfirmed
  fields:
    "*": drop
    stream_options: drop
    seed: {rename: random_seed}
    random_seed: keep
    temperature: {max: 1.5}
    top_p: {not_when: {temperature: 0}}
    stop: keep
    metadata: keep
    response_format: keep
    tools: keep
    tool_choice: keep
    parallel_tool_calls: keep
    presence_penalty: keep
    frequency_penalty: keep
    "n": keep
    prediction: keep
    prompt_mode: keep
    safe_prompt: keep
    prompt_cache_key: keep
    reasoning_effort: {one_of: [none, high]}

# The names that only its own API uses, wherever that is reached. Ollama's have a colon.
- <<: *mistral
  hosts: []
  models:
    [mistral-*-latest, ministral-*-latest, magistral-*-latest, codestral-latest, devstral-*latest, pixtral-*-latest]
  except_models: "*:*"

# Other hosts use its dated and bare names too, such as mistral-small and open-mistral-7b:
# https://github.com/simonw/llm-mistral/issues/5
- {<<: *mistral, hosts: [], providers: mistral, models: "*tral-*", except_models: ["*/*", "*:*", "*instruct*"]}

# Messages, tools and schemas

# Mistral's own validator runs wherever its models are served with its tokenizer.
- &mistral_order
  protocols: chat
  models: ["*mistral*", "*mixtral*", "*ministral*", "*magistral*", "*codestral*", "*devstral*", "*pixtral*", "*voxtral*"]
  source:
    - https://github.com/mistralai/mistral-common/blob/main/src/mistral_common/protocol/instruct/validator.py
    - https://github.com/NousResearch/hermes-agent/issues/20154
    - https://github.com/solbrowse/extension/issues/16
  messages:
    system: leading
    user_after_tool: false
    unpaired_tool_calls: false
    prefill: false
    empty_content: false
  tools:
    call_ids: {min_length: 9, max_length: 9, punctuation: "", unique: true}
- {<<: *mistral_order, models: [], hosts: "*.mistral.ai"}

# Its API answers any field that it does not know with a 422.
- &mistral_fields
  protocols: chat
  models: ["mistral-*", "open-mi?tral-*", "ministral-*", "magistral-*", "codestral-*", "devstral-*", "pixtral-*", "voxtral-*"]
  source:
    - https://github.com/charmbracelet/crush/issues/1590
    - https://github.com/microsoft/autogen/pull/2892
  messages:
    other_fields: false
    fields: {prefix: true, name: false, cache_control: false, prompt_cache_breakpoint: false, extra_content: false}
- {<<: *mistral_fields, models: [], hosts: "*.mistral.ai"}
