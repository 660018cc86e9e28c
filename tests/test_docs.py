import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import redis
import yaml

from gateway import create_app
from gateway.testing import FakeProvider, serve
from support.gateway import PROMPTWAY, run_command, write_yaml

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
STARTER = {"plugins": {"templates": {}}}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


EXAMPLES = [block for page in PAGES for block in blocks(page, "yaml")]


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_every_yaml_example_loads(example, tmp_path, monkeypatch):
    for name in re.findall(r"\$\{(\w+)\}", example):
        monkeypatch.setenv(name, "x" * 40)
    keys = yaml.safe_load(example)
    is_template_file = "templates" in keys
    write_yaml(tmp_path / "templates.yaml", example if is_template_file else "")
    config = "plugins: {templates: {}}" if is_template_file else example
    if "models" in keys and "providers" not in keys:
        config += "providers: {openai: {kind: echo}, local: {kind: echo}}"
    assert create_app(write_yaml(tmp_path / "gateway.yaml", config)).current.chain


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


class Reader:
    """Runs a page's examples on a gateway whose every outbound call ends at a fake provider."""

    def __init__(self, folder, cleanup, monkeypatch):
        self._folder, self._cleanup, self._monkeypatch = folder, cleanup, monkeypatch
        self.provider = FakeProvider()
        shutil.copy(ROOT / "templates.yaml", folder)

    def serve(self, config):
        for name in re.findall(r"\$\{(\w+)\}", str(config)):
            self._monkeypatch.setenv(name, "x" * 40)
        path = write_yaml(self._folder / "gateway.yaml", config)
        self.client = self._cleanup.enter_context(serve(path, self.provider))

    def _aimed_here(self, example):
        return re.sub(r"(localhost|127\.0\.0\.1):8080", self.client.base_url.netloc.decode(), example)

    def python(self, example):
        names = {}
        exec(self._aimed_here(example), names)
        names["client"].close()

    def shell(self, example):
        script = 'curl() { command curl --silent --show-error --fail "$@"; }\n' + self._aimed_here(example)
        env = {**os.environ, "PATH": f"{PROMPTWAY.parent}{os.pathsep}{os.environ['PATH']}"}
        done = subprocess.run(
            ["sh", "-ec", script], env=env, capture_output=True, text=True, timeout=120, check=False
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    @property
    def texts_sent(self):
        body = self.provider.bodies[-1]
        return [message["content"] for message in body.get("messages") or body["input"]]


@pytest.fixture
def reader(tmp_path, cleanup, monkeypatch):
    return Reader(tmp_path, cleanup, monkeypatch)


needs_curl = pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")


def test_the_readmes_sdk_call(reader, capsys):
    reader.serve((ROOT / "gateway.yaml").read_text())
    reader.python(blocks("README.md", "python")[0])
    assert "quick sort" in reader.texts_sent[-1]
    assert capsys.readouterr().out == "ok"


def test_the_anthropic_sdk_call(reader):
    reader.serve(blocks("docs/providers.md", "yaml")[0])
    reader.python(blocks("docs/providers.md", "python")[0])
    assert reader.provider.bodies[0]["model"] == "gpt-4o"


def test_the_continued_response(reader):
    reader.serve({"providers": {"a": {"base_url": "http://provider.test/v1", "protocols": ["chat"]}}})
    reader.python(blocks("docs/responses.md", "python")[0])
    assert reader.texts_sent == ["I am Kim.", "ok", "Who am I?"]


def test_the_saved_prompt(reader, tmp_path):
    write_yaml(tmp_path / "templates.yaml", blocks("docs/responses.md", "yaml")[1])
    reader.serve(STARTER)
    reader.python(blocks("docs/responses.md", "python")[1])
    assert reader.texts_sent == ["You help Kim with a kettle.", "It will not switch on."]


def test_the_templates_render(reader, tmp_path):
    config, summary, review, _ = blocks("docs/templates.md", "yaml")
    for name, text in enumerate([summary, review, *blocks("docs/go-templates.md", "yaml")]):
        write_yaml(tmp_path / f"prompt-{name}.yaml", text)
    reader.serve(config.replace("templates.yaml]", "prompt-*.yaml]"))
    properties = {"text": "Long", "files": [{"name": "a.py", "text": "pass"}]}
    for name, expected in [
        ("summary", "Long"),
        ("review", "## a.py\npass\nAnswer in English."),
        ("changes", "Review these files:\n 0. a.py"),
    ]:
        body = {"model": "m", "template": name, "properties": properties}
        reader.client.post("chat/completions", json=body).raise_for_status()
        assert reader.texts_sent[-1].strip() == expected


@needs_curl
def test_the_blocks_call(reader, tmp_path):
    (tmp_path / "prompts.csv").write_text(blocks("docs/blocks.md", "csv")[0])
    section = re.search(r"`(blocks: .*?)`", (ROOT / "docs/blocks.md").read_text())[1]
    reader.serve({"plugins": yaml.safe_load(section)})
    reader.shell(blocks("docs/blocks.md", "sh")[0])
    assert reader.texts_sent == [
        "You answer billing questions, in a calm voice.\n\nNever ask for a card number.",
        "What does Team cost?",
    ]


def test_the_template_of_blocks(tmp_path):
    (tmp_path / "prompts.csv").write_text(blocks("docs/blocks.md", "csv")[0])
    config = yaml.safe_load(blocks("docs/blocks.md", "yaml")[0])
    config["plugins"]["blocks"]["table"] = "prompts.csv"
    write_yaml(tmp_path / "gateway.yaml", config)
    printed = run_command("render", "billing", "question=Why?", cwd=tmp_path).stdout
    assert json.loads(printed)["messages"][-1]["content"] == "Why?"


@needs_curl
def test_the_library_call_and_its_backup(reader, tmp_path):
    reader.serve(blocks("docs/library.md", "yaml")[0])
    call, backup, _ = blocks("docs/library.md", "sh")
    assert json.loads(reader.shell(call)) == {"status": "completed", "result": "ok"}
    assert "Welsh" in reader.texts_sent[0]
    reader.shell(backup)
    assert (tmp_path / "backup.json").exists()


def test_making_a_key(reader):
    reader.serve(blocks("docs/keys.md", "yaml")[0])
    assert re.fullmatch(r"proxy_team-a[0-9a-f]{32}\n", reader.shell(blocks("docs/keys.md", "sh")[0]))


def test_explaining_a_call(reader):
    reader.serve(STARTER)
    assert "Please implement this in Go: a sort" in reader.shell(blocks("docs/operations.md", "sh")[0])


def test_the_shell_prompt_with_its_tool(reader):
    config = yaml.safe_load(blocks("docs/shell.md", "yaml")[0])
    del config["plugins"]["shell"]["redis"]
    reader.provider.answers.append(500)
    reader.serve(config)
    url = reader.client.base_url.join("/api/render/prompts/demo.hello")
    reply = reader.client.post(url, json={"variables": {"topic": "maps"}})
    assert reply.json()["rendered_prompt"] == "Explain maps in Go. See the manual"


@needs_curl
def test_moving_from_higress(reader):
    reader.serve(blocks("docs/migrating.md", "yaml")[0])
    reader.shell(blocks("docs/migrating.md", "sh")[0])
    assert reader.provider.bodies[0]["model"] == "gpt-4o-mini"
    assert reader.texts_sent == ["Answer in English.", "Greet Kim."]


@needs_curl
def test_moving_from_shenyu(reader):
    reader.provider.answers.append(401)
    reader.serve(blocks("docs/migrating.md", "yaml")[1])
    reader.shell(blocks("docs/migrating.md", "sh")[1])
    assert [body["model"] for body in reader.provider.bodies] == ["gpt-4o", "deepseek-chat"]
    assert reader.texts_sent == ["Answer in English.", "Hi"]


@needs_curl
@pytest.mark.parametrize("store", ["redis"], indirect=True)
def test_moving_from_the_shell(reader, store):
    with redis.Redis.from_url(store.url) as client:
        for line in blocks("docs/migrating.md", "text")[2].splitlines():
            client.execute_command(*shlex.split(line))
    reader.serve(blocks("docs/migrating.md", "yaml")[2].replace("redis://localhost:6379/0", store.url))
    assert "Explain channels in Go." in reader.shell(blocks("docs/migrating.md", "sh")[2])
    assert reader.texts_sent == ["Explain channels in Go."]
