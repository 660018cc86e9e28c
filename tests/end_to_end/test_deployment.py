"""The files in deploy/ agree with one another, and the compose topology works as plain processes."""

import contextlib
import json
import re
import shutil
import threading
import tomllib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest
import yaml

from gateway import create_app
from support import bearer, wait_until
from support.gateway import Served, write_yaml
from support.stores import Postgres, Valkey

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
UNIT = (DEPLOY / "systemd/promptway.service").read_text()
KUBERNETES = {
    each["kind"]: each for each in (yaml.safe_load(path.read_text()) for path in DEPLOY.glob("kubernetes/*"))
}
POD = KUBERNETES["Deployment"]["spec"]["template"]
[CONTAINER] = POD["spec"]["containers"]
CONFIGS = {
    "compose": (DEPLOY / "compose/config/gateway.yaml").read_text(),
    "kubernetes": KUBERNETES["ConfigMap"]["data"]["gateway.yaml"],
    "systemd": (DEPLOY / "systemd/gateway.yaml").read_text(),
}
SECRETS = {
    "ADMIN_KEY": "root",
    "OPENAI_API_KEY": "sk-provider",
    "REDIS_PASSWORD": "redis-password",
    "POSTGRES_PASSWORD": "postgres-password",
}
UNCACHED = {"cache-control": "no-store"}
CLOSING_SECONDS = 5  # for plugins and stores, after the last call


def compose_services(**variables):
    given = {**SECRETS, **variables}
    text = re.sub(
        r"\$\{(\w+):([-?])([^}]*)\}",
        lambda match: given.get(match[1], match[3]) if match[2] == "-" else given[match[1]],
        (DEPLOY / "compose/compose.yaml").read_text(),
    )
    return yaml.safe_load(text)["services"]


def gateways_in(services):
    return [service for service in services.values() if "build" in service]


def instruction(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.MULTILINE)[-1]


def directive(name):
    return re.findall(rf"^{name}=(.*)", UNIT, re.MULTILINE)


def drain_seconds(name):
    return int(yaml.safe_load(CONFIGS[name])["drain_timeout"].removesuffix("s"))


@pytest.mark.parametrize("name", CONFIGS)
def test_each_config_loads_and_may_listen_beyond_loopback(name, tmp_path, monkeypatch):
    for variable, value in gateways_in(compose_services())[0]["environment"].items():
        monkeypatch.setenv(variable, value)
    config = {**yaml.safe_load(CONFIGS[name]), "listen": "0.0.0.0:8080"}
    assert create_app(write_yaml(tmp_path / "gateway.yaml", config)).current.chain


def test_the_image_is_pinned_unprivileged_and_built_from_what_the_context_holds():
    allowed = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    assert sorted(" ".join(copies).split()) == sorted(allowed)
    assert all((ROOT / name).exists() for name in allowed)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    assert {project["project"]["readme"], *project["tool"]["setuptools"]["package-dir"].values()} <= {
        *allowed
    }
    assert instruction("ARG").removeprefix("EXTRAS=") in project["project"]["optional-dependencies"]
    assert "-c constraints.txt" in DOCKERFILE
    assert CONTAINER["image"] == f"promptway:{project['project']['version']}"
    security = POD["spec"]["securityContext"]
    assert instruction("USER") == f"{security['runAsUser']}:{security['runAsGroup']}" != "0:0"


def test_ports_and_labels_agree():
    port = instruction("EXPOSE")
    assert json.loads(instruction("CMD")) == ["serve", "--host", "0.0.0.0", "--port", port]
    assert f"'127.0.0.1', {port}" in DOCKERFILE
    published = [each["ports"][0].split(":") for each in gateways_in(compose_services())]
    assert published == [["127.0.0.1", "8081", port], ["127.0.0.1", "8082", port]]
    [named] = CONTAINER["ports"]
    assert named["containerPort"] == int(port)
    assert KUBERNETES["Service"]["spec"]["ports"][0]["targetPort"] == named["name"]
    assert (
        KUBERNETES["Service"]["spec"]["selector"]
        == KUBERNETES["Deployment"]["spec"]["selector"]["matchLabels"]
        == KUBERNETES["PodDisruptionBudget"]["spec"]["selector"]["matchLabels"]
        == POD["metadata"]["labels"]
    )


def test_the_probes_answer_without_a_credential(start):
    gateway = start(admin_key="root", plugins={"keys": {"flags": {"team": {}}}})
    probes = [CONTAINER[f"{kind}Probe"]["httpGet"] for kind in ("startup", "liveness", "readiness")]
    assert [probe["path"] for probe in probes] == ["/healthz", "/healthz", "/readyz"]
    assert "'/readyz'" in DOCKERFILE
    for probe in probes:
        assert probe["port"] == CONTAINER["ports"][0]["name"]
        assert gateway.http.get(probe["path"]).status_code == 200


def test_configs_are_mounted_as_folders_and_state_is_writable():
    folder = instruction("WORKDIR")
    for service in gateways_in(compose_services()):
        assert (service["volumes"], service["tmpfs"]) == ([f"./config:{folder}:ro"], ["/tmp"])
        assert (DEPLOY / "compose" / service["build"]["context"] / service["build"]["dockerfile"]).is_file()
    volumes = {volume["name"]: volume for volume in POD["spec"]["volumes"]}
    mounts = {mount["mountPath"]: volumes[mount["name"]] for mount in CONTAINER["volumeMounts"]}
    assert mounts[folder]["configMap"]["name"] == KUBERNETES["ConfigMap"]["metadata"]["name"]
    assert "emptyDir" in mounts["/tmp"]
    assert not any("subPath" in mount for mount in CONTAINER["volumeMounts"])
    [state] = directive("StateDirectory")
    assert yaml.safe_load(CONFIGS["systemd"])["store"].startswith(f"sqlite:////var/lib/{state}/")
    assert re.findall(r"--config (\S+)", UNIT) == [f"{folder}/gateway.yaml"] * 2
    assert directive("ExecReload")[-1].endswith("-HUP $MAINPID")


def test_nothing_is_killed_before_it_has_drained():
    pause = CONTAINER["lifecycle"]["preStop"]["sleep"]["seconds"]
    allowed = {
        "compose": min(int(each["stop_grace_period"][:-1]) for each in gateways_in(compose_services())),
        "kubernetes": POD["spec"]["terminationGracePeriodSeconds"] - pause,
        "systemd": int(*directive("TimeoutStopSec")),
    }
    for name, seconds in allowed.items():
        assert seconds >= drain_seconds(name) + CLOSING_SECONDS, name


class Topology:
    """The compose file's services, with only their addresses changed."""

    def __init__(self, folder, provider, stack):
        services = compose_services(UPSTREAM_URL=f"{provider.url}/openai/v1")
        _, flag, password, *options = services["redis"]["command"]
        assert flag == "--requirepass"
        # The later option wins, so only the compose file can turn persistence on.
        redis = Valkey("--appendonly", "no", *options, password=password)
        self.redis = stack.enter_context(contextlib.closing(redis.start()))
        self.postgres = stack.enter_context(contextlib.closing(Postgres().start()))
        database = services["postgres"]["environment"]
        self.postgres.run(f"CREATE ROLE {database['POSTGRES_USER']} LOGIN SUPERUSER")
        self.postgres.run(f"CREATE DATABASE {database['POSTGRES_DB']}")
        self.folder = shutil.copytree(DEPLOY / "compose/config", folder / "config")
        self._stack = stack
        self._services = gateways_in(services)
        with ThreadPoolExecutor() as pool:  # together, as compose starts them, so both meet empty stores
            self.gateways = list(pool.map(self.launch, range(len(self._services))))
        self.key = self.gateways[0].new_key("team")
        for gateway in self.gateways:
            gateway.use_key(self.key)

    def launch(self, index):
        env = {
            name: value.replace("@redis:6379", f"@127.0.0.1:{self.redis.port}").replace(
                "@postgres:5432", f"@127.0.0.1:{self.postgres.port}"
            )
            for name, value in self._services[index]["environment"].items()
        }
        return self._stack.enter_context(contextlib.closing(Served(self.folder, env=env)))

    def allow(self, calls):
        assert self.gateways[0].admin("PUT", "quotas/team", calls=calls).is_success

    def load(self, count, gateways=None):
        gateways = gateways or self.gateways

        def ask(number):
            return gateways[number % len(gateways)].ask(headers=UNCACHED, stream=number % 3 == 0).status_code

        with ThreadPoolExecutor(16) as pool:
            return Counter(pool.map(ask, range(count)))


@pytest.fixture
def topology(tmp_path, provider, cleanup):
    return Topology(tmp_path, provider, cleanup)


def test_two_gateways_share_memory_cache_and_quota(topology, provider):
    first, second = topology.gateways
    first.ask("My name is Kim.", conversation_id="c")
    second.ask("Who am I?", conversation_id="c", stream=True)
    sent = [message["content"] for message in provider.last.json["messages"]]
    assert sent == ["My name is Kim.", "hello", "Who am I?"]

    assert first.ask("How do I buy a car?").headers["x-gateway-cache"] == "miss"
    assert second.ask("How do I buy a car?").headers["x-gateway-cache"] == "exact"
    assert second.ask("How to buy a car?").headers["x-gateway-cache"] == "semantic"
    assert len(provider.turns) == 3

    topology.allow(25)
    assert (topology.load(80), len(provider.turns)) == ({200: 25, 429: 55}, 3 + 25)

    config = yaml.safe_load(CONFIGS["compose"])
    write_yaml(topology.folder / "gateway.yaml", {**config, "models": {"new": "openai/other"}})
    wait_until(lambda: all('"new"' in gateway.http.get("/v1/models").text for gateway in topology.gateways))


def test_a_gateway_killed_under_load_costs_only_its_own_calls(topology, provider):
    doomed, survivor = topology.gateways
    quota, lost, killed = 40, 4, threading.Event()
    topology.allow(quota)
    doomed.ask("Remember me.", conversation_id="c")
    provider.script = lambda turn: turn.hang() if b"doomed" in turn.raw else (killed.wait(30), turn.say())
    with ThreadPoolExecutor(lost + 1) as pool:
        cut = [pool.submit(doomed.ask, "doomed", UNCACHED) for _ in range(lost)]
        wait_until(lambda: len(provider.turns) == 1 + lost)
        load = pool.submit(topology.load, 60, [survivor])
        wait_until(lambda: len(provider.turns) > 1 + lost)
        doomed.kill()
        killed.set()
    assert all(isinstance(call.exception(), httpx.TransportError) for call in cut)
    statuses = load.result()
    assert statuses.keys() == {200, 429}

    replacement = topology.launch(0).use_key(topology.key)
    assert len(replacement.http.get("/v1/memory/c").json()["messages"]) == 2

    def has_spent_all():
        statuses.update(topology.load(2, [replacement, survivor]))
        return 1 + statuses[200] >= quota

    wait_until(has_spent_all, 60)  # the dead gateway's places come free by themselves
    statuses.update(topology.load(10, [replacement, survivor]))
    assert (statuses.keys(), 1 + statuses[200], len(provider.turns)) == ({200, 429}, quota, quota + lost)


def test_keys_and_quotas_outlive_a_crash_of_redis(topology, provider):
    def statuses(path):
        return {gateway.http.get(path, headers=bearer("")).status_code for gateway in topology.gateways}

    topology.allow(30)
    assert topology.load(10) == {200: 10}
    topology.redis.process.kill()
    topology.redis.process.wait()
    assert topology.load(4) == {503: 4}
    wait_until(lambda: statuses("/readyz") == {503})
    assert statuses("/healthz") == {200}

    topology.redis.start()
    wait_until(lambda: statuses("/readyz") == {200})
    assert (topology.load(40), len(provider.turns)) == ({200: 20, 429: 20}, 30)
