"""Retries, then the next target, for as long as the caller has seen nothing."""

from collections.abc import Sequence

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import BaseRoute, Route

from gateway import Attempt, Call, Context, Next, Plugin, Reply, Stage, Target

from .config import FallbackConfig
from .health import Health
from .search import Search
from .time_share import ShareUsedUp, TimeShare


class Fallback(Plugin):
    Config = FallbackConfig
    config: FallbackConfig
    stage = Stage.FALLBACK

    def __init__(self, config: FallbackConfig, context: Context) -> None:
        super().__init__(config, context)
        self._health = context.keep("health", Health)

    async def handle(self, call: Call, proceed: Next) -> Reply:
        if not call.is_repeatable:
            return await proceed(call)
        health = self._health
        if call.is_dry_run:
            call.notes.append(f"targets: {', '.join(map(str, call.targets()))}")
            health = health.copy(call.targets())
        search = Search(call, self.config, health)
        while (target := search.next_target()) is not None:
            if search.wait and not await search.pause():
                break
            if (share := search.share_for(target)) <= 0:
                break
            call.target, earlier = target, len(call.attempts)
            try:
                with TimeShare(share):
                    reply = await proceed(call)
                    reply = await reply.first_content()
            except ShareUsedUp:
                search.note_timeout(_attempt_at(target, call.attempts[earlier:]), share)
                continue
            if reply.status < 400:
                if len(call.attempts) > earlier:  # an answer from a cache says nothing of the target
                    health.answered(target)
                return search.end_with(reply)
            if not search.goes_on_after(target, _attempt_at(target, call.attempts[earlier:]), reply):
                return search.end_with(reply)
        return search.end_with(search.give_up())

    def routes(self) -> Sequence[BaseRoute]:
        async def circuits(request: Request) -> Response:
            return JSONResponse({"data": self._health.troubles(self.config.breaker)})

        return [Route("/admin/circuits", circuits)]


def _attempt_at(target: Target, made: list[Attempt]) -> Attempt:
    """A later filter may have failed the call before any was made."""
    return made[-1] if made else Attempt(target)
