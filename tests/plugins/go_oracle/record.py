"""Writes recorded.jsonl anew. It needs Go on the PATH, which the tests do not.

Each line is a template, Go's output, and its output with missingkey=error. null stands for an error.
The templates are those of templates.txt, where ⏎ is a line break, and generated ones.
"""

import json
import random
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
GENERATED = 1500

INTEGERS = [".n", ".zero", ".neg", ".user.age", "0", "1", "2", "(len $.list)", "$.big"]
TEXTS = ["$.s", "$.empty", "$.wide", "$.user.name", '"a"', '""', "`r`", "$.odd"]
FLOATS = ["$.f", "$.tiny", "$.huge", "$.mid", "-0.75"]
COLLECTIONS = ["$.list", "$.words", "$.none", "$.map", "$.rows", "$.grid", "$.mixed", "$.null", "$.absent"]
LISTS = COLLECTIONS[:2] + COLLECTIONS[4:7]


class Generator:
    """It keeps clear of the documented differences, such as comparing an integer with a float."""

    def __init__(self, seed):
        self.pick = random.Random(seed).choice

    def integer(self):
        return self.pick([each.replace(".", "$.", 1) if each[0] == "." else each for each in INTEGERS])

    def directive(self):
        verb, value = self.pick(
            [
                (self.pick("dvxXobcqUs"), self.integer()),
                (self.pick("svqxXd"), self.pick(TEXTS)),
                (self.pick("feEgGvs"), self.pick(FLOATS)),
                (self.pick("vdsqT"), self.pick([*COLLECTIONS, "true"])),
            ]
        )
        flags = self.pick(["", "", "-", "+", "0", " ", "+0", "-0"])
        return f'printf "%{flags}{self.pick(["", "3", "12"])}{self.pick(["", "", ".0", ".2"])}{verb}" {value}'

    def value(self, depth):
        if depth <= 0:
            return self.pick(
                [self.integer(), self.pick(TEXTS), self.pick(COLLECTIONS), ".", "$v", "true", "$.no"]
            )
        return f"({self.command(depth - 1)})"

    def command(self, depth):
        def value():
            return self.value(self.pick([0, depth]))

        order = ["eq", "ne", "lt", "le", "gt", "ge"]
        return self.pick(
            [
                value,
                value,
                self.directive,
                lambda: f"{self.pick(['and', 'or', 'print', 'println'])} {value()} {value()}",
                lambda: (
                    f"{value()} | {self.pick(['not', 'print', 'html', 'js', 'urlquery', 'or 0', 'and 1'])}"
                ),
                lambda: f"{self.pick(order)} {self.integer()} {self.integer()}",
                lambda: f"{self.pick(order)} {self.pick(TEXTS)} {self.pick(TEXTS)}",
                lambda: f"{self.pick(['index', 'slice'])} {self.pick(LISTS)} {self.pick('012')}",
                lambda: f"len {self.pick(TEXTS + COLLECTIONS[:7])}",
            ]
        )()

    def action(self, inside):
        return self.pick(["{{", "{{ ", "{{- "]) + inside + self.pick(["}}", " }}", " -}}"])

    def body(self, depth, in_loop):
        return "".join(self.statement(depth, in_loop) for _ in range(self.pick([1, 2])))

    def statement(self, depth, in_loop):
        kind = self.pick(
            ["text", "print", "print", "assign", "jump", "call", *["if", "with", "range"] * depth]
        )
        if kind == "text" or (kind == "jump" and not in_loop):
            return self.pick([" x ", "\n", ", "])
        if kind in ("print", "assign", "call"):
            opening = {"print": "", "assign": self.pick(["$v = ", "$v := "]), "call": 'template "t" '}[kind]
            return self.action(opening + self.command(2))
        if kind == "jump":
            return "{{" + self.pick(["break", "continue"]) + "}}"
        subject = self.command(1)
        if kind == "range":
            subject = self.pick(["", "$v := ", "$i, $v := "]) + self.pick(COLLECTIONS)
        otherwise = self.pick(["", self.action("else") + self.body(0, in_loop and kind != "range")])
        body = self.body(depth - 1, in_loop or kind == "range")
        # Go's own scoping is undefined for a variable that one branch declares and the other reads.
        body = body.replace("$v := ", "$v = ") if otherwise and "range" not in body else body
        return self.action(f"{kind} {subject}") + body + otherwise + self.action("end")

    def template(self):
        return (
            '{{define "t"}}<{{.}}>{{end}}{{$v := 1}}{{with .user.home}}'
            + self.body(2, False)
            + "{{end}}{{$v}}"
        )


def main():
    written = [
        line.replace("⏎", "\n") for line in (HERE / "templates.txt").read_text("utf-8").split("\n") if line
    ]
    generated = [Generator(seed).template() for seed in range(GENERATED)]
    request = {"data": json.loads((HERE / "data.json").read_text("utf-8")), "templates": written + generated}
    with (HERE / "recorded.jsonl").open("wb") as recorded:
        subprocess.run(
            ["go", "run", "main.go"],
            input=json.dumps(request).encode(),
            stdout=recorded,
            cwd=HERE,
            check=True,
        )


if __name__ == "__main__":
    main()
