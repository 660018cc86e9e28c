"""A provider's keys: taking turns, resting after a refusal, and staying out of replies."""

import functools
import hashlib
import logging
import time
from collections.abc import Iterable, Sequence

from ..core.attempt import Attempt
from ..core.verdict import Verdict

logger = logging.getLogger("promptway")

REFUSED_FOR = 60.0
RATE_LIMITED_FOR = 1.0
# Any other refusal may be about one request.
_LASTING = {Verdict.BAD_KEY: "refuses", Verdict.NO_CREDIT: "has no credit for"}
# Anything shorter is a placeholder such as "ollama", and removing it would garble honest messages.
_SHORTEST_SECRET = 8


@functools.lru_cache(maxsize=1024)
def key_id(key: str | None) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:12] if key else ""


class KeyRing:
    def __init__(self, name: str, keys: Sequence[str]) -> None:
        self._name = name
        self._keys = list(keys)
        self._turn = 0
        self._invalid: set[str] = set()
        self._benched_until: dict[str, float] = {}

    def named(self, id: str | None) -> str | None:
        """The key with that id, or else the first."""
        return next((key for key in self._keys if key_id(key) == id), self._keys[0] if self._keys else None)

    def take(self) -> str | None:
        """The next key in turn. If all are benched, the one most likely to work by now."""
        if len(self._keys) < 2:
            return self._keys[0] if self._keys else None
        now = time.monotonic()
        for _ in self._keys:
            key = self._keys[self._turn]
            self._turn = (self._turn + 1) % len(self._keys)
            if self._benched_until.get(key, 0) <= now:
                return key
        return min(self._keys, key=lambda key: (key in self._invalid, self._benched_until[key]))

    def report(self, key: str, attempt: Attempt) -> bool:
        """Notes how `key` fared. Returns whether it was benched while another key is ready."""
        if not attempt.has_failed:
            if attempt.is_streaming:
                attempt.report_to_keys = functools.partial(self.report, key)
            self._benched_until.pop(key, None)
            self._invalid.discard(key)
            return False
        verdict = attempt.verdict
        if verdict in _LASTING and key not in self._invalid:
            self._invalid.add(key)
            number = self._keys.index(key) + 1
            logger.warning("The provider %r %s its key number %d.", self._name, _LASTING[verdict], number)
        now = time.monotonic()
        if verdict is Verdict.RATE_LIMITED:
            self._benched_until[key] = now + (attempt.retry_after or RATE_LIMITED_FOR)
        elif verdict in _LASTING or verdict is Verdict.FORBIDDEN:
            self._benched_until[key] = now + REFUSED_FOR
        else:
            return False
        return any(self._benched_until.get(other, 0) <= now for other in self._keys)


class Redactor:
    """Providers quote the key that they refuse."""

    def __init__(self, secrets: Iterable[str]) -> None:
        forms = {form for secret in secrets for form in (secret, secret.replace("/", "\\/"))}
        self._secrets = sorted(
            (form for form in forms if len(form) >= _SHORTEST_SECRET), key=len, reverse=True
        )

    def text(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "[redacted]")
        return text

    def headers(self, headers: dict[str, str]) -> dict[str, str]:
        values = "".join(headers.values())
        return (
            headers if self.text(values) == values else {name: self.text(headers[name]) for name in headers}
        )

    def data(self, data: bytes) -> bytes:
        return self.text(data.decode("latin-1")).encode("latin-1")
