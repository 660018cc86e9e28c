import copy
import csv
import json
import random
import re

import pytest
import yaml

from gateway import ConfigError, create_app
from gateway.config.yaml_reader import parse_yaml
from gateway.testing import FakeProvider, serve
from promptway_plugins.importing.conversion import convert_file
from promptway_plugins.importing.providers import VENDORS
from promptway_plugins.importing.writing import as_yaml
from support.gateway import run_command
from support.imports import APISIX, HIGRESS, KONG, LANGFUSE, LITELLM, SAMPLES


class Importer:
    def __init__(self, folder, monkeypatch):
        self.source, self.result, self._monkeypatch = folder / "source", folder / "gateway.yaml", monkeypatch

    def __call__(self, content):
        """Whatever is converted must load."""
        self.source.write_bytes(content if isinstance(content, bytes) else content.encode())
        conversion = convert_file(self.source)
        text = as_yaml(conversion.config)
        for name in re.findall(r"\$\{(\w+)\}", text):
            is_address = re.search("URL|BASE", name)
            self._monkeypatch.setenv(name, "https://x.test/v1" if is_address else "us-east-1")
        self._monkeypatch.setenv("GOOGLE_CLOUD_LOCATION", "global")
        self.result.write_text(text or "{}")
        assert create_app(self.result).current
        self.said = " ".join(note.text for note in conversion.left_out + conversion.changes)
        self.left_out = {note.path for note in conversion.left_out}
        return conversion.config

    def sent(self, name, **properties):
        provider = FakeProvider()
        with serve(self.result, provider) as client:
            answer = client.post(
                "/chat/completions", json={"template": name, "properties": properties, "model": "m"}
            )
        assert answer.status_code == 200, answer.text
        return provider.bodies[-1]

    def texts(self, name, **properties):
        return [message["content"] for message in self.sent(name, **properties)["messages"]]


@pytest.fixture
def imported(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", "for-the-fake")
    return Importer(tmp_path, monkeypatch)


def test_litellm(imported):
    config = imported(LITELLM)
    group = {"openai/gpt-4o": 3, "azure/big": 0}
    assert config["models"]["smart"] == [group, "ollama/llama3:8b", "anthropic/claude-x"]
    assert config["models"]["best"] == [group, "openai-2/gpt-5-mini"]
    assert config["models"]["grok*"][0] == "xai/*"
    assert config["providers"]["openai"] == {"api_key": "${OPENAI_KEY}"}
    assert config["providers"]["openai-2"]["api_key"] == "${OPENAI_KEY_2}"
    assert config["providers"]["ollama"] == {"base_url": "http://box:11434/v1"}
    assert config["providers"]["azure"]["api_version"] == "2024-10-21"
    assert config["prices"] == {"openai/gpt-4o": {"input": 2.5, "output": 10}}
    assert config["plugins"] == {"fallback": {"retry_delays": ["100ms", "300ms", "1s"]}, "cache": {"ttl": 60}}
    assert imported.left_out == {
        "model_list[0].model_info.mode",
        "model_list[1].litellm_params.temperature",
        "model_list[4].litellm_params.aws_session_token",
        "model_list[8]",
        "router_settings.fallbacks[0].smart[1]",
        "router_settings.content_policy_fallbacks",
        "litellm_settings.cache_params.password",
    }


def test_every_vendor_loads_under_its_own_name_and_a_second_one(imported):
    entries = [
        {"model_name": "m", "litellm_params": {"model": f"{name}/m", "timeout": timeout}}
        for name in VENDORS
        for timeout in (1, 2)
    ]
    assert len(imported(json.dumps({"model_list": entries}))["providers"]) == len(entries)


def test_higress(imported):
    config = imported(HIGRESS)
    assert config["providers"] == {"openai": {"api_key": ["${OPENAI_KEY}", "${OPENAI_KEY_2}"]}}
    assert config["models"] == {"gpt-3*": "openai/gpt-4o-mini", "*": "openai/*"}
    assert (config["plugins"]["memory"], config["plugins"]["cache"]) == ({"turns": 5}, {"ttl": 60})
    assert imported.texts("hi", who="x1") == [r"C:\1 {{ who }} \{{ who }} ${HOME} {{x}}"]
    assert {"document[0]", "document[2].spec.matchRules[0]"} < imported.left_out


def test_kong(imported):
    assert imported(KONG)["plugins"]["templates"]["required"]
    assert imported.texts("hi", a='"', n=7) == ["Pay ${A}.", '" {{a.b}}']
    assert imported.sent("hi", a="", n=7)["seed"] == 7
    assert imported.left_out == {"services[0].url", "services[0].plugins[0]"}


def test_apisix(imported):
    imported(APISIX)
    assert imported.texts("hi", a="x") == ["x x"]
    assert "list[0].value.plugins.ai-prompt-template.templates[1]" in imported.left_out


@pytest.mark.parametrize("as_lines", [False, True])
def test_langfuse_serves_the_version_in_production(imported, as_lines):
    imported("\n".join(map(json.dumps, json.loads(LANGFUSE))) if as_lines else LANGFUSE)
    assert imported.texts("hi", mood="calm") == ["Be calm. {{unset}}"]
    assert imported.sent("hi")["temperature"] == 0
    assert imported.texts("hi@2") == ["Draft"]
    left_out = {path.removeprefix("document") for path in imported.left_out}
    assert left_out == {"[1].labels[1]", "[2].config.api_key", "[2].prompt[1]", "[3]"}


@pytest.mark.parametrize(("separator", "encoding"), [(",", "utf-8-sig"), (";", "utf-16"), ("\t", "utf-8")])
def test_a_table_as_spreadsheets_save_it(imported, separator, encoding):
    prompt = 'Café, "x"; \n\t${HOME} {{a}} \\{{b}}'
    rows = [["My prompts"], ["Act", " PROMPT", "System", "Owner"], [], ["a@b", prompt, "Hi", "k"], ["", ""]]
    with imported.source.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator).writerows([*rows, ["a@b", "Again"], ["blank", ""]])
    imported(imported.source.read_bytes())
    assert "content: |-" in imported.result.read_text()
    assert imported.texts("a_b") == ["Hi", prompt]
    assert imported.texts("a_b (line 7)") == ["Again"]
    assert imported.left_out == {"column 4 (Owner)", "line 8"}


def test_a_table_of_agents_goes_to_the_blocks_plugin(imported):
    assert imported("agent_name,name,prompt\na,b,c\n") == {
        "plugins": {"blocks": {"table": str(imported.source)}}
    }


@pytest.mark.parametrize("kind", SAMPLES)
def test_the_command_prints_no_secret(kind, tmp_path):
    (tmp_path / "source").write_text(SAMPLES[kind])
    done = run_command("import", "source", cwd=tmp_path, env={"OPENAI_KEY": "SECRET-9"})
    assert done.returncode == 0
    assert "plugins" in yaml.safe_load(done.stdout)
    assert "Not carried over:" in done.stderr
    assert "SECRET-" not in done.stdout + done.stderr


BAD_FILES = {
    "is empty": " \n",
    "no kind of file": "providers: {}",
    ":2: this is not valid YAML": "model_list:\n\t- SECRET",
    ":2: this is not valid JSON": '[{"a":\n "SECRET}]',
    "80 levels": "a: " + "[" * 100_000,
    "too deeply|levels": "[" * 100_000,
    "levels deep": "a: &a [*a]",
    "counting aliases": f"a: &a {'x' * 2**20}\nb: [{'*a,' * 100}]",
    "half of a character": '["\\ud800"]',
    ":2: a cell opens": 'name,prompt\na,"b\nc,d',
    ":2: this row has more": "name,prompt\na,b,c",
}


@pytest.mark.parametrize("words", BAD_FILES)
def test_a_bad_file_is_refused_with_its_cause(imported, words):
    with pytest.raises(ConfigError, match=words) as caught:
        imported(BAD_FILES[words])
    assert "SECRET" not in str(caught.value)


def test_any_text_is_read_back_as_it_was_written():
    chance = random.Random(1)
    pieces = [*"\n\n\n  \t\r#:-|'\"\\a1e.é😀\x85\xa0\u2028\x00", "---", "...", "nUll", "<<"]
    for _ in range(3000):
        text = "".join(chance.choices(pieces, k=chance.randint(0, 6)))
        config = {"a": [{"b": text}], "c": {text: text}}
        assert parse_yaml(as_yaml(config), "file")[0] == config


@pytest.mark.parametrize("kind", SAMPLES)
def test_a_value_of_the_wrong_shape_still_gives_a_config_that_loads(imported, kind):
    def slots(value):
        keys = (
            list(value) if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else []
        )
        return [slot for key in keys for slot in [(value, key), *slots(value[key])]]

    chance = random.Random(1)
    original = json.loads(json.dumps(list(yaml.safe_load_all(SAMPLES[kind])), default=str))
    refusals = []
    for _ in range(40):
        documents = copy.deepcopy(original)
        holder, key = chance.choice(slots(documents))
        holder[key] = chance.choice([None, True, 0, -1, 0.5, 10**11, "", "é *${", "a/", [], [[1]], {"a": {}}])
        try:
            imported("\n".join(map(json.dumps, documents)))
        except ConfigError as error:
            refusals.append(str(error))
    assert [refusal for refusal in refusals if "no kind of file" not in refusal] == []


def test_the_help_describes_commands_that_are_no_plugin(tmp_path):
    text = run_command("--help", cwd=tmp_path).stdout
    assert "the keys plugin" in text
    assert "the import plugin" not in text
    assert "the test plugin" not in text


def test_a_catch_all_is_no_fallback_unless_it_is_listed(imported):
    config = imported('model_list: [{model_name: "*", litellm_params: {model: "openai/*"}}]')
    assert config["models"] == {"*": "openai/*"}


def litellm_with(*all_params):
    return json.dumps({"model_list": [{"model_name": "m", "litellm_params": each} for each in all_params]})


@pytest.mark.parametrize(
    ("first", "second", "weights"),
    [({"rpm": 60}, {}, [60, 0]), ({"tpm": 9}, {"rpm": 2}, [0, 2]), ({"weight": 0}, {}, [1, 1])],
)
def test_litellm_gives_no_calls_to_a_deployment_that_lacks_the_measure(imported, first, second, weights):
    config = imported(litellm_with({"model": "openai/a", **first}, {"model": "openai/b", **second}))
    assert list(config["models"]["m"][0].values()) == weights


def test_litellms_implied_keys_and_its_responses_prefix(imported):
    servers = [{"model": f"{name}/a", "api_base": "https://x.test"} for name in ("azure_ai", "hosted_vllm")]
    config = imported(litellm_with(*servers, {"model": "openai/responses/gpt-5"}))
    assert config["providers"]["azure_ai"]["api_key"] == "${AZURE_AI_API_KEY}"
    assert "no key is sent" in imported.said
    assert "openai/gpt-5" in config["models"]["m"][0]


def test_a_langfuse_draft_with_a_free_form_config_and_roles(imported):
    config = {"model": {"api_key": "SECRET"}, "tools": ["search"], "response_format": {"a": 1}, "seed": 1}
    messages = [{"role": "human", "content": "Hi"}, {"role": "model", "content": "Hello"}]
    draft = {"name": "hi", "version": 7, "type": "chat", "prompt": messages, "labels": ["latest"]}
    assert "SECRET" not in str(imported(json.dumps([{**draft, "config": config}])))
    assert imported.left_out == {"[0].config.model", "[0].config.tools", "[0].config.response_format"}
    assert [message["role"] for message in imported.sent("hi")["messages"]] == ["user", "assistant"]
    assert "Export all versions" in imported.said


def test_kongs_other_plugins_and_decks_variables_are_named(imported):
    imported(KONG.replace("ai-proxy", "key-auth").replace('"Pay ${A}."', """'${{ env "DECK_A" }}'"""))
    assert "the plugin key-auth is not imported" in imported.said
    assert "decK" in imported.said


def test_a_higress_mapping_that_keeps_the_name_is_not_lost_in_silence(imported):
    providers = [{"type": name, "modelMapping": {"*": ""}} for name in ("openai", "groq")]
    imported("\n".join(json.dumps({"provider": provider}) for provider in providers))
    assert "an earlier provider has this name" in imported.said


@pytest.mark.parametrize("header", ["Prompt_Type,Prompt_Template", "system_prompt_id,system_prompt"])
def test_a_table_with_other_headers_and_single_braces(imported, header):
    imported(f"{header}\nsum,Sum up {{text}}\n")
    assert imported.texts("sum", text="x") == ["Sum up {text}"]
    assert "{name} is sent as text" in imported.said


def test_a_table_with_no_known_header_is_not_called_yaml(tmp_path):
    (tmp_path / "a.csv").write_text('kind,words\na,"b: c\nd: e: f"\n')
    with pytest.raises(ConfigError, match="Call those two columns"):
        convert_file(tmp_path / "a.csv")


def test_langfuses_list_of_names_is_refused_as_such(imported):
    with pytest.raises(ConfigError, match="has no prompt's text"):
        imported('{"data": [{"name": "a", "versions": [1], "labels": []}], "meta": {}}')
