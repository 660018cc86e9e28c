import socket
import ssl
import time

import pytest
import trustme

from gateway.outbound.dialing import shared_tls_context
from support import pipe
from support.gateway import config_for, write_yaml
from support.provider import ScriptedProvider


@pytest.fixture
def secure(tmp_path, cleanup):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    provider = cleanup.enter_context(ScriptedProvider(context))
    config = config_for(provider)
    config["providers"]["b"]["ca_file"] = "ca.pem"
    write_yaml(tmp_path / "gateway.yaml", {**config, "models": {"plain": "a/m", "trusting": "b/m"}})
    return provider


def tunnel(turn):
    near = turn._handler.connection
    with socket.create_connection(("127.0.0.1", int(turn.path.rpartition(":")[2]))) as far:
        turn.head()
        pipe(near, far)


def test_a_private_ca_is_trusted_only_where_it_is_named(secure, launch):
    gateway = launch()
    assert gateway.ask(model="trusting").is_success
    assert "certificate is not trusted" in gateway.ask(model="plain").json()["error"]["message"]
    assert launch(env={"SSL_CERT_FILE": "ca.pem"}).ask(model="plain").is_success


def test_a_reload_keeps_its_tls_context_until_the_authority_changes(secure, tmp_path):
    before = shared_tls_context(tmp_path / "ca.pem")
    assert shared_tls_context(tmp_path / "ca.pem") is before
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.pem")
    assert shared_tls_context(tmp_path / "ca.pem") is not before


def test_https_proxy_and_no_proxy(secure, provider, launch):
    provider.script = tunnel
    env = {"HTTPS_PROXY": provider.url.replace("//", "//name:password@")}
    assert launch(env=env).ask(model="trusting", stream=True).text.endswith("[DONE]\n\n")
    assert (provider.last.method, provider.last.path) == ("CONNECT", secure.url.removeprefix("https://"))
    assert provider.last.headers["proxy-authorization"].startswith("Basic ")
    assert "authorization" not in provider.last.headers
    assert "proxy-authorization" not in secure.last.headers
    assert launch(env={**env, "NO_PROXY": "127.0.0.1"}).ask(model="trusting").is_success
    assert len(provider.turns) == 1


def test_a_refusing_proxy_is_named_without_its_password(secure, provider, launch):
    provider.script = lambda turn: turn.send(b"", 407)
    reply = launch(env={"HTTPS_PROXY": provider.url.replace("//", "//name:password@")}).ask(model="trusting")
    assert "the proxy answered 407" in reply.text
    assert "password" not in reply.text


def test_a_407_on_plain_http_is_our_502(provider, launch, tmp_path):
    write_yaml(tmp_path / "gateway.yaml", config_for(provider))
    provider.script = lambda turn: turn.send(b"", 407)
    reply = launch(env={"HTTP_PROXY": provider.url.replace("//", "//name:password@")}).ask()
    assert reply.status_code == 502
    assert "the proxy answered 407" in reply.text
    assert "password" not in reply.text


def test_a_slow_client_gets_the_end_of_its_audio(secure, launch):
    def speak_and_close(turn):
        turn.send(audio, content_type="audio/mpeg", connection="close")
        turn.die()

    audio = bytes(range(256)) * 50_000
    secure.script = speak_and_close
    received = bytearray()
    with launch().http.stream("POST", "/v1/audio/speech", json={"model": "trusting", "input": "hi"}) as reply:
        for data in reply.iter_bytes():
            time.sleep(0.002)
            received += data
    assert received == audio
