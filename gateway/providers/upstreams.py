"""The providers and routes of one configuration: the last step of the chain."""

import functools
import re
import ssl
from collections.abc import Callable, Hashable
from typing import Any

import httpx

from ..basics.errors import quoted
from ..basics.paths import endpoint_at
from ..config.files import Files
from ..config.node import ConfigNode
from ..config.provider_defaults import completed, hosted_vendor_of
from ..config.providers import ProviderConfig
from ..config.schema import GatewayConfig
from ..core.call import Call
from ..core.reply import Reply
from ..core.routing import Target
from ..outbound.adapters import HttpxSender
from ..outbound.dialing import shared_tls_context
from ..outbound.messages import Sender
from ..outbound.transport import sender_on
from ..protocols.registry import PROTOCOLS
from .batching import BatchingSender
from .choice import ChoiceByModel, ProtocolChoice
from .credentials import Credentials, SigningSender, has_a_secret, source_for
from .echo import EchoTransport
from .implied import implied_provider, with_implied_models
from .keyring import KeyRing
from .kinds import KINDS
from .output_limits import default_output_limit
from .profiles import Profiles, check_names
from .provider import Provider
from .requests import RequestMaker
from .routes import Routes
from .translator import Translator


class Upstreams:
    def __init__(
        self,
        config: GatewayConfig,
        root: ConfigNode,
        files: Files,
        transport: httpx.AsyncBaseTransport,
        kept: dict[Hashable, Any],
        upstream: str | None,
    ) -> None:
        self.providers: dict[str, Provider] = {}
        self.before_sending: Callable[[Call, Target], None] | None = None  # for the books
        providers = _providers_in(config, root, upstream)
        self.has_several_accounts = sum(len(each.api_key) or 1 for each in providers.values()) > 1
        spoken = {name for each in providers.values() for name in KINDS[each.kind].protocols}
        protocols_in_use = [protocol for name, protocol in PROTOCOLS.items() if name in spoken]
        check_names(config.profiles, root["profiles"], providers)
        profiles = Profiles(config.profiles)
        for name, provider in providers.items():
            node = root["providers"][name]
            kind = KINDS[provider.kind](provider)
            credentials = _credentials(provider, node, kept)
            self.providers[name] = Provider(
                provider,
                _sender(provider, sender_on(transport), credentials),
                kept.setdefault((KeyRing, name, *provider.api_key), KeyRing(name, provider.api_key)),
                RequestMaker(provider, kind, _tls(provider, node, files), credentials),
                _choice(name, provider, kept),
                Translator(provider, kind, profiles, protocols_in_use, kept),
            )
        self._routes = Routes(providers)
        self.router = self._routes.router(with_implied_models(config, providers), root)
        self.router.default_output_limit = functools.partial(default_output_limit, self.providers)
        self.account_routes = {
            endpoint_at(route): self._routes.known(name, root["account_routes"][route])
            for route, name in config.account_routes.items()
        }

    async def send(self, call: Call) -> Reply:
        target = call.target or call.targets()[0]
        if self.before_sending:
            self.before_sending(call, target)
        return await self.providers[target.provider].send(call, target)

    def target_named(self, name: str, node: ConfigNode) -> Target:
        """`provider/model`, or the first target that `name` routes to. Raises `ConfigError`."""
        provider, _, model = name.partition("/")
        if provider in self.providers and model:
            return self._routes.target(provider, model)
        if routed := self.router.targets_for(name):
            return routed[0]
        raise node.fault(f"write it as provider/model. The providers are: {', '.join(self.providers)}.")


def _providers_in(config: GatewayConfig, root: ConfigNode, upstream: str | None) -> dict[str, ProviderConfig]:
    providers = {}
    for name, provider in (config.providers or implied_provider(upstream)).items():
        node = root["providers"][name]
        if not re.fullmatch(r"[\w.-]+", name):
            raise node.fault("a provider's name is made of letters, digits, dots and dashes.")
        providers[name] = completed(name, provider, node)
        _warn_of_a_missing_key(providers[name], node)
    return providers


def _warn_of_a_missing_key(provider: ProviderConfig, node: ConfigNode) -> None:
    """It is no error, since a proxy on the way may add the key, and the other providers still serve."""
    vendor = hosted_vendor_of(provider)
    if vendor and not has_a_secret(provider):
        example = f"api_key: ${{{vendor.upper()}_API_KEY}}"
        node.warn(f"it has no key, so its calls will be refused. Write `{example}`, and set that variable.")


def _credentials(provider: ProviderConfig, node: ConfigNode, kept: dict[Hashable, Any]) -> Credentials | None:
    """None unless they come from a cloud's library."""
    source = source_for(provider, node)
    if source is None:
        return None
    account = (Credentials, provider.kind, provider.region, provider.base_url)
    credentials: Credentials = kept.setdefault(account, Credentials(source))
    return credentials


def _sender(provider: ProviderConfig, network: Sender, credentials: Credentials | None) -> Sender:
    if provider.kind == "echo":
        return HttpxSender(EchoTransport())
    sender = SigningSender(network, credentials) if credentials else network
    return BatchingSender(sender) if KINDS[provider.kind].embeds_in_batches else sender


def _choice(name: str, provider: ProviderConfig, kept: dict[Hashable, Any]) -> ProtocolChoice:
    """What was learned holds for as long as the provider is the same server."""
    kind = KINDS[provider.kind](provider)
    if kind.protocol_follows_model:
        return ChoiceByModel(name, kind.protocol_of)
    known = kind.known_protocols()
    server = (ProtocolChoice, name, provider.kind, provider.base_url, provider.api_version, known)
    new = ProtocolChoice(name, known or kind.protocols, is_certain=known is not None)
    choice: ProtocolChoice = kept.setdefault(server, new)
    return choice


def _tls(provider: ProviderConfig, node: ConfigNode, files: Files) -> ssl.SSLContext | None:
    if not provider.ca_file:
        return None
    try:
        return shared_tls_context(files.watch(provider.ca_file))
    except ssl.SSLError:
        raise node["ca_file"].fault("this file holds no certificate in PEM form.") from None
    except (OSError, ValueError):
        raise node["ca_file"].fault(f"{quoted(provider.ca_file)} cannot be read.") from None
