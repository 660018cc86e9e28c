"""The guard in front of every route under /admin."""

import hmac
from collections.abc import Mapping

from ..errors import GatewayError

IS_LOCAL = "promptway.is_local"  # set in the scope by commands that run in the operator's own process


def check_admin(headers: Mapping[str, str], admin_key: str | None) -> None:
    if not admin_key:
        raise GatewayError(404, "There is no /admin until the config sets `admin_key`.", code="unknown_url")
    scheme, _, token = headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not hmac.compare_digest(token.strip().encode(), admin_key.encode()):
        message = "This route needs the admin key, as a Bearer token."
        raise GatewayError(401, message, code="invalid_admin_key", headers={"www-authenticate": "Bearer"})
