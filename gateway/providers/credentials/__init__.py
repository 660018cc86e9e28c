"""Credentials that come from a cloud's own library, for a provider with no `api_key`."""

import importlib.util

import httpx

from ...config.node import ConfigNode
from ...config.provider_defaults import has_own_credentials
from ...config.providers import ProviderConfig
from ..headers import looks_secret
from .renewal import Credentials, Source
from .signing import GrantRedactor, SigningSender
from .sources import AwsSource, EntraSource, GoogleSource

__all__ = ["Credentials", "GrantRedactor", "SigningSender", "has_a_secret", "source_for"]

# An address elsewhere may be a proxy that needs no key, and must not be handed a token unasked.
_AZURE_DOMAINS = (
    ".openai.azure.com",
    ".cognitiveservices.azure.com",
    ".services.ai.azure.com",
    ".azure.us",
    ".azure.cn",
)


def source_for(config: ProviderConfig, node: ConfigNode) -> Source | None:
    """It imports and fetches nothing yet. Raises `ConfigError` if the library is not installed."""
    source = None if has_own_credentials(config) else _source(config)
    if source is not None and not all(map(_is_installed, source.modules)):
        raise node.fault(
            f"give it an `api_key`, or install the extra `{source.extra}` to sign in to {source.cloud}."
        )
    return source


def has_a_secret(config: ProviderConfig) -> bool:
    """As its `api_key`, in a header, or in the query of its address."""
    names = [*config.headers, *httpx.URL(config.base_url or "").params]
    return bool(config.api_key) or any(looks_secret(name.lower()) for name in names)


def _source(config: ProviderConfig) -> Source | None:
    host = httpx.URL(config.base_url or "").host
    match config.kind:
        case "bedrock":
            assert config.region is not None
            return AwsSource(config.region)
        case "vertex":
            return GoogleSource()
        case "azure" if config.entra or (config.entra is None and _expects_entra(config, host)):
            return EntraSource(host)
    return None


def _expects_entra(config: ProviderConfig, host: str) -> bool:
    return host.endswith(_AZURE_DOMAINS) and not has_a_secret(config)


def _is_installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ModuleNotFoundError:  # of its parent
        return False
