import asyncio
import contextlib
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from gateway import RedisStore, StoreUnavailable, testing
from gateway.cli import main
from support import bearer, system, user, wait_until
from support.gateway import config_for, run_command, write_yaml
from support.stores import Valkey

KEY = "promptway:templates:"
PARTIAL = "promptway:template-partials:"


def saying(text, **more):
    return {"template": {"model": "m", "messages": [user(text)]}, **more}


def family(word):
    parent = {"name": "parent", "template": {"model": "m", "messages": [system(word)]}}
    child = saying(word + ' {% include "end" %}', name="child", extends="parent", syntax="jinja")
    return {"templates": [child, parent], "partials": {"end": word}}


class Site:
    """A Redis, a config that names it, and what an operator does with them."""

    def __init__(self, server, client, provider, folder):
        self.server, self.client, self.provider, self.folder = server, client, provider, folder
        self.configure()

    def configure(self, plugins=None, **templates):
        plugins = {"templates": {"redis": self.server.url, **templates}, **(plugins or {})}
        self.top = {"plugins": plugins, "admin_key": "root"}
        write_yaml(self.folder / "gateway.yaml", config_for(self.provider, **self.top))

    def set(self, name, value):
        self.client.set(KEY + name, value if isinstance(value, (str, bytes)) else json.dumps(value))

    def run(self, *words):
        return run_command("templates", *words, cwd=self.folder)

    def publish(self, value, name="new.yaml"):
        return self.run("publish", write_yaml(self.folder / name, value))

    def texts(self, gateway, name, **properties):
        if not gateway.post({"template": name, "properties": properties}).is_success:
            return None
        return [message["content"] for message in self.provider.last.json["messages"]]


def notices(gateway):
    return gateway.admin("GET", "status").json()["notices"]


@pytest.fixture
def site(request, _servers, provider, tmp_path, cleanup):
    kind = getattr(request, "param", "redis")
    server = _servers(kind)
    server.reset()
    client = (
        cleanup.enter_context(redis.RedisCluster.from_url(server.url)) if kind == "cluster" else server.client
    )
    return Site(server, client, provider, tmp_path)


on_both = pytest.mark.parametrize("site", ["redis", "cluster"], indirect=True)


def test_every_kind_of_value_serves_from_the_first_call(site, start, monkeypatch):
    monkeypatch.setenv("SECRET", "leaked")
    site.set("yaml", "template: {model: m, messages: [{role: user, content: '${SECRET} {{x}}'}]}")
    site.set("bom", json.dumps(saying("a\x85b"), ensure_ascii=False).encode("utf-8-sig"))
    site.set("wide", json.dumps(saying("小明"), ensure_ascii=False).encode("utf-16"))
    site.set("a:b", [saying("one"), saying("two", version=2, weight=0)])
    site.set("go", saying("{{.x}} {{.team}}", syntax="go"))
    site.configure({"shell": {"environs": {"team": "Blue"}}})
    gateway = start(**site.top)
    assert site.texts(gateway, "yaml", x="1") == ["${SECRET} 1"]
    assert site.texts(gateway, "bom") == ["a\x85b"]
    assert site.texts(gateway, "wide") == ["小明"]
    assert site.texts(gateway, "a:b") + site.texts(gateway, "a:b@2") == ["one", "two"]
    assert site.texts(gateway, "go", x="1") == ["1 Blue"]
    assert "template/wide" in [model.id for model in gateway.sdk.models.list()]
    assert "小明" in run_command("render", "wide", cwd=site.folder).stdout


def test_files_and_redis_build_on_each_other_and_redis_wins(site, start):
    site.set("base", saying("redis"))
    site.set("leaf", saying('{% include "near" %}', extends="middle", syntax="jinja"))
    site.client.set(PARTIAL + "far", "far")
    middle = saying('{% include "far" %}', name="middle", extends="base", syntax="jinja")
    site.configure(templates=[middle, saying("file", name="both")], partials={"near": "near"})
    gateway = start(**site.top)
    assert site.texts(gateway, "leaf") == ["redis", "far", "near"]
    site.set("both", saying("over"))
    wait_until(lambda: site.texts(gateway, "both") == ["over"])
    site.client.delete(KEY + "both", KEY + "leaf")
    wait_until(lambda: site.texts(gateway, "both") == ["file"])
    assert site.texts(gateway, "leaf") is None


def test_check_refuses_only_what_redis_could_not_mend(site):
    site.configure(templates=[saying("a", name="t", extends="elsewhere")])
    done = run_command("check", cwd=site.folder)
    assert done.returncode == 0
    assert "must come from Redis" in done.stderr
    site.configure(templates=[saying("{% if", name="t", extends="elsewhere", syntax="jinja")])
    assert "Jinja fault" in run_command("check", cwd=site.folder).stderr


@on_both
def test_a_broken_entry_keeps_its_last_good_version_and_harms_no_other(site, start):
    gateway = start(**site.top)
    site.set("t", saying("good"))
    site.set("child", saying("child", extends="t"))
    wait_until(lambda: site.texts(gateway, "child") == ["good", "child"])
    broken = {
        "quotation mark": '{"template": "<b>',
        "not valid text": b"\xc3\x28 and so on",
        "write an entry": "",
        "Remove the duplicate": '{"template": "one", "template": "two"}',
        "levels deep": '{"parameters": {"a": {"default": ' + "[" * 1000 + "]" * 1000 + '}}, "template": "x"}',
        "the key says": saying("x", name="other"),
        "here twice": [saying("x"), saying("y")],
        "Jinja fault": saying("{% if", syntax="jinja"),
        "extending itself": saying("x", extends="child"),
        "larger than": saying("x" * 4 * 2**20),
    }
    for reason, value in broken.items():
        site.set("t", value)
        site.set("other", saying(reason))
        wait_until(lambda reason=reason: site.texts(gateway, "other") == [reason])
        wait_until(lambda reason=reason: reason in "".join(notices(gateway)))
        assert site.texts(gateway, "child") == ["good", "child"]
    site.client.hset("{promptway:templates:t}", "a", "b")
    site.client.rename("{promptway:templates:t}", KEY + "t")
    wait_until(lambda: "not a Redis string" in "".join(notices(gateway)))
    assert "last good version" in gateway.http.get("/admin/", headers=bearer("root")).text
    site.client.delete(KEY + "t")
    wait_until(lambda: site.texts(gateway, "t") is None)
    assert site.texts(gateway, "child") == ["good", "child"]
    site.set("t", saying("mended"))
    wait_until(lambda: site.texts(gateway, "child") == ["mended", "child"])
    assert notices(gateway) == []


@on_both
def test_publish_diff_history_rollback_and_remove(site, start):
    site.set("parent", saying("by another program"))
    assert "changed parent" in site.publish(family("one")).stdout
    difference = site.run("diff", write_yaml(site.folder / "next.yaml", family("two"))).stdout
    assert "-one\n+two" in difference
    assert "Revision 2" in site.publish(family("two")).stdout
    assert "by another program" in site.run("history", "parent").stdout

    site.client.set(PARTIAL + "end", "{% if")
    gateway = start(**site.top)  # it never saw the good partial, except as it was published
    assert site.texts(gateway, "child") == ["two", "two two"]
    assert site.run("list").returncode == 1
    assert "changed partial end" in site.run("rollback", "--partial", "end").stdout
    assert "there is no template 'parent'" in site.run("remove", "parent").stderr
    assert site.run("rollback", "--before", 2).returncode == 0
    wait_until(lambda: site.texts(gateway, "child") == ["one", "one one"])
    assert site.run("remove", "child", "parent").returncode == 0
    assert not site.client.exists(KEY + "child")
    assert site.run("rollback").returncode == 0
    assert json.loads(site.client.get(KEY + "parent")) == family("one")["templates"][1]


def test_a_faulty_file_changes_nothing_and_names_its_line(site):
    done = site.publish("- {name: a, template: fine}\n- {name: b, extends: absent}\n")
    assert done.returncode == 1
    assert "new.yaml:2" in done.stderr
    assert site.client.keys() == []


def test_a_template_of_blocks_is_published_where_that_plugin_is_on(site):
    entries = [{"name": "b", "template": {"model": "m", "blocks": {"user": ["Hello"]}}}]
    assert "needs the blocks plugin" in site.publish(entries).stderr
    site.configure({"blocks": {}})
    assert "added b" in site.publish(entries).stdout


@on_both
def test_a_publisher_that_dies_halfway_has_published_everything(site, start):
    site.publish(family("one"))
    old_parent = site.client.get(KEY + "parent")
    site.publish(family("two"))
    site.client.set(KEY + "parent", old_parent)
    record = site.client.lindex("promptway:{templates}:history", 0)
    site.client.hset("promptway:{templates}:head", "pending", record)
    assert site.texts(start(**site.top), "child") == ["two", "two two"]
    assert "Revision 3" in site.publish([saying("x", name="other")]).stdout
    assert b"two" in site.client.get(KEY + "parent")


def test_two_workers_never_serve_half_of_racing_publishes(site, launch):
    site.publish(family("first"))
    gateway = launch("--workers", 2)
    words = ["a", "b", "c", "d"]
    with ThreadPoolExecutor() as pool:
        runs = [pool.submit(site.publish, family(word), f"{word}.yaml") for word in words]
        while not all(run.done() for run in runs):
            gateway.post({"model": "template/child"}, {"connection": "close"}).raise_for_status()
            parent, child = (message["content"] for message in site.provider.last.json["messages"])
            assert child == f"{parent} {parent}"
    assert sorted(run.result().stdout[:10] for run in runs) == [f"Revision {n}" for n in (2, 3, 4, 5)]
    last = site.client.get(PARTIAL + "end").decode()
    wait_until(lambda: site.texts(gateway, "parent") == [last])


def test_the_history_is_bounded_and_a_newer_format_is_refused(site):
    site.publish(family("one"))
    history = "promptway:{templates}:history"
    site.client.rpush(history, *site.client.lrange(history, 0, 0) * 120)
    site.publish(family("two"))
    assert site.client.llen(history) == 100
    site.client.hset("promptway:{templates}:head", "format", 2)
    done = site.publish(family("three"))
    assert done.returncode == 1
    assert "newer format" in done.stderr


def test_an_outage_at_start_and_across_a_reload(provider, tmp_path, cleanup, launch):
    server = Valkey(password="hidden-word").start()
    cleanup.callback(server.close)
    site = Site(server, server.client, provider, tmp_path)
    site.set("t", saying("kept"))
    site.configure(templates=[saying("one", name="file")])
    with server.stopped():
        gateway = launch()
        assert site.texts(gateway, "file") == ["one"]
        assert "Only those in files" in notices(gateway)[0]
    wait_until(lambda: site.texts(gateway, "t") == ["kept"])
    with server.stopped():
        wait_until(lambda: notices(gateway))
        site.configure(templates=[saying("two", name="file", extends="t")])
        wait_until(lambda: site.texts(gateway, "file") == ["kept", "two"])
        refused = site.publish(family("x"))
        assert "is unavailable. Nothing was changed" in refused.stderr
        assert "hidden-word" not in gateway.log + refused.stderr + str(notices(gateway))
    wait_until(lambda: not notices(gateway))
    assert gateway.log.count("The last good ones keep serving") == 1


def test_a_user_that_may_only_read_keys_still_follows(site, start, cleanup):
    commands = ["+ping", "+scan", "+strlen", "+mget", "+hmget", "+hkeys"]
    site.client.execute_command("ACL", "SETUSER", "reader", "on", ">word", "~promptway:*", *commands)
    cleanup.callback(site.client.acl_deluser, "reader")
    gateway = start(plugins={"templates": {"redis": f"redis://reader:word@127.0.0.1:{site.server.port}/0"}})
    site.set("t", saying("found"))
    wait_until(lambda: site.texts(gateway, "t") == ["found"])


def test_the_cache_does_not_answer_for_an_edited_template(site, start):
    site.set("t", saying("old"))
    site.configure({"cache": {}})
    gateway = start(**site.top)
    assert site.texts(gateway, "t") == ["old"]
    site.set("t", saying("new"))
    wait_until(lambda: site.texts(gateway, "t") == ["new"])


def test_a_long_integer_stays_exact(site, start):
    site.set("t", {"template": {"model": "m", "seed": 10**30 + 1, "messages": [user("x")]}})
    assert site.texts(start(**site.top), "t") == ["x"]
    assert site.provider.last.json["seed"] == 10**30 + 1


def test_closing_outlasts_a_client_that_swallows_a_cancellation(site, monkeypatch):
    is_watching, watches = threading.Event(), []

    async def watch(store, prefix, on_change):
        watches.append(prefix)
        is_watching.set()
        if len(watches) == 1:
            with contextlib.suppress(asyncio.CancelledError):
                await asyncio.Event().wait()

    monkeypatch.setattr(RedisStore, "watch", watch)
    with testing.serve(site.folder / "gateway.yaml"):
        assert is_watching.wait(30)
    assert len(watches) == 1


def test_a_flag_and_a_conversation_keep_to_one_version_from_redis(site, start):
    site.set("t", [saying(f"{n} {{{{x}}}}", version=n, weight=1) for n in range(1, 10)])
    site.configure({"memory": {}, "keys": {"flags": {"app": {"template": "t", "properties": {"x": "F"}}}}})
    gateway = start(**site.top)
    gateway.use_key(gateway.new_key("app"))
    served = {gateway.ask(conversationId="c").headers["x-gateway-template"] for _ in range(5)}
    assert len(served) == 1
    first, *rest = (message["content"] for message in site.provider.last.json["messages"])
    assert first == f"{served.pop()[-1]} F"
    assert rest == ["hi", "hello"] * 4 + ["hi"]


def test_a_folder_keeps_each_faults_line_and_may_build_on_redis(site):
    site.set("base", saying("base"))
    folder = site.folder / "prompts"
    (folder / "sales").mkdir(parents=True)
    write_yaml(folder / "sales/a.yaml", "- {name: a, extends: base}\n")
    write_yaml(folder / "main.yaml", "- {name: b, template: fine}\n- {name: c, extends: absent}\n")
    assert "prompts/main.yaml:2: " in site.run("publish", "prompts").stderr
    write_yaml(folder / "main.yaml", "- {name: b, template: fine}\n")
    assert "added b, added a" in site.run("publish", "prompts").stdout


def test_a_commit_whose_answer_is_lost_is_not_called_undone(site, monkeypatch, capsys):
    commit = RedisStore.script_once

    async def lose_the_answer(store, *arguments):
        await commit(store, *arguments)
        raise StoreUnavailable

    monkeypatch.setattr(RedisStore, "script_once", lose_the_answer)
    monkeypatch.setattr("gateway.cli.parser.log_to_stderr", lambda calls: None)
    assert main(["templates", "publish", str(write_yaml(site.folder / "a.yaml", family("one")))]) == 1
    assert "`promptway templates history` has revision 1" in capsys.readouterr().err
