import json
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

from support import PROVIDER_KEY, failure, text_of, wait_until
from support.gateway import config_for, run_command, write_yaml

ROOT = Path(__file__).parents[2]
PROPERTIES = {"properties": {"program": "a heap", "language": "Go"}}


def test_init_then_serve_answers_the_printed_curl_line_and_the_readme(tmp_path, launch):
    assert run_command("init", cwd=tmp_path).returncode == 0
    gateway = launch()
    assert re.search(r"Provider: +echo", gateway.log)
    assert "client -> templates -> fallback -> provider" in gateway.log
    _, url, *_, body = shlex.split(re.search(r"curl .*", gateway.log)[0])
    assert "quick sort" in gateway.http.post(url, content=body).json()["choices"][0]["message"]["content"]
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    example = example.replace("http://127.0.0.1:8080", gateway.url)
    assert "not a model" in run_command("-c", example, cwd=tmp_path, command=sys.executable).stdout


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "templates.yaml").write_text("mine")
    done = run_command("init", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "templates.yaml").read_text()) == (1, "mine")
    assert not (tmp_path / "gateway.yaml").exists()


def test_upstream_gets_its_own_key_and_never_openais(tmp_path, launch, provider):
    run_command("init", cwd=tmp_path)
    env = {"OPENAI_API_KEY": "sk-openai", "PROMPTWAY_UPSTREAM_KEY": "local", "PROMPTWAY_MODEL": "llama"}
    gateway = launch("--upstream", f"{provider.url}/a", env=env)
    assert (
        text_of(gateway.chat(model="template/developer-chat", stream=True, extra_body=PROPERTIES)) == "hello"
    )
    assert (provider.last.headers["authorization"], provider.last.json["model"]) == ("Bearer local", "llama")


def test_render_prints_the_request(tmp_path):
    template = {
        "model": "m",
        "temperature": "{{t}}",
        "messages": [{"role": "user", "content": "{{q}} {{l}}"}],
    }
    entry = {"name": "ask", "parameters": {"t": "number"}, "template": template}
    write_yaml(tmp_path / "g.yaml", {"plugins": {"templates": [entry]}})
    done = run_command("render", "ask", "t=0.5", "--config", "g.yaml", "q=a=é", "l=[1, 2]", cwd=tmp_path)
    expected = {"model": "m", "temperature": 0.5, "messages": [{"role": "user", "content": "a=é [1, 2]"}]}
    assert json.loads(done.stdout) == expected
    for words, complaint in (
        (["aks"], "Did you mean 'ask'"),
        (["ask", "t=1"], "'q'"),
        (["ask", "q"], "KEY=VALUE"),
    ):
        done = run_command("render", "--config", "g.yaml", *words, cwd=tmp_path)
        assert (done.returncode, done.stdout) == (1, "")
        assert complaint in done.stderr


def test_check_and_serve_report_faults_without_a_traceback(tmp_path, provider):
    write_yaml(tmp_path / "gateway.yaml", "plugins:\n  fallback:\n")
    assert "client -> fallback -> provider" in run_command("check", cwd=tmp_path).stdout
    write_yaml(tmp_path / "bad.yaml", "\nplugin: {}\n")
    for words, complaint in (
        (["check", "--config", "bad.yaml"], "bad.yaml:2"),
        (["serve", "--config", "absent.yaml"], "absent.yaml"),
        (["check", "--host", "0.0.0.0"], "allow_anonymous"),
        (["serve", "--upstream", "localhost"], "full address"),
        (["serve", "--port", provider.server_address[1]], "already in use"),
    ):
        done = run_command(*words, cwd=tmp_path)
        assert done.returncode == 1
        assert complaint in done.stderr
        assert "Traceback" not in done.stderr


def test_the_log_has_the_request_id_and_no_prompt_secret_or_forged_line(tmp_path, launch, provider):
    write_yaml(tmp_path / "gateway.yaml", config_for(provider, plugins={"fallback": {}}))
    provider.script = lambda turn: turn.send(failure(f"{PROVIDER_KEY} private words"), 401)
    gateway = launch()
    gateway.http.get("/x%0Aforged")
    request_id = gateway.ask("private words", {"authorization": "Bearer callers-key"}).headers["x-request-id"]
    wait_until(lambda: request_id in gateway.log)
    assert not re.search(f"{PROVIDER_KEY}|private words|callers-key|\nforged", gateway.log)


def test_a_plugin_that_is_not_configured_is_never_imported(tmp_path):
    code = "import sys, gateway; gateway.create_app({'plugins': {'fallback': {}}}); print(*sys.modules)"
    modules = run_command("-c", code, cwd=tmp_path, command=sys.executable).stdout.split()
    assert "promptway_plugins.fallback" in modules
    assert not {"promptway_plugins.templates", "promptway_plugins.decorate", "jinja2"} & set(modules)


def test_the_wheel_works_outside_the_checkout(tmp_path, launch):
    source, environment = tmp_path / "source", tmp_path / "environment"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "state", "*.egg-info"))
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name.replace("promptway_plugins/", "plugins/") for name in archive.namelist()}
        assert not any(name.startswith("plugins/") for name in archive.namelist())
    modules = [*(source / "gateway").rglob("*.py"), *(source / "plugins").rglob("*.py")]
    assert {str(path.relative_to(source)) for path in modules} <= packed
    shutil.rmtree(source)

    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    subprocess.run([*pip, "--python", environment / "bin/python", "install", "--no-deps", wheel], check=True)
    # The dependencies are borrowed, so that the test needs no network.
    next(environment.glob("lib/*/site-packages")).joinpath("borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    (tmp_path / "plugins").mkdir()
    (tmp_path / "plugins/__init__.py").write_text("raise SystemExit('shadowed')")
    command = environment / "bin/promptway"
    assert run_command("init", cwd=tmp_path, command=command).returncode == 0
    gateway = launch(command=command, env={"PYTHONPATH": str(tmp_path)})
    assert "a heap" in text_of(
        gateway.chat(model="template/developer-chat", stream=True, extra_body=PROPERTIES)
    )
