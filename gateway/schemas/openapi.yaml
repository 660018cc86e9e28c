openapi: 3.1.0
info:
  title: promptway
  version: 0.2.0
  description: >-
    The gateway's own routes. A plugin's are there only while it is on. The model routes under /v1 follow
    OpenAI's and Anthropic's documents. The shell's routes are also under /ai-prompt-shell/api/v1.
security: [{caller: []}, {}]
paths:
  /healthz:
    get:
      tags: [probes]
      summary: Whether the process serves
      security: []
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {type: object, properties: {status: {type: string}}}}}
        default: {$ref: '#/components/responses/Error'}
  /readyz:
    get:
      tags: [probes]
      summary: 503 while the store is down
      security: []
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties:
                  status: {type: string}
                  store: {enum: [up, down, unused]}
                  plugin_stores: {type: array, items: {type: object}}
                  reload: {type: object, properties: {ok: {type: boolean}, at: {type: integer}}}
        default: {$ref: '#/components/responses/Error'}
  /openapi.json:
    get:
      tags: [probes]
      summary: This document
      security: []
      responses:
        '200': {description: Success, content: {application/json: {schema: {type: object}}}}
        default: {$ref: '#/components/responses/Error'}
  /metrics:
    get:
      tags: [operations]
      summary: Prometheus metrics
      security: [{admin: []}]
      responses:
        '200': {description: Success, content: {text/plain: {schema: {type: string}}}}
        default: {$ref: '#/components/responses/Error'}
  /admin/status:
    get:
      tags: [operations]
      summary: One worker's chain, store, targets and last reload
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties:
                  version: {type: string}
                  chain: {type: array, items: {type: string}}
                  plugins: {type: array, items: {type: string}}
                  in_flight: {type: integer}
                  store: {type: object}
                  plugin_stores: {type: array, items: {type: object}}
                  reload: {type: object}
                  models: {type: object}
                  routes: {type: object, additionalProperties: {type: string}}
                  notices: {type: array, items: {type: string}}
                  currency: {type: string}
                  targets: {type: array, items: {type: object}}
        default: {$ref: '#/components/responses/Error'}
  /admin/usage:
    get:
      tags: [operations]
      summary: Calls, tokens and cost
      parameters:
        - {name: days, in: query, schema: {type: integer}}
        - {name: by, in: query, schema: {type: string}}
        - {name: flag, in: query, schema: {type: string}}
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties:
                  data: {type: array, items: {$ref: '#/components/schemas/Usage'}}
                  total: {$ref: '#/components/schemas/Usage'}
                  currency: {type: string}
        default: {$ref: '#/components/responses/Error'}
  /admin/calls:
    get:
      tags: [operations]
      summary: The log of calls, newest first
      parameters:
        - {name: flag, in: query, schema: {type: string}}
        - {name: key, in: query, schema: {type: string}}
        - {name: user, in: query, schema: {type: string}}
        - {name: template, in: query, schema: {type: string}}
        - {name: target, in: query, schema: {type: string}}
        - {name: model, in: query, schema: {type: string}}
        - {name: since, in: query, schema: {type: string}}
        - {name: until, in: query, schema: {type: string}}
        - {name: before, in: query, schema: {type: string}}
        - {name: status, in: query, schema: {type: integer}}
        - {name: outcome, in: query, schema: {enum: [ok, error]}}
        - {name: cache, in: query, schema: {enum: [hit, miss]}}
        - {name: limit, in: query, schema: {type: integer}}
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties:
                  data: {type: array, items: {type: object}}
                  next: {type: [string, 'null']}
                  currency: {type: string}
        default: {$ref: '#/components/responses/Error'}
  /admin/calls/{id}:
    get:
      tags: [operations]
      summary: One call, by its request id
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
      security: [{admin: []}]
      responses:
        '200': {description: Success, content: {application/json: {schema: {type: object}}}}
        default: {$ref: '#/components/responses/Error'}
  /admin/explain:
    post:
      tags: [operations]
      summary: A dry run of one call
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/Explain'}}}}
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties:
                  steps: {type: array, items: {type: object}}
                  upstream: {type: [object, 'null']}
                  reply: {type: [object, 'null']}
        default: {$ref: '#/components/responses/Error'}
  /admin/playground:
    post:
      tags: [operations]
      summary: A chat completion with no proxy key
      requestBody: {content: {application/json: {schema: {type: object}}}}
      security: [{admin: []}]
      responses:
        '200': {description: Success, content: {application/json: {schema: {type: object}}}}
        default: {$ref: '#/components/responses/Error'}
  /admin/prompts:
    get:
      tags: [operations]
      summary: The catalog's prompts
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties:
                  data:
                    type: array
                    items:
                      type: object
                      properties:
                        id: {type: string}
                        version: {type: integer}
                        description: {type: string}
                        parameters: {type: object}
        default: {$ref: '#/components/responses/Error'}
  /admin/circuits:
    get:
      tags: [fallback]
      summary: Targets that are failing or paused
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema: {type: object, properties: {data: {type: array, items: {type: object}}}}
        default: {$ref: '#/components/responses/Error'}
  /admin/keys:
    get:
      tags: [keys]
      summary: A page of keys
      parameters:
        - {name: flag, in: query, schema: {type: string}}
        - {name: after, in: query, schema: {type: string}}
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties:
                  data: {type: array, items: {$ref: '#/components/schemas/Key'}}
                  next: {type: [string, 'null']}
                  currency: {type: string}
        default: {$ref: '#/components/responses/Error'}
    post:
      tags: [keys]
      summary: Makes a key, which is shown this once
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/NewKey'}}}}
      security: [{admin: []}]
      responses:
        '201':
          description: Success
          content: {application/json: {schema: {$ref: '#/components/schemas/Key'}}}
        default: {$ref: '#/components/responses/Error'}
  /admin/keys/{id}:
    patch:
      tags: [keys]
      summary: Changes a key's own limits. Null removes one, and one that is left out stays.
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/KeyLimits'}}}}
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {$ref: '#/components/schemas/Key'}}}
        default: {$ref: '#/components/responses/Error'}
    delete:
      tags: [keys]
      summary: Revokes a key
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {$ref: '#/components/schemas/Key'}}}
        default: {$ref: '#/components/responses/Error'}
  /admin/keys/{id}/rotate:
    post:
      tags: [keys]
      summary: Gives a key a new secret, which is shown this once
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      requestBody:
        content:
          application/json:
            schema: {type: object, properties: {grace: {type: [string, number, 'null']}}}
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {$ref: '#/components/schemas/Key'}}}
        default: {$ref: '#/components/responses/Error'}
  /admin/quotas:
    get:
      tags: [keys]
      summary: Every flag's quota
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties: {data: {type: array, items: {$ref: '#/components/schemas/Quota'}}}
        default: {$ref: '#/components/responses/Error'}
  /admin/quotas/{flag}:
    get:
      tags: [keys]
      summary: One flag's quota
      parameters: [{name: flag, in: path, required: true, schema: {type: string}}]
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {$ref: '#/components/schemas/Quota'}}}
        default: {$ref: '#/components/responses/Error'}
    put:
      tags: [keys]
      summary: Sets what is left
      parameters: [{name: flag, in: path, required: true, schema: {type: string}}]
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/Amounts'}}}}
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {$ref: '#/components/schemas/Quota'}}}
        default: {$ref: '#/components/responses/Error'}
  /admin/quotas/{flag}/top-up:
    post:
      tags: [keys]
      summary: Adds to what is left
      parameters: [{name: flag, in: path, required: true, schema: {type: string}}]
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/Amounts'}}}}
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {$ref: '#/components/schemas/Quota'}}}
        default: {$ref: '#/components/responses/Error'}
  /v1/balance:
    get:
      tags: [keys]
      summary: What the caller's key and its flag have left. It costs nothing.
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties:
                  key: {$ref: '#/components/schemas/Allowance'}
                  flag: {$ref: '#/components/schemas/Allowance'}
                  currency: {type: string}
                  resets_at: {type: [integer, 'null']}
        default: {$ref: '#/components/responses/Error'}
  /admin/library/move:
    post:
      tags: [library]
      summary: Gives personal prompts to another owner, all or none
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                from: {type: string}
                to: {type: string}
                ids: {type: [array, 'null'], items: {type: string}}
              required: [from, to]
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema: {type: object, properties: {moved: {type: integer}, unchanged: {type: integer}}}
        default: {$ref: '#/components/responses/Error'}
  /admin/cache:
    get:
      tags: [cache]
      summary: Counts of hits and misses
      security: [{admin: []}]
      responses:
        '200': {description: Success, content: {application/json: {schema: {type: object}}}}
        default: {$ref: '#/components/responses/Error'}
    delete:
      tags: [cache]
      summary: Empties the cache
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {type: object, properties: {deleted: {type: integer}}}}}
        default: {$ref: '#/components/responses/Error'}
  /admin/cache/entries:
    get:
      tags: [cache]
      summary: The most used entries
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema: {type: object, properties: {data: {type: array, items: {type: object}}}}
        default: {$ref: '#/components/responses/Error'}
  /admin/cache/matches:
    get:
      tags: [cache]
      summary: Recent matches between two wordings
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema: {type: object, properties: {data: {type: array, items: {type: object}}}}
        default: {$ref: '#/components/responses/Error'}
  /admin/cache/refusals:
    get:
      tags: [cache]
      summary: Recent near questions that were refused, and why
      security: [{admin: []}]
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema: {type: object, properties: {data: {type: array, items: {type: object}}}}
        default: {$ref: '#/components/responses/Error'}
  /v1/memory/{id}:
    get:
      tags: [memory]
      summary: A conversation's messages
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
        - {name: last, in: query, schema: {type: integer}}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties: {id: {type: string}, messages: {type: array, items: {type: object}}}
        default: {$ref: '#/components/responses/Error'}
    delete:
      tags: [memory]
      summary: Clears a conversation
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema: {type: object, properties: {id: {type: string}, deleted: {type: boolean}}}
        default: {$ref: '#/components/responses/Error'}
  /v1/memory/{id}/search:
    post:
      tags: [memory]
      summary: Messages near a query in meaning
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/Search'}}}}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties: {id: {type: string}, matches: {type: array, items: {type: object}}}
        default: {$ref: '#/components/responses/Error'}
  /api/blocks:
    post:
      tags: [blocks]
      summary: Builds a prompt from blocks
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                blocks: {type: object}
                lead: {type: object}
                agentName: {type: string}
                promptTable: {type: string}
                strict: {type: boolean}
                applyMacros: {type: boolean}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties:
                  system: {type: array, items: {type: string}}
                  user: {type: array, items: {type: string}}
                  last: {type: array, items: {type: string}}
                  all: {type: array, items: {type: string}}
                  text: {type: string}
        default: {$ref: '#/components/responses/Error'}
  /api/prompts:
    get:
      tags: [shell]
      summary: The ids of the prompts
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {type: array, items: {type: string}}}}
        default: {$ref: '#/components/responses/ShellError'}
  /api/prompts/{id}:
    get:
      tags: [shell]
      summary: One of the prompts
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      responses:
        '200': {description: Success, content: {application/json: {schema: {}}}}
        default: {$ref: '#/components/responses/ShellError'}
  /api/extensions:
    get:
      tags: [shell]
      summary: The ids of the extensions
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {type: array, items: {type: string}}}}
        default: {$ref: '#/components/responses/ShellError'}
  /api/extensions/{id}:
    get:
      tags: [shell]
      summary: One of the extensions
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      responses:
        '200': {description: Success, content: {application/json: {schema: {}}}}
        default: {$ref: '#/components/responses/ShellError'}
  /api/environs:
    get:
      tags: [shell]
      summary: The ids of the environs
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {type: array, items: {type: string}}}}
        default: {$ref: '#/components/responses/ShellError'}
  /api/environs/{id}:
    get:
      tags: [shell]
      summary: One of the environs
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      responses:
        '200': {description: Success, content: {application/json: {schema: {}}}}
        default: {$ref: '#/components/responses/ShellError'}
  /api/tools:
    get:
      tags: [shell]
      summary: The ids of the tools
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {type: array, items: {type: string}}}}
        default: {$ref: '#/components/responses/ShellError'}
  /api/tools/{id}:
    get:
      tags: [shell]
      summary: One of the tools
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      responses:
        '200': {description: Success, content: {application/json: {schema: {}}}}
        default: {$ref: '#/components/responses/ShellError'}
  /api/render/prompts/{id}:
    post:
      tags: [shell]
      summary: Renders a prompt
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/Variables'}}}}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema: {type: object, properties: {rendered_prompt: {}, status: {type: string}}}
        default: {$ref: '#/components/responses/ShellError'}
  /api/prompts/{id}/render:
    post:
      tags: [shell]
      summary: Renders a prompt, and says its kind
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/Variables'}}}}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties:
                  kind: {enum: [prompt, messages]}
                  prompt: {type: string}
                  messages: {type: array, items: {type: object}}
        default: {$ref: '#/components/responses/ShellError'}
  /api/chat/prompts/{id}:
    post:
      tags: [shell]
      summary: Renders a prompt and calls the model
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/Variables'}}}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {type: object}}}}
        default: {$ref: '#/components/responses/ShellError'}
  /api/prompts/{id}/chat:
    post:
      tags: [shell]
      summary: Renders a prompt and calls the model
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/Variables'}}}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {type: object}}}}
        default: {$ref: '#/components/responses/ShellError'}
  /console/api/prompt/overview:
    get:
      tags: [library]
      summary: A page of prompts
      parameters:
        - {name: type, in: query, schema: {enum: [recommended, personal]}}
        - {name: name, in: query, schema: {type: string}}
        - {name: page, in: query, schema: {type: integer}}
        - {name: pageSize, in: query, schema: {type: integer}}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties:
                  data:
                    type: object
                    properties:
                      items: {type: array, items: {$ref: '#/components/schemas/Prompt'}}
                      total: {type: integer}
                      page: {type: integer}
                      pageSize: {type: integer}
        default: {$ref: '#/components/responses/LibraryError'}
  /console/api/prompt/detail:
    get:
      tags: [library]
      summary: One prompt
      parameters:
        - {name: type, in: query, schema: {enum: [recommended, personal]}}
        - {name: id, in: query, schema: {type: string}}
        - {name: version, in: query, schema: {type: integer}}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema: {type: object, properties: {data: {$ref: '#/components/schemas/Prompt'}}}
        default: {$ref: '#/components/responses/LibraryError'}
  /console/api/prompts:
    post:
      tags: [library]
      summary: Makes a personal prompt
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/PromptFields'}}}}
      responses:
        '201':
          description: Success
          content: {application/json: {schema: {$ref: '#/components/schemas/Done'}}}
        default: {$ref: '#/components/responses/LibraryError'}
  /console/api/prompts/{id}:
    put:
      tags: [library]
      summary: Edits a prompt
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/PromptFields'}}}}
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {$ref: '#/components/schemas/Done'}}}
        default: {$ref: '#/components/responses/LibraryError'}
    delete:
      tags: [library]
      summary: Deletes a prompt
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      responses:
        '200':
          description: Success
          content: {application/json: {schema: {$ref: '#/components/schemas/Done'}}}
        default: {$ref: '#/components/responses/LibraryError'}
  /console/api/prompts/{id}/versions:
    get:
      tags: [library]
      summary: A prompt's versions
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties:
                  data:
                    type: object
                    properties: {items: {type: array, items: {$ref: '#/components/schemas/Prompt'}}}
        default: {$ref: '#/components/responses/LibraryError'}
  /console/api/prompts/export:
    get:
      tags: [library]
      summary: All of the owner's prompts, or 413 if one request could not import them
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties:
                  data:
                    type: object
                    properties: {prompts: {type: array, items: {$ref: '#/components/schemas/Prompt'}}}
        default: {$ref: '#/components/responses/LibraryError'}
  /console/api/prompts/import:
    post:
      tags: [library]
      summary: Adds prompts, all or none
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                prompts: {type: array, items: {$ref: '#/components/schemas/Prompt'}}
                overwrite: {type: boolean}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema:
                type: object
                properties:
                  data: {type: object, properties: {imported: {type: integer}, unchanged: {type: integer}}}
        default: {$ref: '#/components/responses/LibraryError'}
  /console/api/tools/prompt_library:
    get:
      tags: [library]
      summary: The tool's definition
      responses:
        '200': {description: Success, content: {application/json: {schema: {type: object}}}}
        default: {$ref: '#/components/responses/LibraryError'}
    post:
      tags: [library]
      summary: Executes a tool call
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema: {type: object, properties: {action: {type: string}, data: {type: object}}}
        default: {$ref: '#/components/responses/LibraryError'}
  /run:
    post:
      tags: [library]
      summary: Sends a library prompt to the model
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                prompt: {type: string}
                promptId: {type: string}
                promptType: {enum: [recommended, personal]}
                mergeVars: {type: object}
      responses:
        '200':
          description: Success
          content:
            application/json:
              schema: {type: object, properties: {status: {type: string}, result: {type: string}}}
        default: {$ref: '#/components/responses/LibraryError'}
  /mcp:
    post:
      tags: [library]
      summary: MCP over streamable HTTP
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses:
        '200': {description: Success, content: {application/json: {schema: {type: object}}}}
        default: {$ref: '#/components/responses/LibraryError'}
components:
  securitySchemes:
    admin: {type: http, scheme: bearer, description: The admin key}
    caller: {type: http, scheme: bearer, description: 'A proxy key, or the library''s token'}
  responses:
    Error:
      description: A failure
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
    LibraryError:
      description: A failure
      content: {application/json: {schema: {$ref: '#/components/schemas/LibraryError'}}}
    ShellError:
      description: A failure
      content: {application/json: {schema: {$ref: '#/components/schemas/ShellError'}}}
  schemas:
    Error:
      type: object
      properties:
        error:
          type: object
          properties:
            message: {type: string}
            type: {type: [string, 'null']}
            param: {type: [string, 'null']}
            code: {type: [string, 'null']}
    LibraryError:
      type: object
      properties:
        error:
          type: object
          properties: {code: {type: string}, message: {type: string}, details: {type: object}}
    ShellError:
      type: object
      properties:
        code: {type: string}
        message: {type: string}
        error: {type: string}
        success: {type: boolean}
    KeyLimits:
      type: object
      properties:
        quota: {type: [integer, string, 'null']}
        token_quota: {type: [integer, string, 'null']}
        budget: {type: [number, string, 'null']}
        requests_per_minute: {type: [integer, string, 'null']}
        tokens_per_minute: {type: [integer, string, 'null']}
        models: {type: [array, string, 'null'], items: {type: string}}
    Account:
      type: object
      properties:
        limit: {type: [number, 'null']}
        used: {type: number}
        held: {type: number}
        remaining: {type: [number, 'null']}
    Accounts:
      type: object
      properties:
        calls: {$ref: '#/components/schemas/Account'}
        tokens: {$ref: '#/components/schemas/Account'}
        budget: {$ref: '#/components/schemas/Account'}
    Allowance:
      type: object
      properties:
        id: {type: string, description: The key's}
        name: {type: string, description: The flag's}
        limits: {$ref: '#/components/schemas/KeyLimits'}
        balance: {anyOf: [{$ref: '#/components/schemas/Accounts'}, {type: 'null'}]}
    NewKey:
      allOf: [{$ref: '#/components/schemas/KeyLimits'}]
      type: object
      properties: {flag: {type: string}, name: {type: string}, lifetime: {type: [string, number, 'null']}}
      required: [flag]
    Key:
      type: object
      properties:
        id: {type: string}
        key: {type: string}
        flag: {type: string}
        name: {type: string}
        status: {type: string}
        calls: {type: integer}
        tokens: {type: integer}
        created_at: {type: integer}
        expires_at: {type: [integer, 'null']}
        grace_until: {type: [integer, 'null']}
        cost: {type: number}
        limits: {$ref: '#/components/schemas/KeyLimits'}
        balance: {anyOf: [{$ref: '#/components/schemas/Accounts'}, {type: 'null'}]}
        notes: {type: array, items: {type: string}, description: Limits that exceed the flag's}
    Amounts:
      type: object
      properties:
        calls: {type: [integer, string]}
        tokens: {type: [integer, string]}
        budget: {type: [number, string]}
    Quota:
      allOf: [{$ref: '#/components/schemas/Accounts'}]
      type: object
      properties:
        flag: {type: string}
        currency: {type: string}
        resets_at: {type: [integer, 'null']}
    Usage:
      type: object
      properties:
        hour: {type: string}
        day: {type: string}
        flag: {type: string}
        model: {type: string}
        calls: {type: integer}
        errors: {type: integer}
        cache_hits: {type: integer}
        input_tokens: {type: integer}
        output_tokens: {type: integer}
        cached_tokens: {type: integer}
        saved_tokens: {type: integer}
        unpriced_calls: {type: integer}
        estimated_calls: {type: integer}
        own_calls: {type: integer}
        key: {type: string}
        user: {type: string}
        template: {type: string}
        mean_ms: {type: [number, 'null']}
        cost: {type: number}
        saved_cost: {type: number}
    Explain:
      type: object
      properties: {body: {type: object}, path: {type: string}, headers: {type: object}, flag: {type: string}, model: {type: string}}
      required: [body]
    Search:
      type: object
      properties: {query: {type: string}, top_k: {type: integer}, threshold: {type: number}}
      required: [query]
    PromptFields:
      type: object
      properties:
        name: {type: string, maxLength: 20}
        description: {type: [string, 'null'], maxLength: 50}
        prompt: {type: string}
        ownerId: {type: string}
        version: {type: integer}
    Prompt:
      type: object
      properties:
        id: {type: string}
        name: {type: string}
        description: {type: [string, 'null']}
        prompt: {type: string}
        ownerId: {type: string}
        version: {type: integer}
        createdAt: {type: string}
        updatedAt: {type: string}
    Done:
      type: object
      properties: {data: {type: object, properties: {id: {type: string}}}, message: {type: string}}
    Variables: {type: object, properties: {variables: {type: object}, args: {type: object}}}
