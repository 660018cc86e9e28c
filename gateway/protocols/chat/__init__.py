"""Chat completions: the pivot that every translation goes through."""

import re
from collections.abc import Mapping
from dataclasses import replace

from ...basics.jsonio import Json
from ..faces import ClientFace, Protocol, ProviderFace
from ..fit import Profile
from .dialect import CHAT, Chat

# Each vendor has its own field for earlier reasoning, and some refuse the others'.
_ABOUT_EARLIER_REASONING = re.compile(r"\b(reasoning|reasoning_content|reasoning_details|extra_content)\b")


class _Client(ClientFace):
    def recognises(self, endpoint: str, headers: Mapping[str, str]) -> bool:
        return endpoint == CHAT


class _Provider(ProviderFace):
    has_other_endpoints = True

    def profile_after(self, error: Json, profile: Profile) -> Profile:
        said = f"{error['param']} {error['message']}"
        if "messages" in said and _ABOUT_EARLIER_REASONING.search(said):
            return replace(profile, takes_reasoning_back=False)
        return profile


PROTOCOL = Protocol("chat", CHAT, Chat, _Client(), _Provider())
