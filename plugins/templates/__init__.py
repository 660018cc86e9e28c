"""Prompt templates: a call names one and gives its properties, and the gateway writes the request."""

from typing import Any
from urllib.parse import quote

from gateway import Call, Context, GatewayError, Next, Plugin, Reply, Stage, TemplateUse, did_you_mean, quoted

from .config import TemplatesConfig
from .loading import load_templates

MODEL_PREFIX = "template/"
_FOR_THE_GATEWAY = ("template", "properties", "conversation_id")
_TOKEN_LIMITS = ("max_tokens", "max_completion_tokens", "max_output_tokens")
_STREAMING = ("stream", "stream_options")
# With `required`, these may still be sent: they choose a template or a conversation, and go no further.
_HARMLESS = frozenset({*_FOR_THE_GATEWAY, "model", "user"})


class Templates(Plugin):
    Config = TemplatesConfig
    config: TemplatesConfig
    stage = Stage.PROMPTS

    def __init__(self, config: TemplatesConfig, context: Context) -> None:
        super().__init__(config, context)
        context.catalog.add(load_templates(config, context))

    async def handle(self, call: Call, proceed: Next) -> Reply:
        name = self._template_named_by(call)
        prompt = None if name is None else await self.context.catalog.find(name, call)
        if prompt is None:
            await self._refuse_if_strict(name, call)
            return await proceed(call)
        properties = call.body.get("properties")
        if not isinstance(properties, dict | None):
            raise _bad_request("`properties` must be a JSON object.", "properties")
        given = self._fields_from_caller(call)
        call.reply_headers["x-gateway-template"] = f"{quote(prompt.id, safe='/:')}@{prompt.version}"
        rendered = await prompt.render(properties or {})
        if _is_called_as_model(call):
            rendered.pop("stream", None)  # an SDK that did not ask for a stream cannot read one
        own_messages = given.get("messages") or []
        call.template = TemplateUse(prompt.id, prompt.version, properties or {}, bool(own_messages))
        call.framing = (_framing(rendered.get("messages", []), own_messages), 0)
        call.body = _merge(rendered, given, call.endpoint)
        if not call.body.get("model") and self.config.default_model:
            call.body["model"] = self.config.default_model
        elif not call.body.get("model") and call.endpoint in ("chat/completions", "completions"):
            message = f"The template {quoted(prompt.id)} names no model, and there is no `default_model`."
            raise _bad_request(message, "model")
        return await proceed(call)

    def _template_named_by(self, call: Call) -> str | None:
        body = call.body
        if call.headers.get("template-enable", "").lower() == "false" or not call.is_json:
            return None
        if _is_called_as_model(call):
            return str(body["model"]).removeprefix(MODEL_PREFIX)
        if "template" not in body or "properties" not in body:
            return None
        if isinstance(body["template"], str):
            return body["template"]
        if self.config.strict:
            raise _bad_request("`template` must be a template's name.", "template")
        return None

    async def _refuse_if_strict(self, name: str | None, call: Call) -> None:
        if name is None and self.config.required:
            message = f'This gateway serves templates only. Call one as model "{MODEL_PREFIX}NAME".'
            raise GatewayError(403, message, code="template_required")
        if name is not None and (self.config.strict or self.config.required):
            known = [prompt.id for prompt in await self.context.catalog.list(call)]
            bare = name.partition("@")[0]
            hint = " It has no such version." if bare in known else did_you_mean(bare, known)
            message = f"There is no template {quoted(name)}.{hint}"
            raise GatewayError(404, message, code="template_not_found", param="template")

    def _fields_from_caller(self, call: Call) -> dict[str, Any]:
        body = call.body
        if not isinstance(body.get("messages"), list | None):
            raise _bad_request("`messages` must be a list.", "messages")
        if not self.config.required:
            dropped = (*_FOR_THE_GATEWAY, "model") if _is_called_as_model(call) else _FOR_THE_GATEWAY
            return {key: value for key, value in body.items() if key not in dropped}
        for key, value in body.items():
            if key not in _HARMLESS and key not in _STREAMING and value not in (None, [], ""):
                message = (
                    f"Only `properties` and streaming may be added to a template here, not {quoted(key)}."
                )
                raise _bad_request(message, key[:100])
        return {key: body[key] for key in _STREAMING if key in body}


def _is_called_as_model(call: Call) -> bool:
    model = call.body.get("model")
    return isinstance(model, str) and model.startswith(MODEL_PREFIX)


def _framing(messages: list[Any], own_messages: list[Any]) -> int:
    """How many of the template's messages lead up to the question, which is the caller's or its own last."""
    if any(isinstance(message, dict) and message.get("role") == "user" for message in own_messages):
        return len(messages)
    return max(
        (at for at, message in enumerate(messages) if message.get("role") == "user"), default=len(messages)
    )


def _merge(rendered: dict[str, Any], given: dict[str, Any], endpoint: str) -> dict[str, Any]:
    """The template's fields win, the caller's streaming applies, and the caller's messages follow."""
    messages = [*rendered.get("messages", ()), *(given.pop("messages", None) or ())]
    if not rendered.keys().isdisjoint(_TOKEN_LIMITS):
        given = {key: value for key, value in given.items() if key not in _TOKEN_LIMITS}
    if endpoint == "responses" and rendered.get("input"):
        messages += _as_messages(rendered.pop("input"))
    body = {
        **rendered,
        **{key: value for key, value in given.items() if key not in rendered or key in _STREAMING},
    }
    if not body.get("stream") and "stream_options" not in given:
        body.pop("stream_options", None)
    if messages and endpoint == "responses":
        body.pop("messages", None)
        body["input"] = messages + _as_messages(body.get("input") or [])
        for chat_name in ("max_tokens", "max_completion_tokens"):
            if chat_name in body:
                body["max_output_tokens"] = body.pop(chat_name)
    elif messages:
        body["messages"] = messages
    return body


def _as_messages(given: Any) -> list[Any]:
    return given if isinstance(given, list) else [{"role": "user", "content": given}]


def _bad_request(message: str, param: str) -> GatewayError:
    return GatewayError(400, message, code="invalid_template_call", param=param)
