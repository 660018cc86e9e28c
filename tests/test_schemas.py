import json
import re
import runpy
from pathlib import Path

import jsonschema
import openapi_spec_validator
import pytest
import yaml

from gateway.runtime.generation import Generation, Process
from gateway.schemas import schema_text
from support import bearer
from support.gateway import run_command

ROOT = Path(__file__).parents[1]
PLUGINS = {name: {} for name in ("blocks", "cache", "fallback", "library", "memory", "shell", "templates")}
PLUGINS["keys"] = {"flags": {"team": {"quota": 5}}}
# Other addresses of documented routes, a catch-all, and the console's pages.
UNLISTED = re.compile(r"/ai-prompt-shell/|/memory/|/console/api/{rest}|/admin/?$|/admin/console|/admin/sign-")


def faults(name, document):
    return [*jsonschema.Draft7Validator(json.loads(schema_text(name))).iter_errors(document)]


def test_the_schemas_match_the_config_models():
    for name, text in runpy.run_path(str(ROOT / "scripts/make_schemas.py"))["schemas"]().items():
        assert (ROOT / "gateway/schemas" / name).read_text() == text, "Run scripts/make_schemas.py."
        jsonschema.Draft7Validator.check_schema(json.loads(text))


def test_every_example_fits_its_schema():
    texts = [(ROOT / name).read_text() for name in ("gateway.yaml", "templates.yaml")]
    for page in (ROOT / "docs").glob("*.md"):
        texts += re.findall(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL)
    assert len(texts) > 10
    for document in (json.loads(json.dumps(yaml.safe_load(text), default=str)) for text in texts):
        assert not faults("templates" if "templates" in document else "gateway", document)


@pytest.mark.parametrize(
    ("name", "document"),
    [
        ("gateway", {"lisen": 1}),
        ("gateway", {"heartbeat": "soon"}),
        ("gateway", {"providers": {"a": {"kind": "other"}}}),
        ("gateway", {"plugins": {"keys": {"flags": {"a": {"quota": "many"}}}}}),
        ("templates", {"templates": [{"template": {}}]}),
        ("templates", [{"name": "a", "parameters": {"x": "text"}}]),
    ],
)
def test_mistakes_do_not_fit(name, document):
    assert faults(name, document)


def test_the_openapi_document_lists_exactly_our_routes(tmp_path):
    document = json.loads(run_command("schema", "openapi", cwd=tmp_path).stdout)
    openapi_spec_validator.validate(document)
    process = Process({"admin_key": "root", "plugins": PLUGINS})
    served = {
        (method.lower(), route.path_format)
        for route in Generation(process, process.new_files()).routes
        if not UNLISTED.match(route.path_format)
        for method in route.methods - {"HEAD"}
    }
    assert served == {(method, path) for path, item in document["paths"].items() for method in item}


def test_answers_fit_the_openapi_document(start):
    gateway = start(plugins=PLUGINS, admin_key="root")
    gateway.use_key(gateway.new_key("team")).ask()
    document = gateway.http.get("/openapi.json").json()
    for path, item in document["paths"].items():
        if "get" in item and "{" not in path and path != "/metrics":
            headers = bearer("root") if path.startswith("/admin") else {}
            reply = gateway.http.get(f"{path}?type=recommended&id=rec-brief", headers=headers)
            assert reply.status_code == 200, path
            schema = item["get"]["responses"]["200"]["content"]["application/json"]["schema"]
            jsonschema.validate(reply.json(), {**schema, "components": document["components"]})


def test_the_description_of_the_status_names_every_field(start):
    paths = yaml.safe_load((ROOT / "gateway/schemas/openapi.yaml").read_text())["paths"]
    described = paths["/admin/status"]["get"]["responses"]["200"]["content"]["application/json"]["schema"]
    assert start(admin_key="root").admin("GET", "status").json().keys() <= described["properties"].keys()
