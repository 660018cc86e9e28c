import json
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import wait_until
from support.gateway import config_for, run_command, write_yaml

FRESH = {"connection": "close"}


@pytest.fixture
def keys(tmp_path, provider, store):
    plugins = {"keys": {"flags": {"team": {"quota": 25}}}, "memory": {}}
    write_yaml(tmp_path / "gateway.yaml", config_for(provider, store=store.url, plugins=plugins))

    def keys(*words):
        done = run_command("keys", *words, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return keys


@pytest.mark.parametrize("store", ["sqlite", "redis"], indirect=True)
def test_two_gateways_of_two_workers_spend_a_quota_exactly(keys, launch, provider):
    provider.script = lambda turn: (time.sleep(0.05), turn.say())
    gateways = [launch("--workers", 2), launch("--workers", 2)]
    key = keys("create", "--flag", "team")
    for gateway in gateways:
        gateway.use_key(key)
    with ThreadPoolExecutor(60) as pool:
        statuses = Counter(pool.map(lambda n: gateways[n % 2].ask(stream=n % 3 == 0).status_code, range(120)))
    assert (statuses, len(provider.turns)) == ({200: 25, 429: 95}, 25)
    keys("revoke", key)
    time.sleep(1)
    assert {gateway.ask(headers=FRESH).status_code for gateway in gateways * 5} == {401}


@pytest.mark.parametrize("store", ["sqlite"], indirect=True)
def test_what_was_answered_survives_kill_9(keys, launch):
    key = keys("create", "--flag", "team", "--name", "the app", "--lifetime", "30d")
    first = launch().use_key(key)
    for stream in (False, True):
        first.ask(conversation_id="c", stream=stream)
    first.kill()
    second = launch().use_key(key)
    assert len(second.http.get("/v1/memory/c").json()["messages"]) == 4
    assert second.ask().headers["x-quota-remaining"] == "22"

    heading, row = keys("list").splitlines()
    assert heading.split() == ["ID", "FLAG", "STATUS", "CALLS", "TOKENS", "EXPIRES", "NAME"]
    assert (row.split()[1:5], row.endswith("Z  the app")) == (["team", "active", "3", "30"], True)
    assert keys("quota", "--flag", "team", "--add", "8").splitlines()[1].split()[:3] == ["team", "3", "30"]
    assert json.loads(keys("quota", "--flag", "team", "--set", "1", "--json"))[0]["calls"]["remaining"] == 1
    keys("revoke", row.split()[0])
    wait_until(lambda: second.ask().status_code == 401)


def test_the_command_names_what_is_missing(tmp_path):
    for config, complaint in (("plugins: {}", "needs `keys`"), ("plugins: {keys: {}}", "no flag 'team'")):
        write_yaml(tmp_path / "gateway.yaml", config)
        done = run_command("keys", "create", "--flag", "team", cwd=tmp_path)
        assert (done.returncode, done.stdout) == (1, "")
        assert complaint in done.stderr
