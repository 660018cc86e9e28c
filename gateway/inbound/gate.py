"""What is refused from a request's line and headers, before any route sees it."""

from collections.abc import Mapping

from starlette.types import Scope

from ..basics.errors import GatewayError
from ..basics.paths import FOR_OPERATORS, PROBES, Destination
from ..books.vitals import Vitals
from ..config.schema import GatewayConfig
from .admin_key import IS_LOCAL, check_admin
from .browsers import check_origin


class Gate:
    def __init__(
        self, config: GatewayConfig, vitals: Vitals, *, authenticated: bool, is_loopback: bool
    ) -> None:
        """`authenticated` says that a plugin refuses strangers."""
        self._admin_key = config.admin_key
        self._origins = config.cors.origins
        self._most_in_flight = config.max_in_flight
        self._vitals = vitals
        self._authenticated = authenticated
        self._has_open_metrics = is_loopback and not config.admin_key

    def check(self, destination: Destination, headers: Mapping[str, str], scope: Scope) -> None:
        """Raises `GatewayError`."""
        area = destination.area
        if area in PROBES:
            return
        check_origin(headers, self._origins, authenticated=self._authenticated or area == "admin")
        if area not in FOR_OPERATORS:
            if self._vitals.in_flight > self._most_in_flight:
                raise self._overloaded()
            return
        is_open = scope.get(IS_LOCAL) or (area == "metrics" and self._has_open_metrics)
        if not is_open:
            peer = (scope.get("client") or ("",))[0]
            check_admin(destination.endpoint, scope["method"], headers, self._admin_key, peer)

    def _overloaded(self) -> GatewayError:
        message = f"The gateway is serving its limit of {self._most_in_flight:,} calls. Try again shortly."
        return GatewayError(503, message, code="gateway_overloaded", headers={"retry-after": "1"})
