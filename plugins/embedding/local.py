"""WordLlama's static model, from the files that its package carries.

The package itself is never imported: its loader goes online, and importing it reconfigures logging.
"""

import asyncio
import functools
import importlib.metadata
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from safetensors.numpy import load_file
from tokenizers import Tokenizer

from gateway import Payer

from .vectors import Vector, unit

# Work within both takes less time than handing it to a thread would, so the event loop does it.
_MOST_TEXTS_ON_THE_LOOP = 4
_MOST_CHARACTERS_ON_THE_LOOP = 256


class LocalEmbedder:
    def __init__(self) -> None:
        package = importlib.metadata.distribution("wordllama")
        self.identity = f"wordllama/l2_supercat_256/{package.version}"
        weights = package.locate_file("wordllama/weights/l2_supercat_256.safetensors")
        self._weights = load_file(str(weights))["embedding.weight"]
        vocabulary = package.locate_file("wordllama/tokenizers/l2_supercat_tokenizer_config.json")
        self._tokenizer: Any = Tokenizer.from_file(str(vocabulary)).compile()
        # The tokenizer keeps a cache of up to 8 MB for each thread that was ever inside it at one time.
        self._tokenizing = threading.RLock()

    async def embed(self, texts: Sequence[str], payer: Payer | None = None) -> list[Vector]:
        def embed_all() -> list[Vector]:
            return [self.embed_now(text) for text in texts]

        # The event loop never waits for the lock, which a thread may keep for a long text.
        if _are_quick_to_embed(texts) and self._tokenizing.acquire(blocking=False):
            try:
                return embed_all()
            finally:
                self._tokenizing.release()
        return await asyncio.to_thread(embed_all)

    def embed_now(self, text: str) -> Vector:
        text = text.encode(errors="replace").decode()
        with self._tokenizing:
            tokens = self._tokenizer.encode(text, add_special_tokens=False).ids
        return unit(self._weights[tokens].astype(np.float32).sum(axis=0))


def _are_quick_to_embed(texts: Sequence[str]) -> bool:
    return len(texts) <= _MOST_TEXTS_ON_THE_LOOP and sum(map(len, texts)) <= _MOST_CHARACTERS_ON_THE_LOOP


local_embedder = functools.cache(LocalEmbedder)
