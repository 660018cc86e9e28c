# Models on Bedrock's Converse. A name may begin with a region, as in us.amazon.nova-pro-v1:0, or be an ARN.
# Claude's generations are in anthropic.yaml. Which parts of Converse a vendor's models take is in
# bedrock-converse.yaml.

- protocols: converse
  fields:
    temperature: {min: 0, max: 1}
    top_p: {min: 0, max: 1}
  tools:
    names: {max_length: 64, punctuation: "_-"}
    call_ids: {min_length: 1, max_length: 64, punctuation: "_-.:", unique: true}
  source: botocore's service model for bedrock-runtime

# The marks become cache points, for the models that have them.
- protocols: converse
  messages: {fields: {cache_control: true}}
  source: botocore's service model for bedrock-runtime

- protocols: converse
  messages: {unpaired_tool_calls: false}
  source: https://github.com/strands-agents/harness-sdk/issues/1435

# Claude

- protocols: converse
  models: "*claude*"
  tools:
    call_ids: {punctuation: "_-"} # Bedrock passes an id on, and Claude takes fewer characters
  json_output: {best: json_schema} # where Bedrock has no schema for it, a forced tool stands in
  source: &findings https://github.com/pydantic/pydantic-ai/blob/main/pydantic_ai_slim/pydantic_ai/providers/bedrock.py

- protocols: converse
  models: "*claude-3-5-sonnet-20240620*"
  token_limit: {max: 4096}
  source: https://github.com/sigoden/aichat/pull/813

# Nova

- protocols: converse
  models: "*amazon.nova*"
  schemas:
    tools: {inline_refs: true}
    response_format: {inline_refs: true} # it is sent as a tool
  source: https://github.com/pydantic/pydantic-ai/blob/main/pydantic_ai_slim/pydantic_ai/profiles/amazon.py

- protocols: converse
  models: ["*amazon.nova-micro*", "*amazon.nova-lite*", "*amazon.nova-pro*"]
  token_limit: {max: 10000}
  source: https://github.com/BerriAI/litellm/pull/23198

- protocols: converse
  models: ["*amazon.nova-micro*", "*amazon.nova-lite*", "*amazon.nova-pro*", "*amazon.nova-premier*"]
  thinking: {control: none}
  source: *findings

# Llama, Cohere and the other early models

# Beyond Llama this follows what other clients allow, and Bedrock's refusal is unconfirmed.
- protocols: converse
  models:
    ["*meta.llama*", "*cohere.*", "*ai21.*", "*writer.*", "*deepseek.r1*", "*mistral.pixtral*",
     "*mistral.mistral-small-2402*"]
  tools: {can_be_forced: false}
  source:
    - https://github.com/langchain-ai/langchain-aws/blob/main/libs/aws/langchain_aws/chat_models/bedrock_converse.py
    - https://github.com/strands-agents/harness-sdk/issues/1241
    - *findings

- protocols: converse
  models: ["*meta.llama3-1*", "*meta.llama3-2*", "*meta.llama3-3*", "*meta.llama4*"]
  token_limit: {max: 8192} # the source shows it for Llama 3.1 8B, and it is unconfirmed for the others
  source: https://github.com/pollinations/pollinations/pull/5503

- protocols: converse
  models: ["*amazon.titan*", "*mistral.mistral-7b*", "*mistral.mixtral*"]
  messages: {system: never}
  source:
    - https://github.com/Mintplex-Labs/anything-llm/issues/2486
    - https://github.com/567-labs/instructor/issues/1753

# Models that take an effort

- protocols: converse
  models: "*openai.gpt-oss*"
  thinking: {control: effort, efforts: [low, medium, high], can_be_off: false}
  source: *findings

- protocols: converse
  models: ["*openai.gpt-oss*", "*minimax.*", "*zai.glm-5.3*"]
  schemas:
    tools: {inline_refs: true}
  source: *findings

- protocols: converse
  models: ["*openai.gpt-[5-9]*", "*xai.*"]
  fields: {temperature: drop, top_p: drop, top_k: drop}
  thinking: {control: effort, efforts: [low, medium, high, xhigh], can_be_off: false}
  source: *findings

- protocols: converse
  models: ["*deepseek.v3*", "*zai.*"]
  thinking: {control: effort, efforts: [high], can_be_off: true} # no lower effort turns it on
  source: *findings

- protocols: converse
  models: "*zai.glm-5.3*"
  thinking: {efforts: [low, medium, high, xhigh, max], can_be_off: false}
  source: *findings

- protocols: converse
  models: "*qwen.qwen3-coder*"
  thinking: {control: none}
  source: *findings
