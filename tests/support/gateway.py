"""A running gateway, as its callers and its operator see it."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import openai
import yaml

from . import PROVIDER_KEY, bearer, user, wait_until

PROMPTWAY = Path(sys.executable).with_name("promptway")


def config_for(provider, settings=None, **top):
    """Providers a, b and c. Model `pair` goes to a, then b; any other goes to a."""
    providers = {
        name: {"base_url": f"{provider.url}/{name}/v1", "api_key": PROVIDER_KEY, **(settings or {})}
        for name in "abc"
    }
    return {"providers": providers, "models": {"pair": ["a/first", "b/second"], "*": "a/*"}, **top}


def write_yaml(path, value):
    path.write_text(value if isinstance(value, str) else yaml.safe_dump(value, sort_keys=False), "utf-8")
    return path


class Caller:
    def __init__(self, url):
        self.url = url
        self.http = httpx.Client(base_url=url, trust_env=False, timeout=30)
        self.sdk = openai.OpenAI(base_url=f"{url}/v1", api_key="callers-key", max_retries=0, timeout=30)

    def use_key(self, key):
        self.key = self.sdk.api_key = key
        self.http.headers.update(bearer(key))
        return self

    def admin(self, method, path, **fields):
        return self.http.request(method, f"/admin/{path}", json=fields or None, headers=bearer("root"))

    def new_key(self, flag, **fields):
        return self.admin("POST", "keys", flag=flag, **fields).json()["key"]

    def post(self, body, headers=None, path="/v1/chat/completions"):
        return self.http.post(path, json=body, headers=headers)

    def ask(self, text="hi", headers=None, **fields):
        return self.post({"model": "m", "messages": [user(text)], **fields}, headers)

    def chat(self, text="hi", **fields):
        return self.sdk.chat.completions.create(**{"model": "m", "messages": [user(text)], **fields})

    def connect(self, body, *, length=None, headers="", path="/v1/chat/completions"):
        """Sends a request on a bare socket, which the test reads or closes when it likes."""
        connection = socket.create_connection(("127.0.0.1", httpx.URL(self.url).port), timeout=30)
        head = f"POST {path} HTTP/1.1\r\nhost: localhost\r\n{headers}"
        connection.sendall(f"{head}content-length: {length or len(body)}\r\n\r\n".encode() + body)
        return connection

    def close(self):
        self.http.close()
        self.sdk.close()


def run_command(*words, cwd, env=None, command=PROMPTWAY):
    return subprocess.run(
        [command, *map(str, words)],
        cwd=cwd,
        env={**os.environ, **(env or {})},
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )


class Served(Caller):
    """`promptway serve` in a process of its own."""

    def __init__(self, folder, *flags, env=None, command=PROMPTWAY):
        self._log = folder / f"serve-{os.urandom(4).hex()}.log"
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [command, "serve", "--port", "0", *map(str, flags)],
                cwd=folder,
                # It is killed in the end, and so cannot remove its temporary files.
                env={**os.environ, "TMPDIR": str(folder), **(env or {})},
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        wait_until(lambda: "Try it" in self.log or self.process.poll() is not None, 60)
        assert self.process.poll() is None, self.log
        super().__init__(re.search(r"Base URL: +(\S+)/v1", self.log)[1])
        assert self.http.get("/healthz").is_success

    @property
    def log(self):
        return self._log.read_text()

    def kill(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def close(self):
        super().close()
        self.kill()
