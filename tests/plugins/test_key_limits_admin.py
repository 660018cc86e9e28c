"""Setting a key's limits and a flag's budget by route and command, and reading what is left."""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

from gateway import GatewayError, validated
from plugins.keys.amounts import money_in_json, spelled
from plugins.keys.config import to_billionths
from plugins.keys.limit_changes import LimitChanges
from support import bearer
from support.gateway import run_command

FLAGS = {"team": {"quota": 10, "budget": 0.05, "quota_period": "day", "models": ["m", "gpt-*"]}, "other": {}}
PRICED = {"currency": "EUR", "prices": {"m": {"input": 1000, "output": 1000}}}  # a call costs 0.01


@pytest.fixture
def gateway(start):
    return start(admin_key="root", plugins={"keys": {"flags": FLAGS}}, **PRICED)


def test_limits_are_set_changed_and_removed(gateway):
    made = gateway.admin("POST", "keys", flag="team", quota=1, budget=0.03, models="m, gpt-4").json()
    assert (made["limits"], made["notes"]) == ({"quota": 1, "budget": 0.03, "models": ["m", "gpt-4"]}, [])
    gateway.use_key(made["key"])
    assert [gateway.ask().status_code for _ in range(2)] == [200, 429]

    changed = gateway.admin("PATCH", f"keys/{made['id']}", quota=None, models=None, token_quota="500").json()
    assert changed["limits"] == {"budget": 0.03, "token_quota": 500}
    assert changed["balance"]["budget"] == {"limit": 0.03, "used": 0.01, "held": 0, "remaining": 0.02}
    assert gateway.ask().status_code == 200
    assert gateway.admin("POST", f"keys/{made['id']}/rotate").json()["limits"] == changed["limits"]

    gateway.admin("DELETE", f"keys/{made['id']}")
    assert gateway.admin("PATCH", f"keys/{made['id']}", quota=5).json()["error"]["code"] == "key_not_active"


def test_a_limit_above_the_flags_is_allowed_with_a_note(gateway):
    notes = gateway.admin("POST", "keys", flag="team", budget=7, models=["gpt-4*", "*"]).json()["notes"]
    assert "budget of 7 is above its flag's 0.05" in notes[0]
    assert len(notes) == 2


def test_bad_limits_name_their_field_and_make_no_key(gateway):
    amounts = (-1, "-0.5", "nan", "inf", "1e999", 1e300, "$5", "5,00", "", True, [5], 1e-10, "9" * 5000, "٥")
    bad = [("budget", amount) for amount in amounts]
    bad += [("quota", count) for count in (-1, 1.5, "1,000", True, 10**14)]
    bad += [("models", models) for models in ("", "a,,b", ["a\nb"], ["m"] * 201)]
    for field, value in bad:
        reply = gateway.admin("POST", "keys", flag="team", **{field: value})
        assert reply.status_code == 400, value
        assert field in reply.json()["error"]["message"]
    assert gateway.admin("GET", "keys").json()["data"] == []


def test_amounts_come_back_as_they_were_written():
    chance = random.Random(1)
    for _ in range(500):
        written = f"{Decimal(chance.randrange(10 ** chance.randint(1, 15))).scaleb(-9).normalize():f}"
        for given in (written, json.loads(written)):
            budget = validated({"budget": given}, LimitChanges).budget
            assert spelled(money_in_json(to_billionths(budget))) == written
    with pytest.raises(GatewayError, match="plain amount"):
        validated({"budget": float("nan")}, LimitChanges)


def test_a_budget_is_topped_up_exactly(gateway):
    gateway.use_key(gateway.new_key("team")).ask()
    for _ in range(3):
        quota = gateway.admin("POST", "quotas/team/top-up", budget=0.1).json()
    assert quota["budget"] == {"limit": 0.35, "used": 0.01, "held": 0, "remaining": 0.34}
    assert gateway.admin("PUT", "quotas/team", budget=0).json()["currency"] == "EUR"
    assert gateway.ask().status_code == 429
    assert gateway.admin("PUT", "quotas/team", budget=-1).status_code == 400
    assert "no `budget`" in gateway.admin("PUT", "quotas/other", budget=1).text


def test_a_caller_reads_its_own_balance_for_free(start, store, provider):
    gateway = start(admin_key="root", store=store.url, plugins={"keys": {"flags": FLAGS}}, **PRICED)
    neighbour = gateway.admin("POST", "keys", flag="team", name="neighbour").json()
    assert gateway.http.get("/v1/balance").status_code == 401
    gateway.ask(headers=bearer(neighbour["key"]))
    gateway.use_key(gateway.new_key("team", quota=1, requests_per_minute=1))
    assert gateway.http.get("/v1/balance").json()["key"]["balance"]["calls"]["remaining"] == 1
    assert [gateway.ask().status_code for _ in range(2)] == [200, 429]

    reply = gateway.http.get("/v1/balance")
    left = reply.json()
    assert left["key"]["balance"]["calls"] == {"limit": 1, "used": 1, "held": 0, "remaining": 0}
    assert left["flag"]["balance"]["budget"]["remaining"] == 0.03
    assert (left["flag"]["name"], left["currency"], left["resets_at"] % 86400) == ("team", "EUR", 0)
    assert neighbour["id"] not in reply.text
    assert len(provider.turns) == 2


def test_the_commands_set_limits_and_fit_100_columns(gateway, tmp_path):
    def keys(*words):
        return run_command("keys", *words, cwd=tmp_path)

    name = "the nightly job that writes a summary of every ticket"
    made = keys("create", "--flag", "team", "--name", name, "--quota", "20", "--budget", "0.03")
    assert "quota of 20 is above its flag's 10" in made.stderr
    key = made.stdout.strip()
    gateway.use_key(key).ask()
    changed = keys("limit", key, "--quota", "none", "--models", "m,gpt-4*", "--requests-per-minute", "5")
    assert "budget 0.03 (0.02 left); 5 requests per minute; models m, gpt-4*" in changed.stdout

    listed = keys("list").stdout
    quota = keys("quota", "--flag", "team", "--add", "0.000000001", "--budget").stdout
    assert all(part in listed for part in (name, "SPENT (EUR)", "budget 0.03 (0.02 left)"))
    assert quota.splitlines()[1].split()[5:7] == ["0.01", "0.040000001"]
    assert max(map(len, (listed + quota).splitlines())) <= 100

    refused = keys("limit", key, "--budget", "$5")
    assert refused.returncode != 0
    assert "budget: write a plain amount" in refused.stderr


def test_a_flag_without_a_budget_shows_no_spend_for_unpriced_calls(gateway, tmp_path):
    gateway.use_key(gateway.new_key("other")).ask(model="llama").raise_for_status()
    row = run_command("keys", "quota", "--flag", "other", cwd=tmp_path).stdout.splitlines()[1]
    assert row.split() == ["other", "1", "-", "10", "-", "-", "-", "never"]


def test_the_list_shows_no_spend_for_unpriced_calls(gateway, tmp_path):
    for name, model in (("priced", "m"), ("unpriced", "llama")):
        gateway.use_key(gateway.new_key("other", name=name)).ask(model=model).raise_for_status()
    rows = [line.split() for line in run_command("keys", "list", cwd=tmp_path).stdout.splitlines()[1:]]
    assert {row[-1]: row[-3] for row in rows} == {"priced": "0.01", "unpriced": "-"}


def test_changes_of_one_keys_limits_at_once_are_all_kept(start, store):
    config = {"admin_key": "root", "store": store.url, "plugins": {"keys": {"flags": {"other": {}}}}}
    gateways = [start(**config), start(**config)]
    path = f"keys/{gateways[0].admin('POST', 'keys', flag='other').json()['id']}"
    names = ["quota", "token_quota", "requests_per_minute", "tokens_per_minute"]
    with ThreadPoolExecutor(len(names)) as pool:
        for amount in range(1, 11):
            changes = [
                pool.submit(gateways[index % 2].admin, "PATCH", path, **{name: amount})
                for index, name in enumerate(names)
            ]
            assert all(change.result().is_success for change in changes)
            [key] = gateways[0].admin("GET", "keys").json()["data"]
            assert key["limits"] == dict.fromkeys(names, amount)
