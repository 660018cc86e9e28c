"""Who a call's owner is."""

import logging

from gateway import Call, Caller, Context, Next, Reply

from .config import LibraryConfig
from .records import LONGEST
from .tokens import Tokens, unauthorized

logger = logging.getLogger("promptway")

_KEY_OWNER = "key:"
_STATE = "library owner"


class Owners:
    def __init__(self, config: LibraryConfig, context: Context) -> None:
        self._tokens = Tokens(config, context) if config.jwt_secret or config.jwks else None
        self._trusts_header = config.dev_mode
        self.has_tokens = self._tokens is not None
        if config.dev_mode:
            logger.warning("library: with `dev_mode`, anyone can be any owner by sending X-User-Id.")

    async def sign_in(self, call: Call, proceed: Next) -> Reply:
        """The filter. With a bad token a user would be taken for the app, and so for its other users."""
        await self.of(call)
        return await proceed(call)

    async def of(self, call: Call) -> str | None:
        """None for a call without a credential. Raises `GatewayError` for a bad one."""
        if _STATE not in call.state:
            call.state[_STATE] = await self._identify(call)
        owner: str | None = call.state[_STATE]
        return owner

    async def require(self, call: Call) -> str:
        if (owner := await self.of(call)) is None:
            raise unauthorized("Send a signed token or a valid proxy key.")
        return owner

    async def _identify(self, call: Call) -> str | None:
        scheme, _, token = call.headers.get("authorization", "").partition(" ")
        is_token = scheme.lower() == "bearer" and token.count(".") == 2 and token.lstrip().startswith("ey")
        if self._tokens and is_token:
            owner = _checked(await self._tokens.subject(token.strip()))
        elif self._trusts_header and (named := call.headers.get("x-user-id")):
            owner = _checked(named.encode("latin-1").decode(errors="replace"))
        else:
            return _KEY_OWNER + call.caller.id if call.caller else None
        # Users who share an app's proxy key share its quota, and not their conversations.
        key = call.caller or Caller("")
        call.caller = Caller(f"{key.id}/{owner}", key.group)
        return owner


def is_key(owner: str) -> bool:
    return owner.startswith(_KEY_OWNER)


def _checked(owner: str) -> str:
    if not 0 < len(owner) <= LONGEST["ownerId"] or not owner.isprintable() or owner != owner.strip():
        raise unauthorized(f"An owner is a line of text of at most {LONGEST['ownerId']} characters.")
    if is_key(owner):
        raise unauthorized(f"Owners that begin with `{_KEY_OWNER}` are reserved for proxy keys.")
    return owner
