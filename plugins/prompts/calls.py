"""Calling a prompt through /v1: which one a request names, and what the request becomes."""

import enum
import functools
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote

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
from .headers import NAME_HEADER, FlagDefault, TemplateHeaders, template_headers_of
from .merging import STREAMING, framing_of, merge, messages_in
from .misspelt import MisspeltProperties, suspects_among
from .saved import SavedPrompt
from .sizes import Rendered, is_small

SERVED_BY = "template calls"  # in `context.shared`: the plugin whose filter serves them
CHOSEN_PROMPT = "prompt"  # in `call.state`, from a route that has found the prompt itself
TEMPLATE_MESSAGES = "template messages"  # in `call.state`: how many of the first are the template's
_FOR_THE_GATEWAY = frozenset({"template", "properties", "conversation_id", "conversationId"})
_FOR_THE_GATEWAY_WITH_MODEL = _FOR_THE_GATEWAY | {"model"}
# With `required`, these may still be sent: they choose a template or a conversation, and go no further.
_HARMLESS = _FOR_THE_GATEWAY | {"model", "user"}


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
    decoded_name: str | None = None  # of a header, for when no prompt has the name as it is written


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
        headers = template_headers_of(call)
        model = call.body.get("model")
        is_as_model = isinstance(model, str) and model.startswith(TEMPLATE_PREFIX)
        choice = self._choice_of(call, headers, is_as_model)
        prompt = call.state.get(CHOSEN_PROMPT)
        if prompt is None and choice is not None:
            prompt = await self._catalog.find(choice.name, call)
            if prompt is None and choice.decoded_name:
                choice.name = choice.decoded_name
                prompt = await self._catalog.find(choice.name, call)
        if prompt is None:
            if choice is not None or self._required:
                await self._refuse_if_strict(choice, call)
            return await proceed(call)
        if self._required and getattr(prompt, "is_callers_own", False):
            raise GatewayError(
                403, "This gateway serves the operator's prompts only.", code="template_required"
            )
        choice = choice or _Choice(prompt.id)
        if choice.saved:
            del call.body["prompt"]
            call.body["properties"] = await call.compute(choice.saved.properties, prompt.parameter_types)
        await self._apply(call, prompt, choice, _properties_for(call, prompt, choice, headers), is_as_model)
        if choice.saved:
            await call.compute(choice.saved.insert_media, call.body)
        return await proceed(call)

    def _choice_of(self, call: Call, headers: TemplateHeaders | None, is_as_model: bool) -> _Choice | None:
        """The body wins over the header, and the header over the flag."""
        if not call.is_json or call.headers.get("template-enable", "").lower() == "false":
            return None
        if "prompt" in call.body and (saved := SavedPrompt.named_in(call)):
            return _Choice(saved.name, saved=saved)
        if is_as_model:
            return _Choice(call.body["model"].removeprefix(TEMPLATE_PREFIX))
        if "template" in call.body and (name := self._name_in(call.body, headers)) is not None:
            return _Choice(name)
        if headers is None or CHOSEN_PROMPT in call.state:
            return None
        if name := headers.name():
            decoded = unquote(name)
            return _Choice(name, is_outside_body=True, decoded_name=None if decoded == name else decoded)
        if default := headers.flag_default:
            return _Choice(default.name, flag_default=default, is_outside_body=True)
        return None

    def _name_in(self, body: dict[str, Any], headers: TemplateHeaders | None) -> str | None:
        name = body["template"]
        if "properties" not in body:
            # On its own, `template` may be a field of the provider's.
            return name if isinstance(name, str) and headers else None
        if isinstance(name, str):
            return name
        if self._strict and not (name is None and headers):
            raise _bad_request("`template` must be a template's name.", "template")
        return None

    async def _refuse_if_strict(self, choice: _Choice | None, call: Call) -> None:
        if choice is None:
            message = f'This gateway serves templates only. Call one as model "{TEMPLATE_PREFIX}NAME".'
            raise GatewayError(403, message, code="template_required")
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

    def _fields_from_caller(self, call: Call, choice: _Choice, is_as_model: bool) -> dict[str, Any]:
        body = call.body
        dropped = _FOR_THE_GATEWAY_WITH_MODEL if is_as_model else _FOR_THE_GATEWAY
        if dropped.issuperset(body):
            return {}
        messages = body.get("messages")
        if messages is not None and not isinstance(messages, list):
            raise _bad_request("`messages` must be a list.", "messages")
        if not self._required:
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

    async def _apply(
        self, call: Call, prompt: Prompt, choice: _Choice, properties: dict[str, Any], is_as_model: bool
    ) -> None:
        """Makes the call's body of the rendered prompt and the caller's own fields."""
        given = self._fields_from_caller(call, choice, is_as_model)
        call.reply_headers["x-gateway-template"] = _header_naming(prompt.id, prompt.version)
        suspects = suspects_among(properties, prompt)
        values = suspects.properties if suspects else properties
        with_size = getattr(prompt, "render_with_size", None)  # templates add this to `Prompt`
        try:
            result = await with_size(values) if with_size else Rendered(await prompt.render(values))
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
        messages = messages_in(rendered, endpoint)
        own_messages = messages_in(given, endpoint) if given else []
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


def _properties_for(
    call: Call, prompt: Prompt, choice: _Choice, headers: TemplateHeaders | None
) -> dict[str, Any]:
    """Key by key, the body wins over the header, and the header over the flag."""
    in_body = call.body.get("properties")
    if in_body is not None and not isinstance(in_body, dict):
        raise _bad_request("`properties` must be a JSON object.", "properties")
    properties = dict(choice.flag_default.properties) if choice.flag_default else {}
    if headers and CHOSEN_PROMPT not in call.state:
        properties |= headers.properties()
    if in_body:
        properties |= in_body
    if choice.is_outside_body and USER_MESSAGE not in properties:
        field = "input" if call.endpoint == "responses" else "messages"
        properties |= take_user_message(call.body, field, prompt)
    return properties


@functools.lru_cache(maxsize=1024)
def _header_naming(prompt_id: str, version: int) -> str:
    return f"{quote(prompt_id, safe='/:')}@{version}"


def _not_allowed(field: str, choice: _Choice) -> GatewayError:
    message = f"Only `properties` and streaming may be added to a template here, not {quoted(field)}."
    if choice.is_outside_body and field in ("messages", "input"):
        message += f" A template with the string parameter `{USER_MESSAGE}` takes one user message of text."
    return _bad_request(message, field[:100])


def _bad_request(message: str, param: str) -> GatewayError:
    return GatewayError(400, message, code="invalid_template_call", param=param)
