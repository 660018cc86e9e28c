"""A template in Redis that is published again and again, with a partial that must change along with it."""

from typing import Any

_TEMPLATE_MARKERS = 200
_PARTIAL_MARKERS = 400


def markers_of(edition: int) -> set[str]:
    return {f"mk{_TEMPLATE_MARKERS + edition}x", f"mk{_PARTIAL_MARKERS + edition}x"}


def file_of(edition: int) -> dict[str, Any]:
    in_template, in_partial = sorted(markers_of(edition))
    message = {"role": "user", "content": in_template + " {% include 'part' %} {{ q }}"}
    template = {"name": "published", "syntax": "jinja", "template": {"model": "m", "messages": [message]}}
    return {"templates": [template], "partials": {"part": in_partial}}
