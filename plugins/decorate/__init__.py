"""Messages put before and after every chat, and replace rules over their text."""

from copy import deepcopy
from typing import Any

from gateway import Call, Context, GatewayError, Message, Next, Origin, Plugin, Reply, Stage

from ..prompts.message_check import checked_messages
from .config import DecorateConfig
from .replacers import replacer_for
from .rewriting import rewrite

_FIELDS = {
    "chat/completions": "messages",
    "responses": "input",
    "responses/compact": "input",
    "responses/input_tokens": "input",
}
_MUCH_GROWTH = 256 * 2**10


class Decorate(Plugin):
    Config = DecorateConfig
    config: DecorateConfig
    stage = Stage.REWRITE

    def __init__(self, config: DecorateConfig, context: Context) -> None:
        super().__init__(config, context)
        self._prepend = checked_messages(config.prepend, context.section["prepend"], needs_both=True)
        self._append = checked_messages(config.append, context.section["append"], needs_both=True)
        self._replacers = [
            replacer_for(rule, context.section["replace"][index]) for index, rule in enumerate(config.replace)
        ]

    async def handle(self, call: Call, proceed: Next) -> Reply:
        field = _FIELDS.get(call.endpoint)
        if field is None:
            return await proceed(call)
        messages = await call.compute(call.messages)
        if messages is None:
            # The rules could not tell whose text is whose, and the provider would get it as it is.
            reason = f"`{field}` must be a list of objects."
            raise GatewayError(400, reason, code="invalid_field", param=field)
        if call.body.get(field) is not None:
            # What is compacted comes back as the input of a later call, which gets the added messages itself.
            if call.endpoint != "responses/compact":
                messages = [*_as_operator(self._prepend), *messages, *_as_operator(self._append)]
            call.set_messages(messages)
        if self._replacers:
            await self._apply_rules(call, messages)
        return await proceed(call)

    async def _apply_rules(self, call: Call, messages: list[Message]) -> None:
        objects = [message.fields for message in messages]
        instructions = {"role": "system", "content": call.body.get("instructions")}
        has_instructions = instructions["content"] is not None
        if has_instructions:
            objects.insert(0, instructions)
        growth = await rewrite(objects, self._replacers)
        if has_instructions:
            call.body["instructions"] = instructions["content"]
        if growth > _MUCH_GROWTH:
            call.is_large = True


def _as_operator(messages: list[dict[str, Any]]) -> list[Message]:
    return [Message(_copy_of(fields), Origin.OPERATOR) for fields in messages]


def _copy_of(fields: dict[str, Any]) -> dict[str, Any]:
    """Later filters may change it in place. Most hold only texts, for which `deepcopy` is slow."""
    return {name: value if isinstance(value, str) else deepcopy(value) for name, value in fields.items()}
