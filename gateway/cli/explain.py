"""`promptway explain`: what each filter would do to a request."""

import argparse
import sys
from pathlib import Path
from typing import Any

from ..basics import jsonio
from ..basics.errors import ConfigError, quoted
from ..basics.jsonio import Json
from ..config.text import read_text
from ..protocols.chat.dialect import CHAT
from .loading import ask_admin
from .output import pretty, print_text


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("request", metavar="REQUEST", help="a request's JSON body, its file, or - for stdin")
    parser.add_argument("--path", default=CHAT, help="default: %(default)s")
    parser.add_argument("--header", "-H", action="append", default=[], metavar="'NAME: VALUE'")
    parser.add_argument("--flag", default="", help="as a caller with a key of this flag")
    parser.add_argument("--json", action="store_true", help="print JSON")


def explain(options: argparse.Namespace) -> int:
    """Exits with 1 if the call would be refused."""
    wanted = {
        "body": _request_in(options.request),
        "path": options.path,
        "headers": _headers_in(options.header),
        "flag": options.flag,
    }
    result = ask_admin(options, "POST", "explain", wanted)
    print_text(pretty(result) if options.json else _in_words(result))
    is_refused = result["reply"] is not None and result["reply"]["status"] >= 400
    return int(is_refused)


def _headers_in(lines: list[str]) -> dict[str, str]:
    headers = {}
    for line in lines:
        name, colon, value = line.partition(":")
        if not colon:
            raise ConfigError("Write each header as 'NAME: VALUE'.")
        headers[name.strip()] = value.strip()
    return headers


def _request_in(given: str) -> Any:
    if given == "-":
        text = sys.stdin.buffer.read().decode("utf-8-sig", "replace")
    else:
        text = given if given.lstrip().startswith("{") else read_text(Path(given), given)
    try:
        return jsonio.loads(text)
    except ValueError as error:
        raise ConfigError(f"The request is not valid JSON: {error}.") from None


def _in_words(result: Json) -> str:
    lines = []
    for step in result["steps"]:
        first, *others = _deeds_of(step)
        lines.append(f"{step['filter']:<13} {first}")
        lines += [f"{'':<14}{deed}" for deed in others]
    lines.append("")

    if sent := result["upstream"]:
        lines.append(f"To {sent['target']}: {sent['method']} {sent['url']}")
        lines += [f"{name}: {value}" for name, value in sent["headers"].items()]
        if adapted := sent.get("adapted"):
            lines += ["", f"Adapted to fit it: {', '.join(adapted)}"]
        lines += ["", pretty(sent["body"])]
    else:
        reply = result["reply"]
        lines += [f"No provider is called. The answer is {reply['status']}:", pretty(reply["body"])]
    return "\n".join(lines)


def _deeds_of(step: Json) -> list[str]:
    deeds = [*step["notes"], *(f"{name}: {value}" for name, value in step["headers"].items())]
    for verb, fields in (("sets", step["changed"]), ("removes", step["removed"])):
        if fields:
            deeds.append(f"{verb} {', '.join(map(quoted, fields))}")
    return deeds or ["no change"]
