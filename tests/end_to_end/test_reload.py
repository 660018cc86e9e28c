import os
import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import DONE, STOP, delta, text_of, wait_until
from support.gateway import config_for, write_yaml

FRESH = {"connection": "close"}  # so that every worker gets its turn
PID_PLUGIN = """
import os
from gateway import Plugin

class Pid(Plugin):
    async def handle(self, call, proceed):
        call.reply_headers["x-pid"] = str(os.getpid())
        return await proceed(call)

    async def close(self):
        print("plugin closed", flush=True)
"""


def templates(model):
    return {"templates": [{"name": "t", "template": {"model": model}}]}


def target(gateway):
    return gateway.ask(model="template/t", headers=FRESH).headers["x-gateway-target"]


@pytest.fixture
def config(tmp_path, provider):
    write_yaml(tmp_path / "templates.yaml", templates("one"))
    (tmp_path / "pid.py").write_text(PID_PLUGIN)
    config = config_for(provider, plugins={"templates": {}, "pid.py": {}})
    write_yaml(tmp_path / "gateway.yaml", config)
    return config


def test_saves_renames_and_symlink_swaps_reach_every_worker_and_drop_nothing(config, launch, tmp_path):
    gateway, stop = launch("--workers", 2), threading.Event()
    path = tmp_path / "templates.yaml"

    def keep_calling():
        return {gateway.ask(model="template/t").status_code for _ in range(5000) if not stop.wait(0.005)}

    def point_at(model):
        (tmp_path / model).mkdir()
        write_yaml(tmp_path / model / "templates.yaml", templates(model))
        (tmp_path / "..next").symlink_to(model)
        (tmp_path / "..next").rename(tmp_path / "..data")

    def link():
        point_at("linked")
        (tmp_path / "link").symlink_to("..data/templates.yaml")
        (tmp_path / "link").rename(path)

    edits = {
        "two": lambda: write_yaml(path, templates("two")),
        "renamed": lambda: write_yaml(tmp_path / "new", templates("renamed")).rename(path),
        "linked": link,
        "swapped": lambda: point_at("swapped"),
    }
    with ThreadPoolExecutor() as pool:
        statuses = pool.submit(keep_calling)
        try:
            for count, (model, edit) in enumerate(edits.items(), 1):
                edit()
                wait_until(lambda count=count: gateway.log.count("Config reloaded") >= 2 * count)
                assert {target(gateway) for _ in range(10)} == {f"a/{model}"}
        finally:
            stop.set()
    assert statuses.result() == {200}


def test_a_faulty_edit_changes_nothing_and_says_why(config, launch, tmp_path):
    gateway = launch()
    write_yaml(tmp_path / "templates.yaml", "templates:\n  - name: t\n    template: {{x}}\n")
    wait_until(lambda: re.search("old one keeps serving.*templates.yaml:3: .*Quote it", gateway.log))
    for name in ("templates.yaml", "gateway.yaml"):
        write_yaml(tmp_path / name, "")
        wait_until(lambda name=name: f"{name}:1: the file is empty" in gateway.log)
    write_yaml(tmp_path / "gateway.yaml", {**config, "plugins": {"templates": {"files": "later.yaml"}}})
    wait_until(lambda: "later.yaml: cannot be read" in gateway.log)
    assert target(gateway) == "a/one"
    write_yaml(tmp_path / "later.yaml", templates("later"))
    wait_until(lambda: target(gateway) == "a/later")


def test_a_new_address_needs_a_restart_and_the_rest_applies(config, launch, tmp_path):
    gateway = launch()
    write_yaml(tmp_path / "gateway.yaml", {**config, "listen": "127.0.0.1:1", "models": {"*": "b/*"}})
    wait_until(lambda: "`listen` needs a restart" in gateway.log)
    assert target(gateway) == "b/one"


@pytest.mark.parametrize("workers", [1, 2])
def test_a_stream_outlives_sighup_and_sigterm(config, launch, provider, workers):
    go_on = threading.Event()
    provider.script = lambda turn: (
        turn.open_stream(delta(content="a")),
        go_on.wait(30),
        turn.end_stream(delta(content="b"), STOP, DONE),
    )
    gateway = launch("--workers", workers)
    stream = gateway.chat(stream=True)
    gateway.process.send_signal(signal.SIGHUP)
    wait_until(lambda: gateway.log.count("Config reloaded") == workers)
    assert gateway.log.count("plugin closed") < workers
    gateway.process.terminate()
    go_on.set()
    assert text_of(stream) == "ab"
    assert gateway.process.wait(30) == 0
    assert gateway.log.count("plugin closed") == 2 * workers


def test_a_dead_worker_is_replaced_from_the_last_good_config(config, launch, tmp_path):
    gateway = launch("--workers", 2)
    write_yaml(tmp_path / "templates.yaml", templates("two"))
    wait_until(lambda: gateway.log.count("Config reloaded") == 2)
    write_yaml(tmp_path / "pid.py", PID_PLUGIN + "\n")
    wait_until(lambda: gateway.log.count("Config reloaded") == 4)
    write_yaml(tmp_path / "templates.yaml", "[")
    wait_until(lambda: gateway.log.count("not reloaded") == 2)
    for count in (1, 2):
        os.kill(int(gateway.ask(headers=FRESH).headers["x-pid"]), signal.SIGKILL)
        wait_until(lambda count=count: gateway.log.count("Starting another") == count)
    assert {target(gateway) for _ in range(20)} == {"a/two"}


def test_workers_stop_when_their_supervisor_is_killed(config, launch):
    gateway = launch("--workers", 2)
    gateway.process.kill()
    wait_until(lambda: gateway.log.count("plugin closed") == 2)
