"""What fallback does with each verdict, and whose calls a circuit stops."""

import openai
import pytest

from gateway import Call, Caller
from promptway_plugins.fallback.circuit import Circuit
from promptway_plugins.fallback.config import BreakerConfig
from promptway_plugins.fallback.requester import Requester
from support import OPENING, bearer, failure, sse, user

NO_CREDIT = failure("Pay up.", code="insufficient_quota")


def sends(body, status=200):
    return lambda turn: turn.send(body, status)


@pytest.fixture
def serve(start):
    return lambda settings=None, **config: start(
        settings, plugins={"fallback": {"retry_delays": [0, 0], **config}}
    )


def test_a_failure_is_treated_as_what_it_means(serve, provider):
    gateway = serve(breaker={"failures": 0})
    for script, order in [
        (sends(NO_CREDIT, 429), "ab"),
        (sends(failure("Insufficient Balance"), 402), "ab"),
        (sends(failure("API key not valid."), 400), "ab"),
        (sends(failure("It does not support tools"), 400), "ab"),
        (sends(failure("Invalid model: first"), 400), "ab"),
        (sends({"base_resp": {"status_code": 1008, "status_msg": "insufficient balance"}}), "ab"),
        (sends(failure("Slow down.", code="rate_limit_exceeded"), 413), "aaab"),
        (sends(failure("Flex is full."), 498), "aaab"),
        (sends({"id": "1", "choices": []}), "aaab"),
        (sends({"choices": [{"message": None}]}), "aaab"),
        (sends({"choices": [{"index": 0, "message": {}, "finish_reason": "stop"}]}), "aaab"),
        (sends({"choices": [None]}), "aaab"),
        (sends({"choices": [{"message": None}], **NO_CREDIT}), "ab"),
        (sends({"choices": [{"index": 0, "finish_reason": "content_filter"}]}), "a"),
        (sends({"choices": [{"message": {"role": "assistant", "content": ""}}]}), "a"),
        (sends({"id": "1", "object": "chat.completion"}), "aaab"),
    ]:
        for stream in (False, True):
            provider.turns.clear()
            provider.by_provider(a=script)
            assert (gateway.ask(model="pair", stream=stream).status_code, provider.order) == (200, order)


@pytest.mark.parametrize("stream", [False, True])
def test_an_empty_answer_in_responses_is_a_failure(serve, provider, stream):
    provider.script = sends({})
    request = {"model": "pair", "input": "hi", "stream": stream}
    reply = serve({"protocols": ["responses"]}).post(request, path="/v1/responses")
    assert (reply.status_code, provider.order) == (502, "aaabbb")


def test_the_operators_lists_outrank_a_verdict(serve, provider):
    gateway = serve(retry_on=[429], next_on=[404])
    for script, order in [
        (sends(NO_CREDIT, 429), "aaab"),
        (sends(NO_CREDIT, 402), "a"),
        (sends(failure("It does not support tools"), 400), "a"),
    ]:
        provider.turns.clear()
        provider.by_provider(a=script)
        gateway.ask(model="pair")
        assert provider.order == order


def test_a_next_on_without_402_or_unsupported_goes_by_the_status_that_came(serve, provider):
    gateway = serve(next_on=[401, 403, 404, "context_length"], breaker={"failures": 0})
    for script, order in [
        (sends(NO_CREDIT, 429), "aaab"),
        (sends(failure("Key limit exceeded"), 403), "ab"),
        (sends(failure("tools param requires --jinja flag"), 500), "aaab"),
        (sends(failure("Your credit balance is too low"), 400), "a"),
    ]:
        provider.turns.clear()
        provider.by_provider(a=script)
        gateway.ask(model="pair")
        assert provider.order == order


def test_when_no_target_supports_it_the_caller_gets_the_providers_error(serve, provider):
    refusal = failure("Images are not supported.")
    provider.script = sends(refusal, 400)
    reply = serve(answer="unused").ask(model="pair")
    assert (reply.status_code, reply.json(), provider.order) == (400, refusal, "ab")


@pytest.mark.parametrize("status", [402, 429])
@pytest.mark.parametrize("stream", [False, True])
def test_when_every_account_is_empty_the_caller_is_told_so_and_does_not_retry(
    serve, provider, status, stream
):
    provider.script = sends(NO_CREDIT, status)
    sdk = serve().sdk.with_options(max_retries=2)
    with pytest.raises(openai.APIStatusError) as chat:
        sdk.chat.completions.create(model="pair", messages=[user("hi")], stream=stream)
    with pytest.raises(openai.APIStatusError) as response:
        sdk.responses.create(model="m", input="hi", stream=stream)
    for error in (chat.value, response.value):
        assert (error.status_code, error.code) == (status, "insufficient_quota")
    assert provider.order == "ab" + "a"


def test_an_error_that_opens_a_stream_benches_its_key(serve, provider):
    def script(turn):
        return turn.stream(sse(NO_CREDIT)) if "poor" in turn.headers["authorization"] else turn.say()

    provider.script = script
    gateway = serve({"api_key": ["poor", "rich"]})
    assert all(gateway.ask(stream=True).is_success for _ in range(3))
    assert [turn.headers["authorization"][7:] for turn in provider.turns] == ["poor", *["rich"] * 3]


def test_a_delay_in_a_streams_error_rests_the_target(serve, provider):
    limited = sse(failure("Please try again in 40s.", code="rate_limit_exceeded"))
    provider.by_provider(a=lambda turn: turn.stream(limited))
    gateway = serve()
    assert all(gateway.ask(model="pair", stream=True).is_success for _ in range(2))
    assert provider.order == "abb"


@pytest.mark.parametrize(
    "choke",
    [sends(failure(), 500), lambda turn: turn.stream(), lambda turn: (turn.open_stream(OPENING), turn.die())],
)
@pytest.mark.parametrize("bad", [{"temperature": "hot"}, {"messages": [user("poison")]}])
def test_without_keys_bad_requests_leave_the_target_to_good_ones(serve, provider, choke, bad):
    provider.by_provider(
        a=lambda turn: choke(turn) if b"hot" in turn.raw or b"poison" in turn.raw else turn.say()
    )
    gateway = serve(breaker={"cooldown": "1h"})
    for _ in range(3):
        gateway.ask(model="pair", stream=True, **bad)
    assert gateway.ask(model="pair", stream=True).is_success
    assert provider.order == "aaab" * 2 + "b" + "a"


def test_an_outage_closes_a_target_to_one_caller_and_then_to_all(start, provider):
    provider.by_provider(a=sends(failure(), 500))
    fallback = {"retry_delays": [0, 0], "breaker": {"cooldown": "1h"}}
    gateway = start(admin_key="root", plugins={"keys": {"flags": {"f": {}}}, "fallback": fallback})
    first, second, third = (bearer(gateway.new_key("f")) for _ in range(3))
    for number, key in enumerate([first, first, first, second, third]):
        gateway.ask(f"question {number}", key, model="pair")
    assert provider.order == "aaab" * 2 + "b" + "ab" + "b"


def requester(key, **fields):
    call = Call("chat/completions", fields, {}, None)
    call.caller = Caller(key)
    return Requester(call)


def test_many_sorts_of_bad_request_stop_only_their_caller():
    circuit, breaker = Circuit(), BreakerConfig(cooldown=3600)
    for number in range(50):
        circuit.note_failure(requester("careless", seed=number), breaker, is_certain=False)
    assert not circuit.admit(requester("careless"), breaker)
    assert circuit.admit(requester("other", seed=1), breaker)


def test_one_callers_timeouts_open_the_circuit_for_all():
    circuit, breaker = Circuit(), BreakerConfig(failures=1, cooldown=3600)
    circuit.note_failure(requester("one"), breaker, is_certain=True)
    assert not circuit.admit(requester("other"), breaker)


def test_a_bad_request_cannot_use_up_the_probe():
    circuit, breaker = Circuit(), BreakerConfig(failures=2, cooldown=3600)
    careless, other = requester("careless"), requester("other")
    for each in (careless, other):
        circuit.note_failure(each, breaker, is_certain=False)
    circuit.open_until = 0
    assert circuit.admit(careless, breaker)
    circuit.note_failure(careless, breaker, is_certain=False)
    assert not circuit.admit(requester("careless", seed=1), breaker)
    assert circuit.admit(other, breaker)
    circuit.note_failure(other, breaker, is_certain=False)
    assert not any(circuit.admit(each, breaker) for each in (careless, other))
