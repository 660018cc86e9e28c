import pytest

from support import PROVIDER_KEY

DATED = "/openai/deployments/mine/chat/completions?api-version=2024-10-21"


@pytest.mark.parametrize(
    ("base", "version", "chat", "responses"),
    [
        ("", "2024-10-21", DATED, "/openai/responses?api-version=2024-10-21"),
        ("/openai/?api-version=2024-10-21", None, DATED, "/openai/responses?api-version=2024-10-21"),
        ("/openai/deployments/mine", "2024-10-21", DATED, "/openai/responses?api-version=2024-10-21"),
        ("/", None, "/openai/v1/chat/completions", "/openai/v1/responses"),
        ("/openai/v1/", None, "/openai/v1/chat/completions", "/openai/v1/responses"),
    ],
)
def test_addresses(start, provider, base, version, chat, responses):
    azure = {
        "kind": "azure",
        "base_url": provider.url + base,
        "api_key": PROVIDER_KEY,
        "api_version": version,
    }
    gateway = start(providers={"z": azure}, models={"m": "z/mine"})
    gateway.chat(extra_query={"api-version": "other"})
    sent = provider.last
    assert (sent.path, sent.json["model"], sent.headers["api-key"]) == (chat, "mine", PROVIDER_KEY)
    assert "authorization" not in sent.headers
    gateway.post({"model": "m"}, path="/v1/responses")
    assert provider.last.path == responses


def test_a_models_name_cannot_leave_the_deployments_path(start, provider):
    gateway = start({"kind": "azure", "api_version": "2024-10-21"})
    assert [gateway.ask(model=name).status_code for name in ("..", "a/../../files", "a?b")] == [400] * 3
    assert not provider.turns
