"""Calling a prompt through /v1: which one a request names, and what the request becomes."""

import enum
import functools
from collections.abc import Awaitable
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from gateway import (
    TEMPLATE_PREFIX,
    Call,
    Context,
    Filter,
    GatewayError,
    Next,
    Prompt,
    Reply,
    Stage,
    TemplateUse,
    did_you_mean,
    quoted,
)

from .fixed_bodies import (
    USER_MESSAGE,
    begins_with_tool_result,
    is_sent_unasked,
    take_user_message,
    with_user_message_explained,
)
from .headers import NAME_HEADER, FlagDefault, TemplateHeaders
from .merging import STREAMING, framing_of, merge, messages_in
from .misspelt import MisspeltProperties, suspects_among
from .saved import SavedPrompt
from .sizes import Rendered, is_small

SERVED_BY = "template calls"  # in `context.shared`: the plugin whose filter serves them
CHOSEN_PROMPT = "prompt"  # in `call.state`, from a route that has found the prompt itself
TEMPLATE_MESSAGES = "template messages"  # in `call.state`: how many of the first are the template's
_FOR_THE_GATEWAY = ("template", "properties", "conversation_id", "conversationId")
_FOR_THE_GATEWAY_WITH_MODEL = (*_FOR_THE_GATEWAY, "model")
# With `required`, these may still be sent: they choose a template or a conversation, and go no further.
_HARMLESS = frozenset({*_FOR_THE_GATEWAY, "model", "user"})


class SourceRank(enum.IntEnum):
    """Whose prompt a name means: the first source that has it. Any other plugin's comes before these."""

    SHELL = 1
    TEMPLATES = 2
    LIBRARY = 3


@dataclass(slots=True)
class _Choice:
    """The template that a call names, and where it does."""

    name: str
    saved: SavedPrompt | None = None
    flag_default: FlagDefault | None = None
    # By header or by flag. Then the client wrote an ordinary request, and may know nothing of the template.
    is_outside_body: bool = False


class TemplateCalls:
    """The filter that serves every prompt in the catalog."""

    def __init__(
        self,
        context: Context,
        *,
        strict: bool = True,
        required: bool = False,
        default_model: str | None = None,
    ) -> None:
        self._catalog = context.catalog
        self._strict = strict
        self._required = required
        self._default_model = default_model
        self._misspelt = MisspeltProperties()

    async def handle(self, call: Call, proceed: Next) -> Reply:
        headers = TemplateHeaders(call)
        prompt = call.state.get(CHOSEN_PROMPT)
        choice = await self._choice_of(call, headers)
        if prompt is None and choice is not None:
            prompt = await self._catalog.find(choice.name, call)
        if prompt is None:
            await self._refuse_if_strict(choice, call)
            return await proceed(call)
        if self._required and getattr(prompt, "is_callers_own", False):
            raise GatewayError(
                403, "This gateway serves the operator's prompts only.", code="template_required"
            )
        choice = choice or _Choice(prompt.id)
        properties = await _properties_for(call, prompt, choice, headers)
        await self._apply(call, prompt, choice, properties)
        if choice.saved:
            await call.compute(choice.saved.insert_media, call.body)
        return await proceed(call)

    async def _choice_of(self, call: Call, headers: TemplateHeaders) -> _Choice | None:
        """The body wins over the header, and the header over the flag."""
        if not call.is_json or call.headers.get("template-enable", "").lower() == "false":
            return None
        if saved := SavedPrompt.named_in(call):
            return _Choice(saved.name, saved=saved)
        if (name := self._name_in_body(call, headers)) is not None:
            return _Choice(name)
        if CHOSEN_PROMPT in call.state:
            return None
        if spellings := headers.spellings_of_name():
            is_literal = len(spellings) > 1 and await self._catalog.find(spellings[0], call) is not None
            return _Choice(spellings[0] if is_literal else spellings[-1], is_outside_body=True)
        if default := headers.flag_default:
            return _Choice(default.name, flag_default=default, is_outside_body=True)
        return None

    def _name_in_body(self, call: Call, headers: TemplateHeaders) -> str | None:
        body = call.body
        if _is_called_as_model(call):
            return str(body["model"]).removeprefix(TEMPLATE_PREFIX)
        name = body.get("template")
        if "template" not in body or "properties" not in body:
            # On its own, `template` may be a field of the provider's.
            return name if isinstance(name, str) and headers.asks_for_a_template else None
        if isinstance(name, str):
            return name
        if self._strict and not (name is None and headers.asks_for_a_template):
            raise _bad_request("`template` must be a template's name.", "template")
        return None

    async def _refuse_if_strict(self, choice: _Choice | None, call: Call) -> None:
        if choice is None:
            if self._required:
                message = f'This gateway serves templates only. Call one as model "{TEMPLATE_PREFIX}NAME".'
                raise GatewayError(403, message, code="template_required")
            return
        # A flag's calls are never sent without the operator's prompt, even if `strict` is off.
        if not (self._strict or self._required or choice.flag_default):
            return
        known = [prompt.id for prompt in await self._catalog.list(call)]
        bare = choice.name.partition("@")[0]
        hint = " It has no such version." if bare in known else did_you_mean(bare, known)
        whose = f", which the flag {quoted(choice.flag_default.flag)} names" if choice.flag_default else ""
        message = f"There is no template {quoted(choice.name)}{whose}.{hint}"
        param = NAME_HEADER if choice.is_outside_body and not choice.flag_default else "template"
        raise GatewayError(404, message, code="template_not_found", param=param)

    def _fields_from_caller(self, call: Call, choice: _Choice, *, is_as_model: bool) -> dict[str, Any]:
        body = call.body
        messages = body.get("messages")
        if messages is not None and not isinstance(messages, list):
            raise _bad_request("`messages` must be a list.", "messages")
        if not self._required:
            dropped = _FOR_THE_GATEWAY_WITH_MODEL if is_as_model else _FOR_THE_GATEWAY
            return {key: value for key, value in body.items() if key not in dropped}
        for key, value in body.items():
            if key in _HARMLESS or key in STREAMING or value in (None, [], ""):
                continue
            if not (choice.is_outside_body and is_sent_unasked(key, value, call.endpoint)):
                raise _not_allowed(key, choice)
        kept = {key: body[key] for key in STREAMING if key in body}
        if body.get("store") is False:
            kept["store"] = False  # without it, a response would be stored against the caller's wish
        return kept

    async def _apply(self, call: Call, prompt: Prompt, choice: _Choice, properties: dict[str, Any]) -> None:
        """Makes the call's body of the rendered prompt and the caller's own fields."""
        is_as_model = _is_called_as_model(call)
        given = self._fields_from_caller(call, choice, is_as_model=is_as_model)
        call.reply_headers["x-gateway-template"] = _header_naming(prompt.id, prompt.version)
        suspects = suspects_among(properties, prompt)
        try:
            result = await _render(prompt, suspects.properties if suspects else properties)
        except GatewayError as error:
            if choice.is_outside_body and USER_MESSAGE not in properties:
                raise with_user_message_explained(error) from None
            raise
        if suspects:
            self._misspelt.report(call, prompt, suspects)
        rendered = result.fields
        if not (result.is_surely_small or call.is_large):
            call.is_large = not is_small(rendered)
        if choice.is_outside_body or is_as_model or call.endpoint == "responses":
            rendered.pop("stream", None)  # an SDK that did not ask for a stream cannot read one

        endpoint = call.endpoint.partition("/")[0]
        messages, own_messages = messages_in(rendered, endpoint), messages_in(given, endpoint)
        call.template = TemplateUse(prompt.id, prompt.version, properties, bool(own_messages))
        is_mid_turn = choice.is_outside_body and begins_with_tool_result(own_messages)
        call.framing = (len(messages) if is_mid_turn else framing_of(messages, own_messages), 0)
        call.state[TEMPLATE_MESSAGES] = len(rendered.get("messages", []))
        call.body = merge(rendered, given, endpoint)
        if not call.body.get("model") and (model := prompt.default_model or self._default_model):
            call.body["model"] = model


def stand_in_for_templates(context: Context) -> list[Filter]:
    """For a plugin that offers prompts: the filter, unless the templates plugin or another has it."""
    if context.shared.setdefault(SERVED_BY, context.name) != context.name:
        return []
    return [Filter(context.name, Stage.PROMPTS, TemplateCalls(context).handle)]


def _render(prompt: Prompt, properties: dict[str, Any]) -> Awaitable[Rendered]:
    # Templates add this to `Prompt`.
    with_size = getattr(prompt, "render_with_size", None)
    return with_size(properties) if with_size else _render_without_size(prompt, properties)


async def _render_without_size(prompt: Prompt, properties: dict[str, Any]) -> Rendered:
    return Rendered(await prompt.render(properties))


async def _properties_for(
    call: Call, prompt: Prompt, choice: _Choice, headers: TemplateHeaders
) -> dict[str, Any]:
    """Key by key, the body wins over the header, and the header over the flag."""
    if choice.saved:
        del call.body["prompt"]
        call.body["properties"] = await call.compute(choice.saved.properties, prompt.parameter_types)
    in_body = call.body.get("properties")
    if in_body is not None and not isinstance(in_body, dict):
        raise _bad_request("`properties` must be a JSON object.", "properties")
    in_header = {} if CHOSEN_PROMPT in call.state else headers.properties()
    of_flag = choice.flag_default.properties if choice.flag_default else {}
    properties = {**of_flag, **in_header, **(in_body or {})}
    if choice.is_outside_body and USER_MESSAGE not in properties:
        field = "input" if call.endpoint == "responses" else "messages"
        properties |= take_user_message(call.body, field, prompt)
    return properties


@functools.lru_cache(maxsize=1024)
def _header_naming(prompt_id: str, version: int) -> str:
    return f"{quote(prompt_id, safe='/:')}@{version}"


def _is_called_as_model(call: Call) -> bool:
    model = call.body.get("model")
    return isinstance(model, str) and model.startswith(TEMPLATE_PREFIX)


def _not_allowed(field: str, choice: _Choice) -> GatewayError:
    message = f"Only `properties` and streaming may be added to a template here, not {quoted(field)}."
    if choice.is_outside_body and field in ("messages", "input"):
        message += f" A template with the string parameter `{USER_MESSAGE}` takes one user message of text."
    return _bad_request(message, field[:100])


def _bad_request(message: str, param: str) -> GatewayError:
    return GatewayError(400, message, code="invalid_template_call", param=param)
