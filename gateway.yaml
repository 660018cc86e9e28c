# Save this file and the running gateway picks it up. `promptway check` finds faults first.

listen: 127.0.0.1:8080

# With no providers listed, calls go to --upstream if it is given, else to OpenAI if OPENAI_API_KEY
# is set, else to the built-in echo provider.
#
# providers:
#   openai:
#     base_url: https://api.openai.com/v1
#     api_key: ${OPENAI_API_KEY}
#   local:
#     base_url: http://localhost:11434/v1
#
# models:
#   smart: [openai/gpt-4o, local/llama3.2]   # best first
#   "*": [openai/*]                          # any other name goes to OpenAI unchanged

plugins:
  templates:
    files: [templates.yaml]
    default_model: ${PROMPTWAY_MODEL:-gpt-4o-mini}   # for templates that name none
  fallback: {}
