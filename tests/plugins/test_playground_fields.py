"""The playground offers a field for each property, whether or not it has a type."""

import re

from support import bearer

JINJA = "{% for row in rows %}{{ loop.index }}{{ row }}{% endfor %}{{ range(n) | list }}{{ team }}"
GO = "{{.a}} {{.args.b}} {{.team}} {{range .variables.c}}{{.inner}}{{end}}"
TEMPLATES = [
    {
        "name": "plain",
        "parameters": {"n": "integer", "tone": {"default": "kind"}},
        "template": r"{{who}} {{who}} \{{literal}}",
    },
    {"name": "child", "extends": "plain", "template": "{{what}}"},
    {"name": "jinja", "syntax": "jinja", "template": JINJA},
    {"name": "go", "syntax": "go", "template": GO},
]
SHELL = {
    "environs": {"team": "Blue"},
    "templates": {"shell": {"userPrompt": "{{.args.topic}} {{.team}}", "parameters": [{"name": "tone"}]}},
}


def test_every_syntax_names_its_properties(start):
    gateway = start(admin_key="root", plugins={"templates": TEMPLATES, "shell": SHELL})

    def fields(name):
        page = gateway.http.get("/admin/console/prompts", params={"id": name}, headers=bearer("root"))
        return dict(re.findall(r'data-property="(.*?)" data-type="(.*?)"', page.text))

    assert fields("plain") == {"n": "integer", "tone": "string", "who": "string"}
    assert set(fields("child")) == {"n", "tone", "who", "what"}
    assert set(fields("jinja")) == {"rows", "n"}
    assert set(fields("go")) == {"a", "b", "c"}
    assert set(fields("shell")) == {"tone", "topic"}
