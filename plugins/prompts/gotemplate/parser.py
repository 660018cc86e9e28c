"""From tokens straight to the functions that run them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from . import expressions, statements
from .errors import Position, TemplateSyntaxError
from .lexer import Token, tokens_of
from .runtime import Definition, Expression, Statement, Template
from .statements import Effects

MAX_NESTING = 50
MAX_SOURCE = 2**20

_KEYWORDS = frozenset(
    ("if", "else", "end", "range", "with", "define", "template", "block", "break", "continue")
)
_NOTHING = statements.sequence((), 0)


def parse(source: str) -> Template:
    """Raises `TemplateSyntaxError`."""
    if len(source) > MAX_SOURCE:
        raise TemplateSyntaxError(f"a template may have {MAX_SOURCE:,} characters at most")
    return _Parser(source).template()


class _Operand(NamedTuple):
    expression: Expression
    kind: str
    name: str = ""  # of a function, which takes what follows it as arguments


class _Scope:
    """The variables of one definition. Each declaration gets a slot of its own, and `$` has the first."""

    def __init__(self) -> None:
        self.visible = [("$", 0)]
        self.slots = 1
        self.blocks: list[Effects] = []
        self.loops: list[int] = []  # how many blocks are open where each loop's body begins
        self.is_blank = True

    def new_slot(self) -> int:
        self.slots += 1
        return self.slots - 1


class _Parser:
    def __init__(self, source: str) -> None:
        self._source = source
        self._tokens = [Token("eof", None, len(source))] * 4 + list(tokens_of(source))[::-1]
        self._scope = _Scope()
        self._nesting = 0
        self._closer = ""
        self._invoked: set[str] = set()
        self._definitions: dict[str, Definition] = {}
        self._tools: dict[str, Position] = {}

    def template(self) -> Template:
        return Template(self._definition("eof"), self._definitions, self._tools, self._invoked)

    def _definition(self, closer: str) -> Definition:
        outer, self._scope = self._scope, _Scope()
        body = self._body_until(closer)
        if closer == "end":
            self._expect("close")
        scope, self._scope = self._scope, outer
        return Definition(body, scope.slots, scope.is_blank)

    def _body_until(self, *closers: str) -> Statement:
        """Stops after the keyword that closes it, which stays in `self._closer`."""
        found: list[Statement] = []
        size, visible = 0, len(self._scope.visible)
        while True:
            token = self._tokens.pop()
            if token.kind == "text":
                found.append(statements.text(token.value))
                size += len(token.value)
                self._scope.is_blank &= token.value.isspace()
                continue
            word = "eof" if token.kind == "eof" else self._peek().value if self._peek().kind == "word" else ""
            if word in ("eof", "else", "end"):
                if word not in closers:
                    raise self._fault(
                        "an {{end}} is missing" if word == "eof" else f"unexpected {{{{{word}}}}}", token
                    )
                self._tokens.pop()
                del self._scope.visible[visible:]
                self._closer = word
                return statements.sequence(found, size)
            self._scope.is_blank = False
            if statement := self._statement(word):
                found.append(statement)

    def _statement(self, word: str) -> Statement | None:
        if word not in _KEYWORDS:
            expression, targets = self._pipeline("close")
            return statements.action(expression, prints=not targets)
        token = self._tokens.pop()
        if word in ("break", "continue"):
            return self._jump(token)
        with self._nested(token):
            return self._control(token) if word in ("if", "with", "range") else self._named(token)

    def _jump(self, token: Token) -> Statement:
        if not self._scope.loops:
            raise self._fault(f"{{{{{token.value}}}}} is outside any {{{{range}}}}", token)
        for effects in self._scope.blocks[self._scope.loops[-1] :]:
            effects.may_jump = True
        self._expect("close")
        return statements.jump(statements.BREAK if token.value == "break" else statements.CONTINUE)

    def _control(self, token: Token) -> Statement:
        scope, is_loop, effects = self._scope, token.value == "range", Effects()
        visible = len(scope.visible)
        scope.blocks.append(effects)
        source, targets = self._pipeline("close", most_targets=2 if is_loop else 1)
        scope.loops += [len(scope.blocks)] * is_loop
        body, otherwise = self._body_until("else", "end"), _NOTHING
        del scope.loops[len(scope.loops) - is_loop :]
        if self._closer == "else" and not is_loop and self._peek()[:2] == ("word", token.value):
            otherwise = (
                self._control(self._tokens.pop())
                if len(scope.blocks) < 4 * MAX_NESTING
                else self._too_deep(token)
            )
        else:
            self._expect("close")
            if self._closer == "else":
                otherwise = self._body_until("end")
                self._expect("close")
        scope.blocks.pop()
        del scope.visible[visible:]
        if is_loop:
            return statements.loop(source, targets, body, otherwise, effects, self._position(token))
        return statements.condition(source, body, otherwise, effects, moves_dot=token.value == "with")

    def _named(self, keyword: Token) -> Statement | None:
        name = self._tokens.pop()
        if name.kind != "constant" or not isinstance(name.value, str):
            raise self._fault(f"{keyword.value} needs a name in quotes", name)
        if keyword.value == "define" and self._nesting > 1:
            raise self._fault("define belongs at the top level", keyword)
        if keyword.value == "define" or (keyword.value == "template" and self._peek().kind == "close"):
            self._expect("close")
            argument = expressions.pipeline([expressions.constant(None)], 0, ())
        else:
            argument = self._pipeline("close")[0]
        self._invoked.add(name.value)
        if keyword.value != "template":
            definition, earlier = self._definition("end"), self._definitions.get(name.value)
            if earlier is None or earlier.is_blank:
                self._definitions[name.value] = definition
            elif not definition.is_blank:
                raise self._fault(f'the template "{name.value}" is defined twice', name)
        return (
            None
            if keyword.value == "define"
            else statements.invocation(name.value, argument, self._position(name))
        )

    def _pipeline(self, closer: str, most_targets: int = 1) -> tuple[Expression, list[int]]:
        names, declares = self._targets(most_targets)
        carrier = self._scope.new_slot()
        stages: list[Expression] = []
        while self._peek().kind != closer:
            stages.append(self._command(expressions.variable(carrier) if stages else None))
            if self._peek().kind != closer:
                self._expect("|")
        if not stages:
            raise self._fault("a value is missing here", self._peek())
        self._tokens.pop()
        targets = [self._scope.new_slot() if declares else self._slot_of(name) for name in names]
        if declares:
            self._scope.visible += zip((name.value for name in names), targets, strict=True)
        else:
            for effects in self._scope.blocks:
                effects.assigns.update(targets)
        return expressions.pipeline(stages, carrier, targets), targets

    def _targets(self, most: int) -> tuple[list[Token], bool]:
        names: list[Token] = []
        while self._peek().kind == "variable" and self._peek(1).kind in (",", "=", ":="):
            names.append(self._tokens.pop())
            if (mark := self._tokens.pop()).kind != ",":
                return names, mark.kind == ":="
            if len(names) >= most:
                raise self._fault("too many variables are declared here", mark)
        if names:
            raise self._fault("expected a variable and :=", self._peek())
        return [], False

    def _command(self, piped: Expression | None) -> Expression:
        start = self._peek()
        first = self._operand()
        arguments = []
        while self._peek().kind not in ("|", ")", "close"):
            if not self._peek().spaced:
                raise self._fault("a space is missing here", self._peek())
            arguments.append(self._operand().expression)
        arguments += [piped] if piped else []
        position = self._position(start)
        if first.name:
            return expressions.call(first.name, arguments, position)
        if piped and first.kind in ("constant", "dot", "nil"):
            raise self._fault("only a function can follow |", start)
        if arguments or first.kind == "nil":
            return expressions.failing(
                "only a function takes arguments" if arguments else "nil is no command", position
            )
        return first.expression

    def _operand(self) -> _Operand:
        start = self._peek()
        operand = _Operand(expressions.dot_itself, "field") if start.kind == "field" else self._term()
        chain = [self._tokens.pop()] if start.kind == "field" else []
        while self._peek().kind == "field" and not self._peek().spaced:
            chain.append(self._tokens.pop())
        if not chain:
            return operand
        if operand.kind in ("constant", "dot", "nil"):
            raise self._fault("this has no fields", chain[0])
        written = {"field": "", "(": "(...)"}.get(start.kind, start.value) + "".join(
            each.value for each in chain
        )
        names = [each.value[1:] for each in chain]
        return _Operand(
            expressions.fields(operand.expression, names, written, self._position(start)), "field"
        )

    def _term(self) -> _Operand:
        token = self._tokens.pop()
        if token.kind == "constant":
            return _Operand(expressions.constant(token.value), "constant")
        if token.kind == "dot":
            return _Operand(expressions.dot_itself, "dot")
        if token.kind == "variable":
            return _Operand(expressions.variable(self._slot_of(token)), "variable")
        if token.kind == "(":
            with self._nested(token):
                return _Operand(self._pipeline(")")[0], "pipeline")
        if token.kind != "word" or token.value in _KEYWORDS:
            raise self._fault(f"unexpected {token.value or '}}'}", token)
        if token.value == "nil":
            return _Operand(expressions.constant(None), "nil")
        if token.value not in expressions.FUNCTION_NAMES:
            self._tools.setdefault(token.value, self._position(token))
        return _Operand(expressions.call(token.value, (), self._position(token)), "function", token.value)

    def _slot_of(self, token: Token) -> int:
        for name, slot in reversed(self._scope.visible):
            if name == token.value:
                return slot
        raise self._fault(f"the variable {token.value} is not declared", token)

    @contextmanager
    def _nested(self, token: Token) -> Iterator[None]:
        self._nesting += 1
        if self._nesting > MAX_NESTING:
            self._too_deep(token)
        yield
        self._nesting -= 1

    def _too_deep(self, token: Token) -> Statement:
        raise self._fault("blocks or brackets are nested too deeply", token)

    def _peek(self, ahead: int = 0) -> Token:
        return self._tokens[-1 - ahead]

    def _expect(self, kind: str) -> None:
        if (token := self._tokens.pop()).kind != kind:
            raise self._fault(f"expected {'}}' if kind == 'close' else kind} here", token)

    def _position(self, token: Token) -> Position:
        return Position(self._source, token.offset)

    def _fault(self, reason: str, token: Token) -> TemplateSyntaxError:
        return TemplateSyntaxError(reason, self._position(token))
