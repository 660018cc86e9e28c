"""Library prompts as the catalog offers them, and filling in their `{variables}`."""

import contextlib
import re
from collections.abc import Iterable, Mapping

from gateway import Call, GatewayError, StoreUnavailable, dump_json

from .recommended import Recommended
from .records import UUID, Json, Record
from .service import Service

MOST_LISTED = 1000
MOST_FILLED = 32 * 2**20

_BRACED = re.compile(r"\{([^{}]{1,200})\}")
_NAME = re.compile(r"[^\W\d][\w-]*")
_VERSIONED = re.compile(r"(.+)@([1-9][0-9]{0,8})")


def fill(template: str, values: Json) -> str:
    """One pass. Braces around anything but a name in `values` stay as they are."""
    size = len(template)

    def value_of(match: re.Match[str]) -> str:
        nonlocal size
        if match[1] not in values:
            return match[0]
        value = values[match[1]]
        filled = value if isinstance(value, str) else dump_json(value).decode()
        if (size := size + len(filled)) > MOST_FILLED:
            raise GatewayError(413, f"Filled in, the prompt has more than {MOST_FILLED:,} characters.")
        return filled

    return _BRACED.sub(value_of, template)


class LibraryPrompt:
    def __init__(self, source: Record | Recommended, default_model: str | None) -> None:
        self.id = source.id
        self.version = source.version if isinstance(source, Record) else 1
        self.description = ": ".join(filter(None, [source.name, source.description]))
        self.is_callers_own = isinstance(source, Record)
        self.default_model = default_model
        self._text = source.prompt

    @property
    def parameter_types(self) -> Mapping[str, str]:
        return {name: "string" for name in _BRACED.findall(self._text) if _NAME.fullmatch(name)}

    async def render(self, properties: Json) -> Json:
        return {"messages": [{"role": "user", "content": fill(self._text, properties)}]}


class Offered:
    """The library as a source of the catalog. To anyone but its owner, a personal prompt does not exist."""

    def __init__(self, service: Service, default_model: str | None) -> None:
        self._service = service
        self._model = default_model

    async def find(self, name: str, call: Call) -> LibraryPrompt | None:
        service = self._service
        if prompt := service.recommended.get(name) or service.recommended.get(name.removesuffix("@1")):
            is_allowed = service.is_public or await self._service.owners.of(call)
            return LibraryPrompt(prompt, self._model) if is_allowed else None
        match = _VERSIONED.fullmatch(name)
        id, version = (match[1].lower(), int(match[2])) if match else (name.lower(), None)
        if not UUID.fullmatch(id) or (owner := await self._service.owners.of(call)) is None:
            return None
        record = await service.storage.get(id, version)
        return LibraryPrompt(record, self._model) if record and record.owner == owner else None

    async def list(self, call: Call) -> Iterable[LibraryPrompt]:
        service, owner = self._service, await self._service.owners.of(call)
        sources: list[Record | Recommended] = []
        if owner or service.is_public:
            sources += service.recommended.values()
        if owner:
            with contextlib.suppress(StoreUnavailable):  # the list of models is still worth having
                sources += (await service.storage.page(owner, "", 0, MOST_LISTED))[0]
        return [LibraryPrompt(source, self._model) for source in sources]
