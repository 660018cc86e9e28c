"""Installing and starting the other gateways. Each gets one core and listens on loopback."""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import yaml

from . import rig

SMG = "smg==1.13.0"
LITELLM = "litellm[proxy]==1.108.22"
# With a later Hono server, every stream of Portkey's is a 500.
PORTKEY = ["@portkey-ai/gateway@1.15.2", "@hono/node-server@1.14.1"]
LITELLM_KEY = "sk-benchmark-0123456789abcdef0123456789abcdef"

_OTHERWISE_FETCHED = (
    "MODEL_COST_MAP",
    "ANTHROPIC_BETA_HEADERS",
    "BLOG_POSTS",
    "AUTOROUTER_PRESETS",
    "POLICY_TEMPLATES",
)
# Portkey has no setting for its address.
_ON_LOOPBACK = """
const net = require("net"), listen = net.Server.prototype.listen;
net.Server.prototype.listen = function (port, ...rest) {
  return listen.call(this, port, "127.0.0.1", ...rest.filter((each) => typeof each === "function"));
};
"""
_NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr; worker_rlimit_nofile 16384;
events { worker_connections 8192; }
http {
  access_log access.log; client_max_body_size 32m; client_body_buffer_size 2m; keepalive_requests 1000000;
  client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
  upstream provider { server 127.0.0.1:%d; keepalive 2048; keepalive_requests 1000000; }
  server {
    listen 127.0.0.1:%d backlog=4096;
    location / {
      proxy_pass http://provider; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_buffering off;
    }
  }
}
"""


class Door(NamedTuple):
    """Where to send a call for one model."""

    server: rig.Server
    headers: dict[str, str]
    path: str = rig.CHAT


Doors = Callable[[str], Door]


class Rival(NamedTuple):
    name: str
    install: Callable[[Path], None]
    start: Callable[[Path, rig.Server], AbstractContextManager[Doors]]


def _need(*programs: str) -> None:
    if missing := [name for name in programs if not shutil.which(name)]:
        raise SystemExit(f"Install {' and '.join(missing)} first.")


def _install_with_pip(name: str, requirement: str, folder: Path) -> None:
    if not (folder / name / "bin" / name).exists():
        subprocess.run([sys.executable, "-m", "venv", folder / name], check=True)
        subprocess.run([folder / name / "bin/pip", "install", "--quiet", requirement], check=True)


def _install_portkey(folder: Path) -> None:
    _need("node", "npm")
    if not _portkey_script(folder).exists():
        options = ["--silent", "--ignore-scripts", "--prefix", str(folder / "portkey")]
        subprocess.run(["npm", "install", *options, *PORTKEY], check=True)


def _install_nginx(folder: Path) -> None:
    _need("nginx")
    folder.mkdir(exist_ok=True)


@contextmanager
def _smg(folder: Path, provider: rig.Server) -> Iterator[Doors]:
    """Each model is at an address of its own, so it gets an SMG of its own."""

    def command(model: str, port: int) -> list[str]:
        return [
            *(str(folder / "smg/bin/smg"), "launch", "--backend", "openai"),
            *("--worker-urls", f"http://127.0.0.1:{provider.port}/{model}"),
            *("--disable-health-check", "--log-level", "warn"),
            *("--host", "127.0.0.1", "--port", str(port)),
            *("--prometheus-host", "127.0.0.1", "--prometheus-port", str(rig.unused_port())),
        ]

    with ExitStack() as stack:
        models = ("instant", "stream")
        servers = {model: stack.enter_context(rig.running(partial(command, model))) for model in models}
        time.sleep(1)  # it reads its worker's list of models after it has begun to listen
        yield lambda model: Door(servers[model], {"authorization": "Bearer k"})


@contextmanager
def _portkey(folder: Path, provider: rig.Server) -> Iterator[Doors]:
    def headers(model: str) -> dict[str, str]:
        host = f"http://127.0.0.1:{provider.port}/{model}"
        return {"x-portkey-provider": "openai", "x-portkey-custom-host": host, "authorization": "Bearer k"}

    (preload := folder / "loopback.cjs").write_text(_ON_LOOPBACK)
    command = ["node", "--require", str(preload), str(_portkey_script(folder)), "--headless"]
    with rig.running(
        lambda port: [*command, f"--port={port}"], environment={"NODE_ENV": "production"}
    ) as server:
        yield lambda model: Door(server, headers(model))


@contextmanager
def _litellm(folder: Path, provider: rig.Server) -> Iterator[Doors]:
    """With the settings of its production guide that need no database, and no calls to the internet."""
    base = f"http://127.0.0.1:{provider.port}"
    config = {
        "model_list": [
            {
                "model_name": name,
                "litellm_params": {"model": f"openai/{name}", "api_key": "k", "api_base": f"{base}/{name}"},
            }
            for name in rig.MODELS
        ],
        "general_settings": {
            "master_key": LITELLM_KEY,
            "disable_error_logs": True,
            "disable_spend_logs": True,
        },
        "litellm_settings": {
            "request_timeout": 600,
            "set_verbose": False,
            "json_logs": True,
            "telemetry": False,
        },
    }
    (path := folder / "litellm.yaml").write_text(yaml.safe_dump(config))
    command = [str(folder / "litellm/bin/litellm"), "--config", str(path), "--host", "127.0.0.1"]
    environment = {"LITELLM_MODE": "PRODUCTION", "LITELLM_LOG": "ERROR"}
    environment |= {f"LITELLM_LOCAL_{name}": "True" for name in _OTHERWISE_FETCHED}
    with rig.running(
        lambda port: [*command, "--num_workers", "1", "--port", str(port)], environment=environment
    ) as server:
        yield lambda model: Door(server, {"authorization": f"Bearer {LITELLM_KEY}"})


@contextmanager
def _nginx(folder: Path, provider: rig.Server) -> Iterator[Doors]:
    def command(port: int) -> list[str]:
        (folder / "nginx.conf").write_text(_NGINX % (provider.port, port))
        return ["nginx", "-p", str(folder), "-c", "nginx.conf", "-e", "stderr"]

    try:
        with rig.running(command) as server:
            yield lambda model: Door(server, {}, f"/{model}")
    finally:
        (folder / "access.log").unlink(missing_ok=True)


def _portkey_script(folder: Path) -> Path:
    return folder / "portkey/node_modules/@portkey-ai/gateway/build/start-server.js"


ALL = {
    "smg": Rival("SMG", partial(_install_with_pip, "smg", SMG), _smg),
    "portkey": Rival("Portkey", _install_portkey, _portkey),
    "litellm": Rival("LiteLLM", partial(_install_with_pip, "litellm", LITELLM), _litellm),
    "nginx": Rival("nginx", _install_nginx, _nginx),
}
