from collections import Counter

import pytest

from gateway import Call, ConfigError, Target, create_app
from gateway.core.caller import Caller
from gateway.core.routing import Member, Route, Router
from support import failure, user
from support.gateway import config_for, write_yaml

EVEN = {"m": {"a/x": 1, "b/x": 1}}


def router_of(*groups):
    members = [
        [Member(Target(*name.split("/")), weight) for name, weight in group.items()] for group in groups
    ]
    return Router({"m": Route(members)}, "abc")


def order(router, **fields):
    call = Call("chat/completions", {"model": "m", **fields}, {}, router)
    return "".join(target.provider for target in call.targets())


def test_users_are_shared_by_weight_and_a_group_comes_before_later_entries():
    router = router_of({"a/x": 3, "b/x": 1, "c/x": 0}, {"d/y": 1})
    orders = Counter(order(router, user=f"u{number}") for number in range(2000))
    assert orders.keys() == {"abcd", "bacd"}
    assert 1420 < orders["abcd"] < 1580


def test_a_new_member_takes_its_share_and_moves_nobody_else():
    before, after = router_of({"a/x": 1, "b/x": 1}), router_of({"c/x": 1, "b/x": 1, "a/x": 1})
    moves = Counter(order(before, user=str(n))[0] + order(after, user=str(n))[0] for n in range(900))
    assert moves.keys() == {"aa", "bb", "ac", "bc"}
    assert 250 < moves["ac"] + moves["bc"] < 350


def test_a_user_is_the_same_under_each_name_and_outranks_the_cache_key():
    router = router_of({"a/x": 1, "b/x": 1, "c/x": 1})
    for name in ("ann", "bo", "cy", "\ud800"):
        signed_in = Call("chat/completions", {"model": "m", "prompt_cache_key": "k"}, {}, router)
        signed_in.caller = Caller("key").signed_in_as(name)
        assert {
            order(router, safety_identifier=name, prompt_cache_key="k"),
            order(router, metadata={"user_id": name}, user={"not": "a name"}),
            order(router, prompt_cache_key=name),
            "".join(target.provider for target in signed_in.targets()),
        } == {order(router, user=name)}


def test_the_order_holds_for_the_whole_call():
    call = Call("chat/completions", {"model": "m"}, {}, router_of({"a/x": 1, "b/x": 1, "c/x": 1}))
    drawn = call.targets()
    for number in range(20):
        call.body["user"] = str(number)
        assert call.targets() == drawn
    assert [target.provider for target in call.targets(as_written=True)] == ["a", "b", "c"]


def test_the_first_choice_is_the_first_model_or_the_requested_one_in_the_first_group():
    router = router_of({"a/x": 1, "b/x": 1, "c/m": 1, "d/y": 1}, {"e/x": 1})
    chosen = [target.provider for target in router.targets_for("m") if router.is_first_choice("m", target)]
    assert chosen == ["a", "b", "c"]
    assert router.describe("m") == "(a/x 25%, b/x 25%, c/m 25%, d/y 25%), e/x"


def test_without_fallback_calls_are_spread_and_a_conversation_or_user_stays(start):
    gateway = start(models=EVEN)

    def targets(send):
        return {send(number).headers["x-gateway-target"] for number in range(25)}

    message = {"model": "m", "max_tokens": 9, "messages": [user("hi")], "metadata": {"user_id": "u"}}
    assert targets(lambda _: gateway.ask()) == {"a/x", "b/x"}
    assert len(targets(lambda n: gateway.ask("hi", {"x-conversation-id": "c"}, user=str(n)))) == 1
    assert targets(lambda _: gateway.post(message, path="/v1/messages")) == targets(
        lambda _: gateway.ask(user="u")
    )


def test_an_unhealthy_member_is_skipped_for_the_rest_of_its_group(start, provider):
    provider.by_provider(a=lambda turn: turn.send(failure(), 429, retry_after=60))
    gateway = start(models={"m": [{"a/x": 1, "b/x": 0}, "c/y"]}, plugins={"fallback": {}})
    for _ in range(3):
        gateway.ask()
    assert provider.order == "abbb"


def test_a_chain_of_responses_that_the_gateway_holds_stays_with_one_member(start, provider):
    gateway = start({"protocols": ["chat"]}, models=EVEN, plugins={"fallback": {}, "cache": {}, "memory": {}})
    previous = gateway.sdk.responses.create(model="m", input="hi")
    for number in range(20):
        asked = {"model": "m", "input": "more", "previous_response_id": previous.id}
        if number % 2:
            previous = gateway.sdk.responses.create(**asked)
        else:
            previous = list(gateway.sdk.responses.create(**asked, stream=True))[-1].response
    assert provider.order in ("a" * 21, "b" * 21)


def test_every_process_picks_alike(launch, provider, tmp_path):
    write_yaml(tmp_path / "gateway.yaml", config_for(provider, models=EVEN))
    gateway = launch("--workers", 2)
    router = router_of(EVEN["m"])
    for name in map(str, range(20)):
        reply = gateway.ask("hi", {"connection": "close"}, user=name)
        assert reply.headers["x-gateway-target"][0] == order(router, user=name)[0]


def test_a_response_of_unknown_origin_is_always_sought_at_the_same_member():
    router = router_of({"a/x": 1, "b/x": 1})
    body = {"model": "m", "previous_response_id": "resp_1"}
    assert {tuple(Call("responses", body, {}, router).targets()) for _ in range(30)} == {(Target("a", "x"),)}


@pytest.mark.parametrize(
    ("member", "complaint"),
    [
        *((f"a/y: {weight}", "a weight is a number") for weight in ("-1", "many", "true", "", ".nan", "[1]")),
        ("z/y: 1", "there is no provider 'z'"),
        ("' a/x': 1", "this target is in the group twice"),
    ],
)
def test_a_bad_member_is_refused_with_its_line(tmp_path, member, complaint):
    text = f"providers: {{a: {{kind: echo}}}}\nmodels:\n  m:\n    a/x: 1\n    {member}\n"
    with pytest.raises(ConfigError, match=rf"gateway.yaml:5: models.m.*{complaint}"):
        create_app(write_yaml(tmp_path / "gateway.yaml", text))


@pytest.mark.parametrize("route", ["{}", "[{a/x: 0}]"])
def test_a_group_needs_some_weight(tmp_path, route):
    text = f"providers: {{a: {{kind: echo}}}}\nmodels: {{m: {route}}}\n"
    with pytest.raises(ConfigError, match="a weight above 0"):
        create_app(write_yaml(tmp_path / "gateway.yaml", text))


def test_the_caches_key_does_not_vary_with_the_pick(start, provider):
    gateway = start(models=EVEN, plugins={"cache": {}})
    for number in range(20):
        gateway.ask(user=str(number))
    assert len(provider.turns) == 1


def test_the_status_shows_groups_and_shares(start):
    gateway = start(models={"m": [{"a/x": 3, "b/x": 1}, "c/y"]}, admin_key="root")
    status = gateway.admin("GET", "status").json()
    assert status["routes"] == {"m": "(a/x 75%, b/x 25%), c/y"}
    assert status["models"] == {"m": ["a/x", "b/x", "c/y"]}
