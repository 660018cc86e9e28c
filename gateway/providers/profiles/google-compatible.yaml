# Gemini's endpoint for OpenAI's clients refuses the fields that it does not know.
- &compatible
  hosts: generativelanguage.googleapis.com
  protocols: chat
  source:
    - https://github.com/Vali-98/ChatterUI/issues/227
    - https://github.com/ed-donner/agents/issues/45
    - https://github.com/MinLL/SkyrimNet-GamePlugin/issues/77
  fields:
    seed: drop
    frequency_penalty: drop
    top_k: drop # unconfirmed
    reasoning: drop
    metadata: drop
    store: drop

# Routers put `google/` before these names.
- <<: *compatible
  hosts: []
  models: [gemini-*, models/gemini-*]

# Messages, tools and schemas

# Not by the model's name alone, since routers make Google's caches of these marks.
- &no_cache_marks
  hosts: generativelanguage.googleapis.com
  protocols: chat
  source: https://github.com/mnfst/llm-gateway/pull/979 # for Google's own API, and unconfirmed here
  messages: {fields: {cache_control: false}}
- {<<: *no_cache_marks, hosts: [], providers: [gemini, google], models: [gemini-*, models/gemini-*]}

# Google's OpenAI-compatible endpoints.
- protocols: chat
  models: ["gemini-[3-9]*", "google/gemini-[3-9]*", "models/gemini-[3-9]*", "gemini-*-latest"]
  source:
    - https://github.com/earendil-works/pi/issues/6733
    - https://github.com/elastic/kibana/pull/243463
  messages: {needs_signatures: true}

- protocols: chat
  models: ["gemini-*", "google/gemini-*", "models/gemini-*"]
  source:
    - https://github.com/google-gemini/gemini-cli/issues/7878
    - https://github.com/cline/cline/issues/7339
  tools:
    names: {starts_with_letter: true}
  schemas:
    tools: {needs_items: true}

- protocols: chat
  models: ["gemini-*", "models/gemini-*"]
  except_models: ["*gemini-[12].*", "*gemini-3-*", "*gemini-3.1-*", "*gemini-3.5-flash"]
  source: https://github.com/LibreChat-AI/agents/pull/323 # for Google's own API, and unconfirmed here
  messages: {prefill: false}
