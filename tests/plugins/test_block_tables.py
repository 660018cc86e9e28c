import asyncio
import contextlib
import csv
import io
import json
import random

import pytest

from gateway import ConfigError, create_app
from promptway_plugins.blocks.csv_rows import csv_rows

HEADER = "agent_name,name,prompt\n"
PROMPT = 'Да, "так";\n\n|\tвот'
QUOTED = '"Да, ""так"";\n\n|\tвот"'
PLAIN = f"{HEADER}ada,й,{QUOTED}\n"


@pytest.fixture
def read(tmp_path):
    def read(content, file="t.csv", **config):
        (tmp_path / file).write_bytes(content if isinstance(content, bytes) else content.encode())
        plugin = create_app({"plugins": {"blocks": {"table": file, **config}}}).current.plugins["blocks"]
        return asyncio.run(plugin.context.shared["blocks"].resolve_one("$й", agent_name="ada"))

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(PLAIN.replace("\n", ending) for ending in ("\r\n", "\r")),
        *(mark.join(["agent_name", "name", "prompt\nada", "й", QUOTED]) for mark in ";\t|"),
        f"sep=~\nagent_name~name~prompt\nada~й~{QUOTED}",
        f'"Our prompts, 2nd draft\n,,\n\n{HEADER},,\n\nada,й,{QUOTED},,\n{HEADER} , ,\n',
        f'Notes; PROMPT ;"Agent Name";Name\nx; {QUOTED} ; ada\u00a0;и\u0306\n',
    ],
    ids=lambda content: "",
)
def test_csv_as_spreadsheets_save_it(read, content):
    assert read(content) == PROMPT


def test_a_very_long_cell(read):
    assert read(f'{HEADER}ada,й,"{"x" * 2**21}"') == "x" * 2**21


def test_a_code_page_must_be_named_and_never_garbles_unicode(read):
    with pytest.raises(ConfigError, match=r"t\.csv:2: .*`encoding`"):
        read(PLAIN.encode("cp1251"))
    for encoding in ("cp1251", "utf-8", "utf-8-sig", "utf-16"):
        assert read(PLAIN.encode(encoding), encoding="cp1251") == PROMPT


def test_yaml_and_json(read):
    assert (
        read(json.dumps([{"id": 1, "agentName": "ada", "name": "й", "prompt": PROMPT}]), "t.json") == PROMPT
    )
    assert read("<<common>>:\n  a: b\nada:\n  й: |\n    Text.\n", "t.yaml") == "Text.\n"


@pytest.mark.parametrize(
    ("file", "content", "complaint"),
    [
        ("t.csv", "", ":1: the header lacks `agent_name`, `name`, `prompt`"),
        ("t.csv", "Title\nagent_name;name;text\n", ":2: the header lacks `prompt`"),
        ("t.csv", "agent_name,name,prompt,Prompt\n", ":1: two columns"),
        ("t.csv", PLAIN + "ada,й,secret\n", ":5: .*already has .* at t.csv:2"),
        ("t.csv", HEADER + 'a,b,"secret\na,c,d\n', ":2: a quotation mark"),
        ("t.csv", HEADER + 'a,b,"secret\na,c,"d"\n', ":2: a quotation mark"),
        ("t.csv", HEADER + "a,b,secret, and more\n", ":2: .*more cells"),
        ("t.csv", HEADER + "a,b,c\nsecret\n", ":3: .*ends before its `prompt`"),
        ("t.csv", HEADER + ",b,secret\n", ":2: `agent_name` is empty"),
        ("t.csv", HEADER + "a,,secret\n", ":2: `name` is empty"),
        ("t.csv", HEADER + f"a,{'secret' * 40},c\n", ":2: .*at most 200"),
        ("t.yaml", "- {agent_name: a, prompt: secret}", ":1: .*lacks `name`"),
        ("t.yaml", "a:\n  b: [secret]", ":2: .*expected text"),
        ("t.yaml", 'a: {"b\\nc": secret}', ":1: .*line break"),
        ("t.yaml", "a: secret", ":1: .*this agent's prompts"),
        ("t.yaml", "secret", ":1: expected a list"),
    ],
)
def test_a_fault_names_the_line_and_quotes_no_prompt(read, file, content, complaint):
    with pytest.raises(ConfigError, match=file + complaint) as caught:
        read(content, file)
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("config", "complaint"),
    [
        ({"table": "absent.csv"}, "absent.csv: cannot be read"),
        ({"table": "book.xlsx"}, "as CSV"),
        ({"table": "postgresql://u:secret@localhost/db"}, "redis://"),
        ({"table": "a.csv", "tables": {"gpt_prompts": "b.csv"}}, "names too"),
        ({"encoding": "hex"}, "not a known encoding"),
    ],
)
def test_faulty_settings(config, complaint):
    with pytest.raises(ConfigError, match=complaint) as caught:
        create_app({"plugins": {"blocks": config}})
    assert "secret" not in str(caught.value)


def test_random_tables_read_as_written_and_damaged_ones_never_crash():
    chance = random.Random(1)
    for _ in range(500):
        rows = [["a", str(n), "".join(chance.choices('xя ,;|\t"\n\u2028', k=n * 3))] for n in range(5)]
        quoting = chance.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
        if quoting == csv.QUOTE_MINIMAL:
            rows = [[cell.strip() for cell in row] for row in rows]
        file = io.StringIO()
        writer = csv.writer(file, delimiter=chance.choice(",;\t|"), quoting=quoting, lineterminator="\n")
        writer.writerows([["agent_name", "name", "prompt"], *rows])
        text = file.getvalue()
        assert [list(row[1:]) for row in csv_rows(text, "t")] == rows
        cut = chance.randrange(len(text))
        with contextlib.suppress(ConfigError):
            list(csv_rows(text[:cut] + chance.choice(['"', "\n", ""]) + text[cut + 1 :], "t"))
