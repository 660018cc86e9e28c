"""The protocols that the gateway speaks. A new one is a folder, and an entry here."""

from collections.abc import Mapping

from . import chat, converse, gemini, messages, responses
from .faces import Protocol

PIVOT = chat.PROTOCOL
WITH_CLIENTS = (PIVOT, messages.PROTOCOL, responses.PROTOCOL)
PROTOCOLS = {protocol.name: protocol for protocol in (*WITH_CLIENTS, gemini.PROTOCOL, converse.PROTOCOL)}
BY_ENDPOINT = {protocol.endpoint: protocol for protocol in WITH_CLIENTS}


def protocol_of_client(endpoint: str, headers: Mapping[str, str]) -> Protocol:
    """The protocol in which a client expects its errors and its list of models."""
    for protocol in WITH_CLIENTS:
        if protocol.client.recognises(endpoint, headers):
            return protocol
    return PIVOT
