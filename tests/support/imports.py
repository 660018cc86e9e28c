"""Files of other tools, for `promptway import`."""

LITELLM = """
credential_list:
  - credential_name: west
    credential_values: {api_key: SECRET-1, api_base: "https://w.openai.azure.com/", api_version: 2024-10-21}
model_list:
  - model_name: smart
    litellm_params: {model: gpt-4o, api_key: os.environ/OPENAI_KEY, weight: 3, input_cost_per_token: 2.5e-6}
    model_info: {output_cost_per_token: 1e-5, mode: chat}
  - model_name: smart
    litellm_params: {model: azure/big, litellm_credential_name: west, temperature: 0}
  - model_name: long
    litellm_params: {model: anthropic/claude-x, timeout: 30, extra_headers: {x-team: SECRET-2}}
  - model_name: local
    litellm_params: {model: "ollama_chat/llama3:8b", api_base: "http://box:11434"}
  - model_name: aws
    litellm_params: {model: bedrock/converse/nova, aws_region_name: us-east-1, aws_session_token: SECRET-3}
  - model_name: google
    litellm_params: {model: vertex_ai/gemini-x, vertex_project: demo, vertex_location: us-east5}
  - model_name: "gpt-5*"
    litellm_params: {model: "openai/gpt-5*", api_key: SECRET-4, api_base: "https://a:SECRET-5@relay.test/v1"}
  - model_name: "xai/*"
    litellm_params: {model: "xai/*"}
  - model_name: odd
    litellm_params: {model: sagemaker/mine, api_key: SECRET-6}
router_settings:
  model_group_alias: {best: smart}
  fallbacks: [{smart: [local, nowhere]}, {"*": [gpt-5-mini]}]
  context_window_fallbacks: [{smart: [long]}]
  content_policy_fallbacks: [{smart: [long]}]
  num_retries: 3
litellm_settings: {cache: yes, cache_params: {ttl: 60, password: SECRET-7}}
general_settings: {master_key: SECRET-8}
"""
HIGRESS = r"""
kind: Ingress
---
kind: WasmPlugin
metadata: {name: ai-proxy.internal}
spec:
  defaultConfig:
    providers:
      - id: one
        type: openai
        apiTokens: [SECRET-1, SECRET-2]
        modelMapping: {"gpt-3*": gpt-4o-mini, "~a(.*)": $1}
        retryOnFailure: {enabled: true}
  matchRules: [{config: {activeProviderId: one}, service: [llm.dns]}]
---
kind: WasmPlugin
metadata: {name: prompts}
spec:
  url: oci://registry.test/ai-prompt-template:1.0.0
  defaultConfig:
    templates:
      - {name: hi, template: old}
      - name: hi
        template: {messages: [{role: user, content: 'C:\{{who}} {{ who }} \{{ who }} ${HOME} {{x}}'}]}
  matchRules: [{configDisable: true, config: {templates: [{name: hidden, template: x}]}}]
---
kind: WasmPlugin
metadata: {name: ai-history}
spec: {defaultConfig: {fillHistoryCnt: 5, redis: {password: SECRET-3}}}
---
kind: WasmPlugin
metadata: {name: ai-cache}
spec: {defaultConfig: {cache: {type: redis, cacheTTL: 60}}}
---
kind: WasmPlugin
metadata: {name: ai-prompt-decorator}
spec: {defaultConfig: {replace: [{pattern: 'x(\d)', replacement: $1, regex: true}]}}
"""
KONG = """
services:
  - url: http://llm.test
    plugins:
      - {name: ai-proxy, config: {auth: {header_value: SECRET-1}}}
      - {name: ai-prompt-decorator, config: {prompts: {prepend: [{role: system, content: "Pay ${A}."}]}}}
      - name: ai-prompt-template
        config:
          allow_untemplated_requests: false
          templates:
            - name: hi
              template: '{"seed": {{n}}, "messages": [{"role": "user", "content": "{{a}} {{a.b}}"}]}'
"""
APISIX = """{"list": [{"value": {"uri": "/chat", "plugins": {"ai-prompt-template": {"templates": [
  {"name": "hi", "template": {"model": "m", "messages": [{"role": "user", "content": "{{ a }} {* a *}"}]}},
  {"name": "lua", "template": {"messages": [{"role": "user", "content": "{% if a then %}"}]}}]}}}}]}"""
LANGFUSE = """[
  {"name": "tone", "version": 1, "type": "text", "prompt": "Be {{mood}}.", "labels": ["production"]},
  {"name": "hi", "version": 2, "type": "text", "prompt": "Draft", "labels": ["latest", "staging"]},
  {"name": "hi", "version": 1, "type": "chat", "labels": ["production"],
   "config": {"model": "m", "temperature": 0, "api_key": "SECRET-1"},
   "prompt": [{"role": "system", "content": "@@@langfusePrompt:name=tone|label=production@@@ {{unset}}"},
              {"type": "placeholder", "name": "history"}]},
  {"name": "loop", "version": 1, "prompt": "@@@langfusePrompt:name=loop|version=1@@@"}]"""
SAMPLES = {"litellm": LITELLM, "higress": HIGRESS, "kong": KONG, "apisix": APISIX, "langfuse": LANGFUSE}
