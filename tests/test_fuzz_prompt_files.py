"""Damaged prompt files, and damaged files of other tools, are read or refused with a clear error."""

import asyncio
import functools
import importlib.metadata
import json
import re

import httpx
import pytest
import yaml

from gateway import ConfigError, create_app
from promptway_plugins.importing.conversion import convert_file
from promptway_plugins.importing.writing import as_yaml
from support import PROVIDER_KEY, completion
from support.fuzz import ODD_VALUES, SCALE, assert_is_clear, client_of, mangled, mutated, rounds
from support.imports import SAMPLES

ODD = [*ODD_VALUES, float("nan"), float("inf"), {1: 2}, {None: 1}, "${env:A}", "${file:a}", "http://[", "}}"]
BITS = [*"{}%#()[]|.,$@'\"\\-*~=:>/!&; \t\r\n\0é²", "", "{{", "}}", "{%", "%}", "\n---\n", "9" * 5000, "../"]
BITS += ["{{else}}", "{{/if}}", "{{#each a}}", "\nuser:\n", "![a](", "{% raw %}", "<<: ", "\\ud800", "@@@"]

OLD_PROMPTY = """
name: A
model: {api: chat, configuration: {type: openai, name: m}, parameters: {max_tokens: 9, stop: [END]}}
inputs: {a: {type: string, default: x, description: A}, b: {type: array}}
sample: {a: x}
template: jinja2
"""
NEW_PROMPTY = """
model: {id: m, apiType: chat, options: {maxOutputTokens: 5, additionalProperties: {seed: 1}}}
inputSchema: {properties: [{name: a, kind: string, default: x, required: true}, {name: c, kind: thread}]}
outputs: [{name: s, kind: array, items: {kind: float}}, {name: t, kind: string, enumValues: [a]}]
tools: [{name: find, kind: function, strict: true, parameters: [{name: q, kind: string, required: true}]}]
template: {format: {kind: mustache}, parser: {kind: prompty}}
"""
DOTPROMPT = """
model: googleai/m
config: {maxOutputTokens: 7, stopSequences: [END]}
input: {schema: {a: "string, what", "b?(array)": {n: integer}, "(*)": any}, default: {a: x}}
output: {format: json, schema: {"s(array, in order)": string, "l?(enum)": [a, b], "o(object)": {n: number}}}
"""
GITHUB = """
model: openai/m
modelParameters: {maxTokens: 3, temperature: 0}
responseFormat: json_schema
jsonSchema: '{"name": "a", "schema": {"type": "object"}}'
messages: [{role: system, content: Hi}, {role: user, content: "{{a}} ${{ b }}"}]
testData: [{a: x, expected: b}]
evaluators: [{name: s, string: {startsWith: "{{expected}}."}}, {name: c, uses: github/similarity}]
"""
JINJA = "system:\nBe {{a}}{# c #}\n# User:\n{% for x in b -%}{{ x.n }}{% endfor %}\n![a]({{a}})\n"
HANDLEBARS = (
    '{{role "system"}}{{#if a}}{{a}}{{else if b}}b{{/if}}{{!-- c --}}{{role "user"}}{{> part who="K"}}\n'
    "{{#each b as |x i|}}{{@index}}{{x.n}}{{../a}}{{/each}}{{json b indent=1}}{{b.[0].n}}{{media url=a}}"
)
FILES = {
    "old prompty": ("t.prompty", OLD_PROMPTY, JINJA),
    "new prompty": ("t.prompty", NEW_PROMPTY, "user:\n{{a}} {{{a}}} {{! d }}\n{{c}}\n"),
    "dotprompt": ("t.prompt", DOTPROMPT, HANDLEBARS),
    "github": ("t.prompt.yml", GITHUB, None),
    "markdown": ("t.md", "{model: m, temperature: 0, parameters: {a: string}}", "# Hi\n{{a}} \\{{a}} {{z}}"),
}


@pytest.fixture(autouse=True)
def _quick_rounds(monkeypatch):
    # Looking up the installed plugins would be most of each round.
    monkeypatch.setattr(importlib.metadata, "entry_points", functools.cache(importlib.metadata.entry_points))


def damaged_file(settings, body, chance):
    draw = chance.random()
    if draw < 0.5:
        settings = yaml.safe_dump(mutated(settings, chance, ODD), sort_keys=False)
    else:
        settings = yaml.safe_dump(settings)
    if body is None:
        return settings if draw < 0.7 else mangled(settings, chance, BITS)
    if 0.5 <= draw < 0.85:
        body = mangled(body, chance, BITS)
    text = f"---\n{settings}---\n{body}"
    return text if draw < 0.85 else mangled(text, chance, BITS)


@pytest.mark.parametrize("kind", FILES)
def test_a_damaged_prompt_file_is_served_or_refused_with_its_line(kind, tmp_path, caplog):
    name, written, body = FILES[kind]
    settings = yaml.safe_load(written)
    (tmp_path / "_part.prompt").write_text("By {{who}}")
    config = {
        "providers": {"a": {"base_url": "http://127.0.0.1:9/v1", "api_key": PROVIDER_KEY}},
        "plugins": {"templates": {"files": [name], "default_model": "m"}},
    }
    transport = httpx.MockTransport(lambda request: httpx.Response(200, json=completion("ok")))

    async def is_served(text):
        (tmp_path / name).write_text(text, "utf-8")
        try:
            app = create_app(config, transport=transport)
        except ConfigError as error:
            fault = error
        else:
            call = {"template": "t", "properties": {"a": "https://a.test/b.png", "b": [{"n": 1}]}}
            async with client_of(app) as client:
                reply = await client.post("/v1/chat/completions", json=call)
            assert reply.status_code in (200, 400, 404) or "template_error" in reply.text, text
            return reply.is_success
        assert_is_clear(fault, text)
        assert re.match(r"[^:]+:\d+", str(fault)), text
        return False

    async def fuzz():
        return [await is_served(damaged_file(settings, body, chance)) for chance in rounds(40)]

    assert sum(asyncio.run(fuzz())) > 4 * SCALE
    assert not [record.exc_info for record in caplog.records if record.exc_info]


TABLE = 'Act,Prompt,System,Model\na,"Say {{b}}, ""c""\nand {d}",Hi,m\ne,f,,\n'


@pytest.mark.parametrize("kind", [*SAMPLES, "table"])
def test_a_damaged_file_is_imported_or_refused(kind, tmp_path):
    """The result is not started, since damage could make an address point anywhere."""
    path, sample = tmp_path / "source", SAMPLES.get(kind, TABLE)
    if kind != "table":
        documents = json.loads(json.dumps(list(yaml.safe_load_all(sample)), default=str))
    converted = 0
    for chance in rounds(40):
        if kind != "table" and chance.random() < 0.6:
            text = yaml.safe_dump_all(mutated(documents, chance, ODD), sort_keys=False)
        else:
            text = mangled(sample, chance, BITS)
        path.write_text(text, "utf-8")
        try:
            conversion = convert_file(path)
        except ConfigError as error:
            fault = str(error)
        else:
            converted += bool(as_yaml(conversion.config).encode())
            continue
        assert "source" in fault, text
    assert converted > 10 * SCALE
