"""What a provider's name and kind imply, and which of its keys go together."""

import os
import re
from typing import Any

import httpx

from ..basics.errors import did_you_mean
from .node import ConfigNode
from .providers import ProviderConfig

# A provider with one of these names needs no `kind` or `base_url`.
_KINDS_BY_NAME = {
    "anthropic": "anthropic",
    "claude": "anthropic",
    "gemini": "gemini",
    "google": "gemini",
    "vertex": "vertex",
    "bedrock": "bedrock",
}
_ADDRESSES_BY_NAME = {
    "openai": "https://api.openai.com/v1",
    "cerebras": "https://api.cerebras.ai/v1",
    "deepseek": "https://api.deepseek.com/v1",
    "fireworks": "https://api.fireworks.ai/inference/v1",
    "groq": "https://api.groq.com/openai/v1",
    "mistral": "https://api.mistral.ai/v1",
    "moonshot": "https://api.moonshot.ai/v1",
    "ollama": "http://localhost:11434/v1",
    "openrouter": "https://openrouter.ai/api/v1",
    "together": "https://api.together.xyz/v1",
    "xai": "https://api.x.ai/v1",
    "zai": "https://api.z.ai/api/paas/v4",
}
ADDRESSES_BY_KIND = {
    "anthropic": "https://api.anthropic.com/v1",
    "gemini": "https://generativelanguage.googleapis.com/v1beta",
}
_KINDS_WITH_KEY = {
    "protocols": ("openai", "azure"),
    "api_version": ("azure",),
    "entra": ("azure",),
    "default_max_tokens": ("anthropic", "vertex", "bedrock"),
    "region": ("vertex", "bedrock"),
    "project": ("vertex",),
}
# The variables that the clouds' own tools read.
_VARIABLES: dict[str, dict[str, tuple[str, ...]]] = {
    "bedrock": {"region": ("AWS_REGION", "AWS_DEFAULT_REGION")},
    "vertex": {"region": ("GOOGLE_CLOUD_LOCATION",), "project": ("GOOGLE_CLOUD_PROJECT",)},
}
_AWS_DOMAINS = {"cn": "amazonaws.com.cn", "eusc": "amazonaws.eu"}  # by a region's first word
_AWS_REGION = re.compile(r"[a-z]+(-[a-z]+)+-\d+")
_GOOGLE_REGION = re.compile(r"global|us|eu|[a-z]+-[a-z]+\d+")


def completed(name: str, config: ProviderConfig, node: ConfigNode) -> ProviderConfig:
    """With its kind and address, and a cloud's region. Raises `ConfigError`."""
    name = name.lower()
    if not config.base_url and "kind" not in config.model_fields_set and name in _KINDS_BY_NAME:
        config = config.model_copy(update={"kind": _KINDS_BY_NAME[name]})
    _check_keys(config, node)
    config = config.model_copy(update=_from_environment(config))
    _check_cloud(config, node)
    if config.base_url or config.kind == "echo":
        return config
    return config.model_copy(update={"base_url": _address(name, config, node)})


def has_own_credentials(config: ProviderConfig) -> bool:
    """If not, a cloud's come from its library."""
    return bool(config.api_key) or "authorization" in config.headers


def hosted_vendor_of(config: ProviderConfig) -> str | None:
    """The well-known vendor whose own API the provider is. Each of them needs a key."""
    host = httpx.URL(config.base_url or "").host
    for vendor, address in (_ADDRESSES_BY_NAME | ADDRESSES_BY_KIND).items():
        if vendor != "ollama" and httpx.URL(address).host == host:
            return vendor
    return None


def _check_keys(config: ProviderConfig, node: ConfigNode) -> None:
    for key, kinds in _KINDS_WITH_KEY.items():
        is_given = key in config.model_fields_set and getattr(config, key) is not None
        if is_given and config.kind not in kinds:
            raise node.fault(f"`{key}` goes with {' or '.join(f'`kind: {kind}`' for kind in kinds)}.")
    if config.entra and has_own_credentials(config):
        raise node["entra"].fault("it signs in without a key, so leave out `api_key` and `authorization`.")
    if config.kind == "gemini" and httpx.URL(config.base_url or "").path.rstrip("/").endswith("/openai"):
        raise node["base_url"].fault("this is the address for `kind: openai`. Leave it out, or the `kind`.")


def _from_environment(config: ProviderConfig) -> dict[str, Any]:
    found = {}
    for key, variables in _VARIABLES.get(config.kind, {}).items():
        variable = next((each for each in variables if os.environ.get(each)), None)
        if variable and getattr(config, key) is None:
            found[key] = getattr(ConfigNode({key: os.environ[variable]}, variable).parse(ProviderConfig), key)
    return found


def _check_cloud(config: ProviderConfig, node: ConfigNode) -> None:
    if config.kind == "bedrock":
        needs_region = config.region or not (config.base_url and has_own_credentials(config))
        if needs_region and not _AWS_REGION.fullmatch(config.region or ""):
            raise node["region"].fault("name a region of AWS, like us-east-1, here or in AWS_REGION.")
    elif config.kind == "vertex":
        if config.region and not _GOOGLE_REGION.fullmatch(config.region):
            raise node["region"].fault("name a location of Google Cloud, like global or us-central1.")
        if not (config.project or config.api_key or "/projects/" in (config.base_url or "")):
            raise node["project"].fault("give the project's id, here or in GOOGLE_CLOUD_PROJECT.")


def _address(name: str, config: ProviderConfig, node: ConfigNode) -> str:
    region = config.region or "global"
    match config.kind:
        case "anthropic" | "gemini":
            return ADDRESSES_BY_KIND[config.kind]
        case "bedrock":
            domain = _AWS_DOMAINS.get(region.partition("-")[0], "amazonaws.com")
            return f"https://bedrock-runtime.{region}.{domain}"
        case "vertex" if region == "global":
            return "https://aiplatform.googleapis.com"
        case "vertex" if region in ("us", "eu"):
            return f"https://aiplatform.{region}.rep.googleapis.com"
        case "vertex":
            return f"https://{region}-aiplatform.googleapis.com"
        case "openai" if name in _ADDRESSES_BY_NAME:
            return _ADDRESSES_BY_NAME[name]
    if config.kind == "azure" or name == "azure":
        raise node.fault(
            "`base_url` is required, like https://RESOURCE.openai.azure.com, with `kind: azure`."
        )
    known = sorted({*_ADDRESSES_BY_NAME, *_KINDS_BY_NAME})
    hint = did_you_mean(name, known) or f" These names need none: {', '.join(known)}."
    raise node.fault(f"`base_url` is required, like {_ADDRESSES_BY_NAME['openai']}.{hint}")
