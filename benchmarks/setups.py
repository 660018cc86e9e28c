"""The configs of promptway that the benchmarks measure, and the requests that they send."""

from typing import Any

import httpx

from . import rig

QUESTION = "Tell me something about gateways. " * 6
TEMPLATE = {
    "name": "ask",
    "template": {"model": "instant", "messages": [{"role": "user", "content": "{{q}}"}]},
}
TEMPLATE_CALL = {"model": "template/ask", "properties": {"q": QUESTION}}

_KEYS = {"flags": {"team": {"quota": 10**9}}}
METERED: dict[str, Any] = {
    "admin_key": "root",
    "plugins": {"keys": _KEYS, "templates": [TEMPLATE], "fallback": {}},
}
CACHED: dict[str, Any] = {"plugins": {"cache": {}}}


def every_plugin(provider: rig.Server) -> dict[str, Any]:
    others = {
        "blocks": {},
        "decorate": {"prepend": [{"role": "system", "content": "Be brief."}]},
        "memory": {},
        "cache": {"semantic": True},
        "shell": {},
        "library": {},
        "tracing": {"endpoint": f"http://127.0.0.1:{provider.port}/v1/traces"},
    }
    return {**METERED, "plugins": {**METERED["plugins"], **others}}


def new_key(gateway: rig.Server) -> dict[str, str]:
    url, admin = f"http://127.0.0.1:{gateway.port}/admin/keys", {"authorization": "Bearer root"}
    made = httpx.post(url, json={"flag": "team"}, headers=admin, trust_env=False).raise_for_status()
    return {"authorization": f"Bearer {made.json()['key']}"}


def chat(model: str, **fields: Any) -> dict[str, Any]:
    return {"model": model, "messages": [{"role": "user", "content": QUESTION}], **fields}


def agent_call() -> dict[str, Any]:
    return {"model": "instant", "messages": agent_messages(), "tools": agent_tools()}


def agent_messages() -> list[dict[str, Any]]:
    """A hundred turns of a coding agent, about 100 KB in all."""
    code = 'def handle(request):\n    """Answers one request."""\n    return {"status": "ok"}\n' * 22
    messages: list[dict[str, Any]] = [{"role": "user", "content": QUESTION}]
    for number in range(49):
        function = {"name": "read_file", "arguments": f'{{"path": "src/module_{number}.py"}}'}
        call = {"id": f"call_{number:024}", "type": "function", "function": function}
        messages.append({"role": "assistant", "content": None, "tool_calls": [call]})
        messages.append({"role": "tool", "tool_call_id": call["id"], "content": code[:1650]})
    return [*messages, {"role": "user", "content": "Now sum it up."}]


def agent_tools() -> list[dict[str, Any]]:
    parameters = {"type": "object", "properties": {"path": {"type": "string"}}, "required": ["path"]}
    return [
        {"type": "function", "function": {"name": name, "description": QUESTION, "parameters": parameters}}
        for name in ("read_file", "write_file", "list_folder", "search", "run_tests")
    ]
