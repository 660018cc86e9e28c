"""Each cloud's library, asked for credentials in the order that its own tools look for them.

A library is imported only when a call needs it, since each takes long to load.
"""

import functools
import logging
import time
from datetime import UTC
from typing import Any

from ...outbound import messages
from ...outbound.adapters import request_to_httpx
from .renewal import Grant, Source

_RENEWED_BEFORE = 240.0  # seconds ahead of a token's end
_EXPIRED_BEFORE = 10.0  # so that it does not end on the way
_TOKEN_TIMEOUT = 20.0
_UNSTATED_LIFE = 600.0


class AwsSource(Source):
    cloud = "AWS"
    extra = "aws"
    modules = ("botocore",)

    # botocore renews a role's keys ten minutes before their end, so those that it hands out last that long.
    _ASKED_EVERY = 60.0
    _GOOD_FOR = 540.0

    def __init__(self, region: str) -> None:
        self._region = region
        self._credentials: Any = None

    def fetch(self) -> Grant:
        from botocore.auth import SigV4Auth
        from botocore.credentials import RefreshableCredentials
        from botocore.exceptions import NoCredentialsError
        from botocore.session import Session

        _silence("botocore")
        # Keys from a file do not renew themselves, and the file may be written anew.
        if not isinstance(self._credentials, RefreshableCredentials):
            session = Session()
            session.set_config_variable("region", self._region)  # for the token service
            self._credentials = session.get_credentials()
        if self._credentials is None:
            raise NoCredentialsError
        keys = self._credentials.get_frozen_credentials()
        sign = functools.partial(_sign_for_aws, SigV4Auth(keys, "bedrock", self._region))
        secrets = [keys.access_key, keys.secret_key, keys.token or ""]
        now = time.time()
        return Grant(sign, secrets, renew_at=now + self._ASKED_EVERY, expires_at=now + self._GOOD_FOR)


def _sign_for_aws(signer: Any, request: messages.Request) -> None:
    from botocore.awsrequest import AWSRequest

    # No more than must be signed, since a proxy on the way may change other headers.
    covered = {
        name: value
        for name, value in request_to_httpx(request).headers.items()
        if name in ("host", "content-type") or name.startswith(("x-amz-", "x-amzn-"))
    }
    signed = AWSRequest(request.method, str(request.address.url), covered, request.body)
    signer.add_auth(signed)
    request.set_headers({name: value for name, value in signed.headers.items() if covered.get(name) != value})


class GoogleSource(Source):
    cloud = "Google Cloud"
    extra = "google"
    modules = ("google.auth", "requests")

    def __init__(self) -> None:
        self._credentials: Any = None

    def fetch(self) -> Grant:
        import google.auth
        from google.auth.transport.requests import Request

        _silence("google.auth")
        credentials, self._credentials = self._credentials, None  # after a failure, they are looked for anew
        if credentials is None:
            credentials, _ = google.auth.default(["https://www.googleapis.com/auth/cloud-platform"])
        credentials.refresh(functools.partial(Request(), timeout=_TOKEN_TIMEOUT))
        self._credentials = credentials

        headers: dict[str, str] = {}
        credentials.apply(headers)  # the token, and the project whose quota is used
        expiry = credentials.expiry
        ends_at = expiry.replace(tzinfo=UTC).timestamp() if expiry else time.time() + _UNSTATED_LIFE
        return _token_grant(headers, credentials.token, ends_at)


class EntraSource(Source):
    cloud = "Azure"
    extra = "azure"
    modules = ("azure.identity",)

    def __init__(self, host: str) -> None:
        domain = next((each for each in ("azure.us", "azure.cn") if host.endswith(f".{each}")), "azure.com")
        self._scope = f"https://cognitiveservices.{domain}/.default"
        self._credential: Any = None

    def fetch(self) -> Grant:
        from azure.identity import DefaultAzureCredential

        _silence("azure.identity")
        if self._credential is None:
            self._credential = DefaultAzureCredential()
        token = self._credential.get_token(self._scope)
        return _token_grant({"authorization": f"Bearer {token.token}"}, token.token, token.expires_on)


def _token_grant(headers: dict[str, str], token: str, ends_at: float) -> Grant:
    def sign(request: messages.Request) -> None:
        request.set_headers(headers)

    return Grant(sign, [token], renew_at=ends_at - _RENEWED_BEFORE, expires_at=ends_at - _EXPIRED_BEFORE)


def _silence(library: str) -> None:
    """Their logs quote what a token's source said, and at the debug level the token."""
    logging.getLogger(library).setLevel(logging.CRITICAL)
