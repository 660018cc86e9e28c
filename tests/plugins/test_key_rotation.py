import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from promptway_plugins.keys import registry
from support import bearer, wait_until
from support.gateway import run_command
from support.library import Owner

sqlite_only = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


@pytest.fixture
def serve(start, store):
    def serve(flags=None, **keys):
        keys["flags"] = flags or {"team": {"self_service": True}}
        return start(store=store.url, admin_key="root", plugins={"keys": keys, "memory": {}, "library": {}})

    return serve


def rotate(gateway, key_or_id, **fields):
    return gateway.admin("POST", f"keys/{key_or_id}/rotate", **fields)


def works(gateway, *keys):
    return [gateway.ask(headers=bearer(key)).is_success for key in keys]


def refusal(reply):
    return reply.status_code, reply.json()["error"]["code"]


def test_a_key_keeps_all_but_its_secret(serve, store, caplog):
    caplog.set_level("INFO", "promptway")
    gateway, other = serve(), serve()
    old = gateway.new_key("team", name="app", lifetime="1d")
    assert other.ask("remember me", {**bearer(old), "x-conversation-id": "c"}).is_success
    Owner(gateway, "", bearer(old)).create("plan")
    (before,) = gateway.admin("GET", "keys").json()["data"]

    reply = rotate(gateway, old)
    rotated = reply.json()
    new = rotated.pop("key")
    assert (rotated, reply.headers["cache-control"]) == (before, "no-store")
    assert "was rotated" in gateway.ask(headers=bearer(old)).text
    assert "remember me" in other.http.get("/v1/memory/c", headers=bearer(new)).text
    assert works(other, old, new) == [False, True]
    assert Owner(other, "", bearer(new)).names() == ["plan"]
    assert [key["calls"] for key in gateway.admin("GET", "keys").json()["data"]] == [2]
    for secret in (old[-32:], new[-32:]):
        assert secret not in caplog.text
        assert secret.encode() not in store.dump()


def test_a_later_rotation_shortens_a_grace_period_and_never_lengthens_it(serve):
    gateway = serve()
    first = gateway.new_key("team")
    second = rotate(gateway, first, grace="1h").json()["key"]
    third = rotate(gateway, first, grace="2s").json()["key"]
    last = rotate(gateway, third, grace="1h").json()
    assert last["grace_until"] > time.time() + 3000
    wait_until(lambda: works(gateway, first, second) == [False, False])
    assert works(gateway, third, last["key"]) == [True, True]
    final = rotate(gateway, last["id"]).json()
    assert works(gateway, third, last["key"], final["key"]) == [False, False, True]
    assert final["grace_until"] is None


@pytest.mark.parametrize("by", ["id", "old", "key"])
def test_revoking_ends_every_secret(serve, by):
    gateway = serve()
    old = gateway.new_key("team")
    names = {"old": old, **rotate(gateway, old, grace="1h").json()}
    assert works(gateway, old, names["key"]) == [True, True]
    assert gateway.admin("DELETE", f"keys/{names[by]}").json()["grace_until"] is None
    assert works(gateway, old, names["key"]) == [False, False]
    assert refusal(rotate(gateway, names[by])) == (409, "key_not_active")


def test_a_secret_that_has_stopped_changes_nothing(serve):
    gateway = serve()
    first = gateway.new_key("team")
    second = rotate(gateway, first).json()["key"]
    current = rotate(gateway, second).json()
    for dead in (first, second):
        for reply in (rotate(gateway, dead), gateway.admin("DELETE", f"keys/{dead}")):
            assert refusal(reply) == (409, "key_rotated")
            assert current["id"] in reply.text
            assert dead not in reply.text
    assert works(gateway, current["key"]) == [True]


@sqlite_only
def test_what_cannot_be_rotated_is_named(serve):
    gateway = serve()
    brief, key = gateway.new_key("team", lifetime="1ms"), gateway.new_key("team")
    for unknown in ("0" * 16, "proxy_team" + "0" * 32, "nothing"):
        assert refusal(rotate(gateway, unknown)) == (404, "key_not_found")
    for grace in ("soon", -1, "366d", True):
        assert "grace" in rotate(gateway, key, grace=grace).json()["error"]["message"]
    assert [rotate(gateway, key, grace="1h").status_code for _ in range(11)] == [200] * 10 + [409]
    assert rotate(gateway, key).is_success
    wait_until(lambda: works(gateway, brief) == [False])
    assert "expired" in rotate(gateway, brief).text


def test_of_parallel_rotations_by_one_secret_one_wins(serve):
    gateways = [serve(), serve()]
    old = gateways[0].new_key("team")
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda gateway: rotate(gateway, old), gateways * 4))
    assert sorted(reply.status_code for reply in replies) == [200] + [409] * 7
    (new,) = [reply.json()["key"] for reply in replies if reply.is_success]
    assert works(gateways[1], old, new) == [False, True]


def test_self_service_hands_out_the_new_secret(serve):
    gateway, other = serve(), serve()

    def handed_out(by):
        return by.ask(headers={"x-ai-proxy-key": "team"}).headers["x-ai-proxy-key"]

    old = handed_out(other)
    rotate(gateway, gateway.new_key("team"))
    assert handed_out(gateway) == old
    rotated = rotate(gateway, old, grace="1h").json()
    assert handed_out(gateway) == rotated["key"]
    wait_until(lambda: handed_out(other) == rotated["key"])
    assert works(other, old) == [True]
    gateway.admin("DELETE", f"keys/{rotated['id']}")
    assert works(gateway, old, rotated["key"], handed_out(gateway)) == [False, False, True]
    assert rotated["id"] not in gateway.admin("GET", "keys").text


@pytest.mark.parametrize("store", ["redis"], indirect=True)
def test_fail_open_does_not_revive_an_old_secret(serve, store, monkeypatch):
    monkeypatch.setattr(registry, "FRESH_SECONDS", 0)
    gateway, other = serve(fail_open=True), serve(fail_open=True)
    first = gateway.new_key("team")
    assert works(other, first) == [True]
    second = rotate(gateway, first).json()["key"]
    assert works(other, second) == [True]
    third = rotate(gateway, second, grace="2s").json()["key"]
    assert works(other, third) == [True]
    with store.frozen():
        wait_until(lambda: works(other, second) == [False])
        assert works(other, first, third) == [False, True]


@sqlite_only
def test_the_command_prints_the_key_alone_even_if_its_flag_is_gone(serve, tmp_path):
    gateway = serve()
    old = gateway.new_key("team")
    (tmp_path / "gone.yaml").write_text("plugins: {keys: {}}")
    done = run_command("keys", "rotate", old, "--grace", "1h", "--config", "gone.yaml", cwd=tmp_path)
    (new,) = done.stdout.splitlines()
    assert works(gateway, old, new) == [True, True]
    assert "stops working at 20" in done.stderr
    assert "proxy_" not in done.stderr
    assert "No key has this id" in run_command("keys", "rotate", "..", cwd=tmp_path).stderr
