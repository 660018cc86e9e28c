"""Prompt templates in YAML: a call names one and gives its properties, and the gateway writes the request."""

from collections.abc import Sequence

from gateway import Context, Filter, Plugin, RedisStore, Stage

from ..prompts.calls import SERVED_BY, SourceRank, TemplateCalls
from ..prompts.passes import SURROUNDINGS, Surroundings
from .config import TemplatesConfig
from .files import read_definitions
from .loading import Options, compile_all
from .redis_follower import Follower
from .versions import VersionedTemplates


class Templates(Plugin):
    Config = TemplatesConfig
    stage = Stage.PROMPTS

    def __init__(self, config: TemplatesConfig, context: Context) -> None:
        super().__init__(config, context)
        options = Options(
            strict=config.strict,
            has_blocks="blocks" in context.shared,  # plugins are built in the order of their names
            surroundings=lambda: context.shared.get(SURROUNDINGS, Surroundings)(),
        )
        files = read_definitions(config, options, context)
        self.follower: Follower | None = None
        if config.redis:
            self.follower = Follower(_redis_at(config.redis, context), files, options, context)
            self.templates = self.follower.templates
        else:
            self.templates = VersionedTemplates(compile_all(files, options))
        context.catalog.add(self.templates, SourceRank.TEMPLATES)
        context.shared[SERVED_BY] = context.name
        self._calls = TemplateCalls(
            context, strict=config.strict, required=config.required, default_model=config.default_model
        )

    def filters(self) -> Sequence[Filter]:
        return [Filter(self.context.name, self.stage, self._calls.handle, notices=self._notices)]

    async def start(self) -> None:
        if self.follower:
            await self.follower.start()

    async def close(self) -> None:
        if self.follower:
            await self.follower.close()

    def _notices(self) -> Sequence[str]:
        return self.follower.notices if self.follower else []


def _redis_at(url: str, context: Context) -> RedisStore:
    store = context.store(url, key="redis") if url.startswith(("redis://", "rediss://")) else None
    if not isinstance(store, RedisStore):
        raise context.section["redis"].fault("write it like redis://localhost:6379/0.")
    return store
