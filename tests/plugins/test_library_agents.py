import asyncio
import json

import httpx2
import jsonschema
import pytest
from mcp import Client, MCPError
from mcp.client.streamable_http import streamable_http_client

from support import bearer
from support.gateway import write_yaml
from support.library import SECRET, Owner

TOOL = "/console/api/tools/prompt_library"
TEMPLATE = {
    "name": "count",
    "parameters": {"items": {"type": "array"}},
    "template": {
        "messages": [{"role": "system", "content": "Count."}, {"role": "user", "content": "{{items}}"}]
    },
}
OF_BLOCKS = {"name": "greet", "template": {"blocks": {"user": "Hi {{ $who }}"}}}


@pytest.fixture
def gateway(start, tmp_path):
    write_yaml(tmp_path / "templates.yaml", {"templates": [TEMPLATE, OF_BLOCKS]})
    plugins = {
        "library": {"jwt_secret": SECRET},
        "templates": {"files": "templates.yaml"},
        "blocks": {},
        "keys": {"flags": {"team": {}}},
    }
    return start(plugins=plugins, admin_key="root")


def over_mcp(gateway, headers, work, **options):
    async def session():
        async with (
            httpx2.AsyncClient(headers=headers, trust_env=False) as http,
            Client(streamable_http_client(f"{gateway.url}/mcp", http_client=http), **options) as client,
        ):
            await work(client)

    asyncio.run(session())


def test_a_models_tool_call_is_executed_for_the_credentials_owner(gateway):
    ann, bob = Owner(gateway, "ann"), Owner(gateway, "bob")
    function = ann.send("GET", TOOL).json()["function"]
    assert "owner" not in json.dumps(function).lower()
    arguments = {"action": "create_personal", "name": "plan", "prompt": "p", "ownerId": "bob"}
    jsonschema.validate(arguments, function["parameters"])
    made = ann.send(
        "POST", TOOL, id="c1", function={"name": "prompt_library", "arguments": json.dumps(arguments)}
    )
    id = made.json()["data"]["id"]
    assert (ann.names(), bob.names()) == (["plan"], [])

    def act(action, owner=ann, **arguments):
        return owner.send("POST", TOOL, action=action, **arguments).json()

    done = act("update_personal", prompt_id=id, description="d", name=None, version=1)
    assert done == {"action": "update_personal", "data": {"id": id}}
    assert act("get_prompt", prompt_id=id)["data"]["description"] == "d"
    assert act("get_prompt", prompt_id="rec-brief", prompt_type="recommended")["data"]["name"] == "Task brief"
    assert len(act("list_recommended", page_size=2)["data"]["items"]) == 2
    assert "`page_size`" in act("list_personal", page_size=101)["error"]["message"]
    assert "list_personal" in act(["dance"])["error"]["message"]
    assert act("delete_personal", bob, prompt_id=id, ownerId="ann")["error"]["code"] == "FORBIDDEN"
    act("delete_personal", prompt_id=id)
    assert act("list_personal")["data"]["total"] == 0
    assert ann.send("POST", TOOL, arguments="{").status_code == 400


@pytest.mark.parametrize("mode", ["auto", "legacy"])
def test_the_official_mcp_client_uses_the_tool_and_the_prompts(gateway, mode):
    others = Owner(gateway, "bob").create("theirs")

    async def work(client):
        assert [tool.name for tool in (await client.list_tools()).tools] == ["prompt_library"]
        arguments = {"action": "create_personal", "name": "plan", "prompt": "Be {role}."}
        id = (await client.call_tool("prompt_library", arguments)).structured_content["data"]["id"]
        again = await client.call_tool("prompt_library", arguments)
        assert again.is_error
        assert json.loads(again.content[0].text)["error"]["code"] == "CONFLICT"
        listed = {prompt.name: prompt for prompt in (await client.list_prompts()).prompts}
        assert {id, "rec-brief", "count"} <= listed.keys()
        assert others not in listed
        assert [argument.name for argument in listed[id].arguments] == ["role"]
        for name, values, said in (
            (id, {"role": "brief"}, ["Be brief."]),
            ("greet", {"who": "you"}, ["Hi you"]),
            ("count", {"items": "[1, 2]"}, ["Count.", "[1,2]"]),
        ):
            messages = (await client.get_prompt(name, values)).messages
            assert [message.content.text.replace(", ", ",") for message in messages] == said
        for name in (others, "count"):
            with pytest.raises(MCPError, match=r"no prompt|items"):
                await client.get_prompt(name)

    over_mcp(gateway, bearer(gateway.new_key("team")), work, mode=mode)


def test_mcp_needs_a_credential_and_templates_need_a_key(gateway):
    assert gateway.post({"jsonrpc": "2.0", "id": 1, "method": "tools/list"}, path="/mcp").status_code == 401
    ann = Owner(gateway, "ann")
    id = ann.create("plan")

    async def work(client):
        names = [prompt.name for prompt in (await client.list_prompts()).prompts]
        assert id in names
        assert "count" not in names

    over_mcp(gateway, ann.headers, work)
