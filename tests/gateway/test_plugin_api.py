import logging
import re
import sys
import types
from pathlib import Path

import openai
import pytest
from starlette.responses import PlainTextResponse
from starlette.routing import Route

from gateway import ConfigError, GatewayError, Plugin, Reply, Stage
from gateway.testing import FakeProvider, serve
from support import OPENING, USAGE, delta, failure, text_of, user, wait_until

ROOT = Path(__file__).parents[2]


@pytest.fixture
def start_with(start, monkeypatch):
    def start_with(*classes, **top):
        module = types.ModuleType("under_test")
        vars(module).update({each.__name__: each for each in classes})
        monkeypatch.setitem(sys.modules, "under_test", module)
        return start(plugins={f"under_test:{each.__name__}": {} for each in classes}, **top)

    return start_with


def recorder(outcomes):
    class Recorder(Plugin):
        stage = Stage.AUTH

        async def handle(self, call, proceed):
            async def record(outcome):
                outcomes.append(outcome)

            call.on_end(record)
            return await proceed(call)

    return Recorder


def test_the_documented_example_and_its_documented_test_run(capsys, monkeypatch):
    example, *_, test = re.findall(r"```python\n(.*?)```", (ROOT / "docs/plugins.md").read_text(), re.DOTALL)
    assert example == (ROOT / "examples/redact_emails.py").read_text()
    monkeypatch.chdir(ROOT / "examples")
    namespace = {}
    exec(test, namespace)
    namespace["test_emails_never_reach_the_provider"]()
    assert " complete " in capsys.readouterr().out


def test_the_fake_provider_scripts_errors_and_streams():
    provider = FakeProvider(503, "second try")
    with serve({"plugins": {"fallback": {}}}, provider) as client:
        reply = client.post("chat/completions", json={"model": "m", "messages": [user("a")], "stream": True})
    assert '"second try"' in reply.text
    assert reply.text.endswith("data: [DONE]\n\n")
    assert len(provider.requests) == 2


def test_a_filter_learns_each_ending_once_and_before_the_client(start_with, provider):
    outcomes = []
    gateway = start_with(recorder(outcomes))

    def told():
        (outcome,) = outcomes
        outcomes.clear()
        text = outcome.answer and outcome.answer["choices"][0]["message"]["content"]
        return outcome.ending, outcome.status, text

    gateway.ask()
    assert told() == ("complete", 200, "hello")
    text_of(gateway.chat(stream=True, stream_options={"include_usage": True}))
    assert outcomes[0].answer["usage"] == USAGE
    assert told() == ("complete", 200, "hello")
    provider.script = lambda turn: turn.send(failure(), 500)
    gateway.ask()
    assert told() == ("failed", 500, None)
    provider.script = lambda turn: turn.stream(OPENING, delta(content="half"))
    gateway.ask(stream=True)
    assert told() == ("failed", 200, "half")
    provider.script = lambda turn: (turn.open_stream(delta(content="some")), turn.hang())
    with gateway.chat(stream=True) as stream:
        next(stream)
    wait_until(lambda: outcomes)
    assert told() == ("abandoned", 499, "some")


def test_a_filter_that_raises_fails_the_call_and_its_text_stays_private(start_with, provider, caplog):
    class Crash(Plugin):
        async def handle(self, call, proceed):
            await proceed(call)
            raise TimeoutError(call.body["messages"][0]["content"])

    outcomes = []
    provider.script = lambda turn: (turn.open_stream(OPENING), turn.hang())
    caplog.set_level(logging.INFO, "promptway")
    reply = start_with(Crash, recorder(outcomes)).ask("private words", stream=True)
    assert (reply.status_code, reply.json()["error"]["code"]) == (500, "internal_error")
    assert [outcome.ending for outcome in outcomes] == ["failed"]
    assert provider.last.client_left.wait(10)
    assert f"{reply.headers['x-request-id']} raised TimeoutError" in caplog.text
    assert "private words" not in caplog.text + reply.text


def test_an_end_callback_that_raises_turns_success_into_an_error(start_with):
    class Unsaved(Plugin):
        async def handle(self, call, proceed):
            async def save(outcome):
                raise GatewayError(503, "not saved")

            call.on_end(save)
            return await proceed(call)

    outcomes = []
    gateway = start_with(Unsaved, recorder(outcomes))
    assert gateway.ask().status_code == 503
    with pytest.raises(openai.APIError, match="not saved"):
        text_of(gateway.chat(stream=True))
    assert [outcome.ending for outcome in outcomes] == ["failed", "failed"]


def test_one_filter_edits_and_answers_plain_and_streamed_calls(start_with, provider):
    class Shout(Plugin):
        async def handle(self, call, proceed):
            if call.model == "local":
                return Reply.from_text(call, "from the filter")
            reply = await proceed(call)
            reply.edit(shout)
            return reply

    def shout(answer):
        for choice in answer["choices"]:
            part = choice.get("delta", choice.get("message"))
            if part.get("content"):
                part["content"] = part["content"].upper()

    gateway = start_with(Shout)
    for model, expected in (("m", "HELLO"), ("local", "from the filter")):
        assert gateway.chat(model=model).choices[0].message.content == expected
        assert text_of(gateway.chat(model=model, stream=True)) == expected
    assert gateway.ask(stream=True).content.startswith(OPENING)


def test_an_authenticating_plugin_guards_the_model_list_too(start_with):
    class Password(Plugin):
        stage = Stage.AUTH
        authenticates = True

        async def handle(self, call, proceed):
            if call.headers.get("authorization") != "Bearer callers-key":
                raise GatewayError(401, "Who are you?")
            return await proceed(call)

    gateway = start_with(Password)
    assert [gateway.ask().status_code, gateway.http.get("/v1/models").status_code] == [401, 401]
    assert gateway.sdk.models.list().data


def test_a_plugin_adds_routes(start_with):
    class Pages(Plugin):
        def routes(self):
            return [
                Route("/ping", lambda request: PlainTextResponse("pong")),
                Route("/crash", lambda request: 1 / 0),
            ]

    gateway = start_with(Pages)
    assert gateway.http.get("/ping").text == "pong"
    assert gateway.http.get("/crash").json()["error"]["code"] == "internal_error"


def test_a_plugin_that_cannot_start_stops_the_gateway_and_the_others_close(start_with):
    closed = []

    class First(Plugin):
        async def close(self):
            closed.append(True)

    class Second(Plugin):
        async def start(self):
            raise OSError("no")

    with pytest.raises(ConfigError):
        start_with(First, Second)
    assert closed == [True]


def test_built_in_plugins_use_only_the_public_api_and_the_core_none_of_them():
    for path in (ROOT / "plugins").rglob("*.py"):
        assert not re.search(r"(from|import) gateway\.|\b(call|reply|context)\._", path.read_text()), path
    for path in (ROOT / "gateway").rglob("*.py"):
        assert not re.search(r"(from|import) (promptway_)?plugins\b", path.read_text()), path
