# Which parts of Converse each vendor's models take, and in which words they are asked to think.
# A vendor's entry comes before those of its single models. Recorded traffic is a source throughout.

- protocols: converse
  tools: {can_be_strict: false}
  source: &findings
    - botocore's service model for bedrock-runtime
    - https://github.com/pydantic/pydantic-ai/blob/main/pydantic_ai_slim/pydantic_ai/providers/bedrock.py

# What `outputConfig` and strict tools take. It is lifted below for the models that have neither.
- protocols: converse
  except_models: "*claude*"
  schemas:
    response_format: &structured
      closed_objects: true
      keywords:
        minimum: false
        maximum: false
        exclusiveMinimum: false
        exclusiveMaximum: false
        multipleOf: false
        maxItems: false
        contains: false
        minItems: [0, 1]
    strict: *structured
  source: *findings

# Models with open weights

- &open_weights_entry
  protocols: converse
  models: ["*google.*", "*minimax.*", "*moonshot*", "*nvidia.*"]
  converse: &open_weights {vendor: null, takes_reasoning_back: false, has_stop_sequences: false}
  tools: {can_be_strict: true}
  source: *findings

- <<: *open_weights_entry
  models: "*qwen.*"
  converse: {<<: *open_weights, effort_field: reasoning_config}

- <<: *open_weights_entry
  models: ["*openai.gpt-oss*", "*deepseek.*", "*zai.*"]
  except_models: "*deepseek.r1*"
  converse: {<<: *open_weights, effort_field: reasoning_effort}

- <<: *open_weights_entry
  models: &later_mistrals ["*magistral*", "*ministral-3*", "*mistral-large-3*", "*voxtral*"]
  converse: {<<: *open_weights, beside_results: []}

# OpenAI's and xAI's closed models

- protocols: converse
  models: ["*openai.*", "*xai.*"]
  except_models: "*openai.gpt-oss*"
  converse:
    vendor: null
    effort_field: reasoning.effort
    takes_reasoning_back: false
    has_stop_sequences: false
    has_json_schema: false
  schemas: &any_schema {response_format: null, strict: null}
  source: *findings

# Llama, Cohere and the other early models

- protocols: converse
  models: ["*mistral.*", "*cohere.*", "*ai21.*", "*writer.*", "*amazon.titan*", "*deepseek.r1*"]
  except_models: *later_mistrals
  converse: &early
    vendor: null
    takes_reasoning_back: false
    has_json_schema: false
    can_name_a_tool: false
    # https://github.com/n8n-io/n8n/issues/14206 for Llama, and langchain-aws's bedrock_converse.py for the rest.
    # By that table Command R and Jamba 1.5 could stream them.
    streams_tools: false
    beside_results: []
  schemas: *any_schema
  source: *findings

# That Llama refuses stop sequences in Converse is unconfirmed. The gateway cuts the answer either way.
- protocols: converse
  models: ["*meta.llama*", "*devstral*", "*palmyra-vision*"]
  converse: {<<: *early, has_stop_sequences: false}
  schemas: *any_schema
  source: *findings

# Nova

- protocols: converse
  models: "*amazon.nova*"
  converse:
    vendor: nova
    takes_reasoning_back: false
    has_json_schema: false
    cache: 5m
    inside_results: [text, image]
    beside_results: [text, image, document, video]
  schemas: *any_schema
  source: *findings

# Claude

- protocols: converse
  models: "*claude*"
  converse: {vendor: claude, has_json_schema: false, cache: 1h, inside_results: [text, image, document]}
  source: *findings

- protocols: converse
  models: ["*claude-3*", "*claude-v2*", "*claude-instant*"]
  converse: {cache: null, takes_reasoning_back: false}
  source: *findings

- protocols: converse
  models: ["*claude-3-7*", "*claude-3-5-haiku*", "*claude-sonnet-4-2*", "*claude-opus-4-[12]*"]
  converse: {cache: 5m, takes_reasoning_back: true}
  source: *findings

- protocols: converse
  models: &claudes_with_schemas ["*claude-sonnet-4-[56]*", "*claude-haiku-4-5*", "*claude-opus-4-[56]*"]
  converse: {has_json_schema: true}
  tools: {can_be_strict: true}
  source: *findings

- protocols: converse
  models: "*claude*"
  except_models: *claudes_with_schemas
  schemas: *any_schema
  source: *findings
