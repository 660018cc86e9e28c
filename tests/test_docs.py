import re
from pathlib import Path

import pytest
import yaml

from gateway import create_app
from support.gateway import write_yaml

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = [
    block for page in PAGES for block in re.findall(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL)
]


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
