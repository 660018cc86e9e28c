"""A Jinja environment that reaches only JSON data, and charges all work to the render's budget.

Jinja's own sandbox keeps templates from Python's internals, but not from `"x" * 10**10` or from a
loop without end. So every loop, call, filter, operator and output is metered here, and whatever can
build far more than it was given is charged before it runs.
"""

import functools
import json
import re
from collections.abc import Callable, ItemsView, Iterable, Iterator, KeysView, ValuesView
from contextvars import ContextVar
from typing import Any, NoReturn

import jinja2
from jinja2 import nodes
from jinja2.exceptions import SecurityError
from jinja2.runtime import Context
from jinja2.sandbox import ImmutableSandboxedEnvironment
from jinja2.visitor import NodeTransformer

from ..prompts.gotemplate import Forgiving
from .jinja_tools import AWAITED, Awaited, Nothing, for_jinja, postpone
from .rendering import Rendering, as_text

CURRENT: ContextVar[Rendering] = ContextVar("rendering")

_CAPTURING = (nodes.Macro, nodes.AssignBlock, nodes.FilterBlock, nodes.CallBlock, nodes.Block)
_MAX_BITS = 4096
_COST_OF_AN_ITEM = 64  # in characters: walking a list is that much slower than copying text
# Of the rest, some take quadratic time and some only make sense in HTML.
_FILTERS = """abs batch capitalize center count d default dictsort e escape first float format groupby indent
int items join last length list lower map max min random reject rejectattr replace reverse round safe select
selectattr sort string sum title trim truncate unique upper urlencode wordcount"""
_METHODS = """items keys values get upper lower title capitalize strip lstrip rstrip split splitlines
startswith endswith count find replace join"""


class Missing(jinja2.UndefinedError):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.name = name


class _Undefined(jinja2.Undefined):
    """False in a condition. Anywhere else it is a missing property, unless that one is optional."""

    __slots__ = ()

    def _fail_with_undefined_error(self, *args: Any, **kwargs: Any) -> NoReturn:
        if self._undefined_exception is SecurityError:
            raise SecurityError(self._undefined_message)
        raise Missing(self._label())

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _fail_with_undefined_error
    __truediv__ = __rtruediv__ = __floordiv__ = __mod__ = __pow__ = __call__ = _fail_with_undefined_error
    __lt__ = __le__ = __gt__ = __ge__ = __int__ = __float__ = __getitem__ = _fail_with_undefined_error

    def _label(self) -> str:
        name = self._undefined_name
        if self._undefined_obj is jinja2.utils.missing:
            return str(name)
        return f"(...).{name}" if isinstance(name, str) else f"(...)[{name}]"

    def __len__(self) -> int:
        self._note()
        return 0

    def _note(self) -> bool:
        rendering, name = CURRENT.get(), self._undefined_name
        if self._undefined_exception is SecurityError:
            self._fail_with_undefined_error()
        if name is None or rendering.template.is_optional(name):
            return False
        rendering.missing.append(self._label())
        return True

    def __str__(self) -> str:
        return f"{{{{{self._undefined_name}}}}}" if self._note() else ""

    def __iter__(self) -> Iterator[Any]:
        self._note()
        return iter(())


class Sandbox(ImmutableSandboxedEnvironment):
    intercepted_binops = frozenset({"+", "*", "**", "%"})

    def __init__(self) -> None:
        super().__init__(
            undefined=_Undefined,
            optimized=False,
            keep_trailing_newline=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self.partials: dict[str, jinja2.Template] = {}
        self.globals = {name: self.globals[name] for name in ("range", "namespace")}
        chosen = {name: self.filters[name] for name in _FILTERS.split()} | {"tojson": _to_json}
        self.filters = {name: _metered(name, function) for name, function in chosen.items()}
        self.filters |= {"$loop": _loop, "$built": _built, "$text": _text, "$output": _output}
        self.tests = {name: _patient(test) for name, test in self.tests.items()}
        self._methods = frozenset(_METHODS.split())

    def get_template(self, name: Any, parent: str | None = None, globals: Any = None) -> jinja2.Template:
        CURRENT.get().step()
        return self.partials[name]

    def getattr(self, obj: Any, attribute: str) -> Any:
        if isinstance(obj, dict) and attribute in obj:  # so that `order.items` is the data, not the method
            return obj[attribute]
        if isinstance(obj, Forgiving) and attribute not in self._methods:
            return Nothing()
        return obj if obj is AWAITED or isinstance(obj, Nothing) else super().getattr(obj, attribute)

    def getitem(self, obj: Any, argument: Any) -> Any:
        return AWAITED if obj is AWAITED or argument is AWAITED else for_jinja(super().getitem(obj, argument))

    def wrap_str_format(self, value: Any) -> None:
        return None  # leaves `str.format` to `is_safe_attribute`, which refuses it

    def is_safe_attribute(self, obj: Any, attr: str, value: Any) -> bool:
        if isinstance(obj, str | int | float | list | dict):
            return attr in self._methods
        is_jinjas_own = type(obj).__module__.startswith("jinja2.") and not isinstance(obj, Context)
        return is_jinjas_own and attr != "environment" and super().is_safe_attribute(obj, attr, value)

    def call(__self, __context: Context, __obj: Any, *args: Any, **kwargs: Any) -> Any:
        rendering = CURRENT.get()
        rendering.step()
        if __obj is AWAITED or isinstance(__obj, Nothing):
            return __obj
        if isinstance(text := getattr(__obj, "__self__", None), str):
            rendering.charge(len(text) + _growth(__obj.__name__, [text, *args]))
        return super().call(__context, __obj, *args, **kwargs)

    def call_binop(self, context: Context, operator: str, left: Any, right: Any) -> Any:
        rendering = CURRENT.get()
        if isinstance(left, int) and isinstance(right, int):
            bits = left.bit_length() * right if operator == "**" else left.bit_length() + right.bit_length()
            if bits > _MAX_BITS:
                raise rendering.refusal("computes a number that is too large", "template_too_large")
        elif operator == "*":
            count, repeated = (left, right) if isinstance(left, int) else (right, left)
            rendering.charge(_weigh(repeated) * max(count, 0) if isinstance(count, int) else 0)
        elif operator == "%" and isinstance(left, str):
            rendering.charge(_growth("format", [left, right]))
        else:
            rendering.charge(_weigh(left) + _weigh(right))
        return super().call_binop(context, operator, left, right)


def meter(tree: nodes.Template, *, is_partial: bool) -> nodes.Template:
    metered: nodes.Template = _Meter(is_partial).visit(tree)
    return metered


class _Meter(NodeTransformer):
    def __init__(self, is_captured: bool) -> None:
        self._is_captured = is_captured  # its output may become a value, and so must not be a guess

    def generic_visit(self, node: Any, *args: Any, **kwargs: Any) -> Any:
        was_captured = self._is_captured
        self._is_captured |= isinstance(node, _CAPTURING) or getattr(node, "recursive", False)
        node = super().generic_visit(node)
        self._is_captured = was_captured
        if isinstance(node, nodes.For):
            node.iter = _through("$loop", node.iter)
        elif isinstance(node, nodes.Output | nodes.Concat):
            is_final = isinstance(node, nodes.Output) and not self._is_captured
            node.nodes = [_through("$output" if is_final else "$text", child) for child in node.nodes]
        elif isinstance(node, nodes.List | nodes.Dict) or (
            isinstance(node, nodes.Tuple) and node.ctx == "load"
        ):
            return _through("$built", node)  # or [a, a] in a loop would double for free
        return node


def _through(name: str, value: Any) -> nodes.Filter:
    return nodes.Filter(value, name, [], [], None, None, lineno=value.lineno)


# Asking for the context keeps Jinja from running a filter at load, where there is no budget.
@jinja2.pass_context
def _loop(context: Context, items: Iterable[Any]) -> Iterator[Any]:
    rendering = CURRENT.get()
    for item in items:
        rendering.step()
        yield item


@jinja2.pass_context
def _built(context: Context, value: Any) -> Any:
    CURRENT.get().charge(_weigh(value))
    return value


@jinja2.pass_context
def _text(context: Context, value: Any) -> str:
    text = str(value) if isinstance(value, str | jinja2.Undefined | Awaited) else as_text(_listed(value))
    CURRENT.get().charge(len(text))
    return text


@jinja2.pass_context
def _output(context: Context, value: Any) -> str:
    return "" if value is AWAITED else _text(context, value)


def _patient(test: Any) -> Callable[..., Any]:
    @jinja2.pass_context
    def run(context: Context, *args: Any) -> Any:
        return postpone() if any(arg is AWAITED for arg in args) else context.call(test, *args)

    return run


def _metered(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    @jinja2.pass_context
    def run(context: Context, value: Any, *args: Any, **kwargs: Any) -> Any:
        rendering = CURRENT.get()
        rendering.step()
        if any(each is AWAITED for each in (value, *args, *kwargs.values())):
            return AWAITED
        value = _listed(value)
        if name not in ("count", "d", "default", "first", "last", "length"):
            rendering.charge(_weigh(value) + _growth(name, [value, *args, *kwargs.values()]))
        return _listed(context.call(function, value, *args, **kwargs))

    return run


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, Iterator | KeysView | ValuesView | ItemsView | range) else value


def _weigh(value: Any) -> int:
    if value is AWAITED:
        postpone()
    if isinstance(value, str):
        return len(value)
    if isinstance(value, dict):
        value = [*value, *value.values()]
    return sum(_COST_OF_AN_ITEM + _weigh(item) for item in value) if isinstance(value, list | tuple) else 0


def _growth(name: str, arguments: list[Any]) -> int:
    """At most how many characters the filter or method `name` builds beyond its input."""
    value, *rest = arguments
    number = max((abs(each) for each in rest if isinstance(each, int)), default=0)
    longest = max(map(_weigh, rest), default=0)
    match name:
        case "replace":
            text = str(value)
            return max((text.count(str(each)) for each in rest), default=0) * longest
        case "join":
            sizes = [len(each) for each in arguments if hasattr(each, "__len__")]
            return functools.reduce(int.__mul__, sizes, 1) + longest
        case "indent":
            return (len(str(value).splitlines()) + 1) * max(number, longest, 4)
        case "center" | "batch" | "round":
            return number * (_COST_OF_AN_ITEM + longest) * (1000 if name == "round" else 1)
        case "format":
            widths = re.findall(r"%(?:\([^)]*\))?([-+ #0-9.*]*)", str(value))
            too_wide = any("*" in width or re.search(r"\d{4}", width) for width in widths)
            return 2**62 if too_wide else len(widths) * (longest + 1000)
        case "sum":
            return len(value) * _weigh(value) if any(isinstance(each, list | tuple) for each in rest) else 0
        case "list" | "sort" | "unique" | "split" | "map" | "select" | "reject" if isinstance(value, str):
            return len(value) * 8
    return 0


def _to_json(value: Any, indent: int | None = None) -> str:
    """Jinja's own escapes <, > and & for HTML."""
    if isinstance(value, jinja2.Undefined):
        return str(value)
    return json.dumps(value, ensure_ascii=False, indent=indent and min(int(indent), 8))
