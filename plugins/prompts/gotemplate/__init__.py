"""Go's text/template over JSON values. A template reaches its data and its host's functions, nothing else."""

from .errors import MissingValue, TemplateFault, TemplateSyntaxError
from .parser import parse
from .runtime import Host, Template
from .values import EMPTY, PENDING, Forgiving, Overlay

__all__ = [
    "EMPTY",
    "PENDING",
    "Forgiving",
    "Host",
    "MissingValue",
    "Overlay",
    "Template",
    "TemplateFault",
    "TemplateSyntaxError",
    "parse",
]
