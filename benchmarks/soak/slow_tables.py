"""Makes a worker's slow tables fill during the warm-up, so that any growth after it is a leak.

They are bounded, but have an entry for each key, prompt or question, and take millions of calls to fill.
"""

import asyncio
import functools
import importlib

# By module.
_SMALL_BOUNDS = {
    "gateway.books.usage": {
        "_MOST_KEYS_OF_A_FLAG": 5,
        "_MOST_TEMPLATES_OF_A_FLAG": 10,
        "_MOST_COMBINATIONS_OF_A_FLAG": 50,
    },
    "promptway_plugins.keys.registry": {"_MOST_REMEMBERED": 100},
}
_CACHED_FUNCTIONS = {
    "gateway.books.usage": "_template_named",
    "promptway_plugins.prompts.calls": "_header_naming",
}
_SMALL_CACHE = 100
_TEXTS_THAT_FILL_THE_TOKENIZER = 100_000  # its cache has no setting


def shrink() -> None:
    """Call it before the first request."""
    for module_name, bounds in _SMALL_BOUNDS.items():
        module = importlib.import_module(module_name)
        for name, bound in bounds.items():
            if getattr(module, name) < bound:  # which also fails if it was renamed
                raise ValueError(f"{name} is small already")
            setattr(module, name, bound)
    for module_name, name in _CACHED_FUNCTIONS.items():
        module = importlib.import_module(module_name)
        setattr(module, name, functools.lru_cache(_SMALL_CACHE)(getattr(module, name).__wrapped__))


async def fill_the_tokenizer() -> None:
    """It has one cache for the first thread that used it, and one for the others."""
    embedder = importlib.import_module("promptway_plugins.embedding.local").local_embedder()

    def fill() -> None:
        for number in range(_TEXTS_THAT_FILL_THE_TOKENIZER):
            embedder.embed_now(f"question {number}")

    fill()
    await asyncio.to_thread(fill)
