"""The OpenAPI document, and JSON Schemas for editors. `scripts/make_schemas.py` writes the latter."""

import functools
import importlib.resources
import json

from ..config.yaml_reader import parse_yaml

FILES = {"gateway": "gateway.json", "templates": "templates.json", "openapi": "openapi.yaml"}


@functools.cache
def schema_text(name: str) -> str:
    """As JSON."""
    text = importlib.resources.files(__name__).joinpath(FILES[name]).read_text("utf-8")
    return json.dumps(parse_yaml(text, FILES[name])[0], indent=2)
