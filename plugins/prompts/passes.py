"""Rendering a template that may call tools, or run for long.

A template runs from top to bottom without waiting. A tool whose result is not there yet gives `PENDING`
and is noted. The noted calls then run side by side, and the template runs again as each one ends, until
a pass needs nothing more. So independent calls overlap, and none is made on a guess or twice.
"""

import asyncio
import json
import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, Protocol, TypeVar

from gateway import GatewayError, quoted

from .gotemplate import (
    EMPTY,
    PENDING,
    MissingValue,
    Overlay,
    Template,
    TemplateFault,
    TemplateSyntaxError,
)
from .sizes import MAX_VALUES_AT_ONCE, QUICKLY_BUILT, SMALL_VALUES, Size, TooLarge, measure

logger = logging.getLogger("promptway")

T = TypeVar("T")

SURROUNDINGS = "surroundings"  # in `context.shared`: a function that gives the current ones
MAX_TOOL_CALLS = 100
MAX_TOOL_CHARACTERS = 8 * 2**20  # in the arguments of one call
MAX_CHARACTERS = 64 * 2**20

_MOST_MEASURED = 2**20  # more values than any budget allows
_ON_THE_LOOP = 0.002  # a pass that takes longer starts again in a thread
_BETWEEN_YIELDS = 0.0005
_LONGEST_HELD_UP = 30  # seconds that a pass may wait for a thread or a core, so that no queue grows for ever
_threads = ThreadPoolExecutor(16, "promptway-render")


class Tool(Protocol):
    @property
    def id(self) -> str: ...

    async def call(self, arguments: list[Any]) -> Any:
        """Never raises: a failure gives the tool's default."""


class Surroundings:
    """What a template can reach besides its own values. Nothing, unless the shell plugin is on."""

    def __init__(self, timeout: float = 0.5) -> None:
        self.timeout = timeout
        self.variables: Mapping[str, Any] = {}
        self.tools: Mapping[str, Tool] = {}

    def template(self, name: str, current: "Pass") -> Template | None:
        return None

    def data(self, values: dict[str, Any], *, also_on_top: bool = False) -> Overlay:
        """A Go template's dot. A request's values never replace a shared variable."""
        own = {"variables": values, "args": values}
        merged = {
            name: Overlay(shared, values)
            for name in own
            if isinstance(shared := self.variables.get(name), dict)
        }
        return Overlay(merged, Overlay(self.variables, {**values, **own} if also_on_top else own))


class NeedsAThread(BaseException):
    """Not an `Exception`, so that no template engine takes it for a fault."""


class _TimeLimit:
    """Used up by a render's own CPU time and by its waits for tools, but not by a busy machine."""

    def __init__(self, seconds: float) -> None:
        self.seconds_left = seconds

    @contextmanager
    def counting(self, clock: Callable[[], float]) -> Iterator[None]:
        if self.seconds_left <= 0:
            raise TimeoutError
        started = clock()
        try:
            yield
        finally:
            self.seconds_left -= clock() - started


class Pass:
    """One run of a template, and the host of a Go one. Make it in the thread that runs it."""

    def __init__(self, surroundings: Surroundings, results: Mapping[str, Any], cpu_seconds: float) -> None:
        self.surroundings = surroundings
        self.partials: Mapping[str, Template] = {}
        self.wanted: dict[str, tuple[Tool, list[Any]]] = {}
        self.is_in_thread = False
        self.characters = 0  # built so far
        self._results = results
        self._cpu_deadline = time.thread_time() + cpu_seconds if cpu_seconds < math.inf else math.inf
        self._pause_at = time.monotonic() + _ON_THE_LOOP

    def step(self) -> None:
        if time.monotonic() < self._pause_at:
            return
        if time.thread_time() > self._cpu_deadline:
            raise TimeoutError
        self.move_to_thread()
        time.sleep(0.00001)  # or the event loop would wait 5 ms for its turn after every system call
        self._pause_at = time.monotonic() + _BETWEEN_YIELDS

    def move_to_thread(self) -> None:
        if not self.is_in_thread:
            raise NeedsAThread

    def charge(self, characters: int) -> None:
        self.characters += characters
        if self.characters > MAX_CHARACTERS:
            raise TemplateFault(f"it builds more than {MAX_CHARACTERS:,} characters")
        if self.characters > QUICKLY_BUILT:
            self.move_to_thread()
        if characters > 1000:
            self.step()

    def measure(self, value: Any, on_other: Callable[[Any], object] | None = None) -> Size:
        """Call it before working on all of `value`. Unless that is small, the pass leaves the event loop."""
        size = measure(value, _MOST_MEASURED if self.is_in_thread else SMALL_VALUES, on_other)
        if not size.is_small:
            self.move_to_thread()
        self.step()
        return size

    def has_tool(self, name: str) -> bool:
        return name in self.surroundings.tools

    def call_tool(self, name: str, arguments: list[Any]) -> Any:
        tool = self.surroundings.tools[name]
        size = self.measure(arguments)
        if size.values > MAX_VALUES_AT_ONCE or size.characters > MAX_TOOL_CHARACTERS:
            limits = f"{MAX_VALUES_AT_ONCE:,} values or {MAX_TOOL_CHARACTERS:,} characters"
            raise TooLarge(f"gives the tool {quoted(tool.id)} more than {limits}")
        encoded = json.dumps(arguments, default=_as_json, ensure_ascii=False, sort_keys=True)
        self.charge(len(encoded))
        if (key := f"{tool.id} {encoded}") in self._results:
            return self._results[key]
        plain_copy = json.loads(json.dumps(arguments, default=_as_json, ensure_ascii=False))
        self.wanted[key] = (tool, plain_copy)
        if len(self.wanted) + len(self._results) > MAX_TOOL_CALLS:
            raise TemplateFault(f"it makes more than {MAX_TOOL_CALLS} tool calls")
        return PENDING

    def template(self, name: str) -> Template | None:
        return self.partials.get(name) or self.surroundings.template(name, self)


async def render_in_passes(name: str, surroundings: Surroundings, render: Callable[[Pass], T]) -> T:
    """Raises `GatewayError`."""
    limit = _TimeLimit(surroundings.timeout)
    results: dict[str, Any] = {}
    running: dict[str, asyncio.Task[Any]] = {}
    try:
        while True:
            current, output = await _one_pass(surroundings, results, render, limit)
            if not current.wanted:
                return output
            for key, (tool, arguments) in current.wanted.items():
                running[key] = running.get(key) or asyncio.create_task(tool.call(arguments), name=tool.id)
            with limit.counting(time.monotonic):
                done, _ = await asyncio.wait(
                    running.values(), timeout=limit.seconds_left, return_when=asyncio.FIRST_COMPLETED
                )
            if not done:
                raise TimeoutError
            results.update({key: running.pop(key).result() for key in list(running) if running[key].done()})
    except TimeoutError:
        message = f"The prompt {quoted(name)} took more than {surroundings.timeout * 1000:g} ms to render."
        if awaited := sorted({quoted(task.get_name()) for task in running.values()}):
            message += f" It was waiting for the tool {', '.join(awaited)}."
        logger.warning("%s", message)
        raise GatewayError(503, message, code="render_timeout") from None
    except TemplateFault as fault:
        raise refusal(name, fault) from None
    except TooLarge as error:
        raise TooLarge(error.reason, f"The prompt {quoted(name)}") from None
    finally:
        for task in running.values():
            task.cancel()


def refusal(name: str, fault: TemplateFault) -> GatewayError:
    if isinstance(fault, MissingValue):
        return GatewayError(400, f"In the prompt {quoted(name)}, {fault}.", code="missing_property")
    if isinstance(fault, TemplateSyntaxError):
        return GatewayError(
            400, f"The prompt {quoted(name)} has a syntax error: {fault}.", code="template_syntax"
        )
    return GatewayError(500, f"The prompt {quoted(name)} cannot be rendered: {fault}.", code="template_error")


async def _one_pass(
    surroundings: Surroundings, results: Mapping[str, Any], render: Callable[[Pass], T], limit: _TimeLimit
) -> tuple[Pass, T]:
    def run(is_in_thread: bool) -> tuple[Pass, T]:
        with limit.counting(time.thread_time):
            current = Pass(surroundings, results, limit.seconds_left)
            current.is_in_thread = is_in_thread
            return current, render(current)

    with suppress(NeedsAThread):
        return run(is_in_thread=False)
    patience = limit.seconds_left + _LONGEST_HELD_UP
    async with asyncio.timeout(patience if math.isfinite(patience) else None):
        return await asyncio.get_running_loop().run_in_executor(_threads, lambda: run(is_in_thread=True))


def _as_json(value: Any) -> Any:
    if isinstance(value, Overlay):
        return dict(value)
    return "" if value is EMPTY else None
