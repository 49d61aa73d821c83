"""Parses a user's code with Python's own parser, and refuses all but a small part of Python."""

import ast
import keyword
import math
import re
import textwrap
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from mcrisk.schema.base import quotable, suggestion
from mcrisk.schema.errors import Refusal

MAX_CHARACTERS = 10_000
"""In one piece of code."""
MAX_DEPTH = 100
"""Of operations and branches inside one another, which every later pass follows by recursion."""
MAX_VARIABLES = 200
"""That a request declares."""

Text = Annotated[str, Field(min_length=1, max_length=MAX_CHARACTERS)]

_FUNCTIONS = ("min", "max", "abs", "exp", "log", "sqrt")
_ACTIONS = ("pay", "stop")
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
_STATEMENTS = "assignments, if, elif, else, pay(amount) and stop()"
_NO_LOOPS = "there are no loops; to repeat code, give its event more times"
_NO_LISTS = "there are no lists or tuples; use a variable for each number"
_ADVICE: dict[type[ast.AST], str] = {
    ast.For: _NO_LOOPS,
    ast.While: _NO_LOOPS,
    ast.List: _NO_LISTS,
    ast.Tuple: f"{_NO_LISTS}, and write a number with no comma",
    ast.Subscript: _NO_LISTS,
    ast.Return: "there is no return; use pay(amount) and stop()",
    ast.Attribute: "a name cannot have a dot in it; write exp(x), not math.exp(x)",
    ast.BitXor: "write a power as **, not ^",
    ast.BitAnd: "write 'and', not &",
    ast.BitOr: "write 'or', not |",
}
_TOO_DEEP = (
    f"is nested over {MAX_DEPTH} deep, which is the limit. Each term of a sum and each elif counts "
    "as one level; split it with a variable"
)


@dataclass(frozen=True)
class Code:
    """Code that has been parsed and checked."""

    body: list[ast.stmt]
    lines: list[str]
    margin: int
    """The indentation that all its lines had."""

    def place(self, node: ast.expr | ast.stmt) -> str:
        """Where a node starts, for a message. The parser counts bytes, and a reader characters."""
        before = self.lines[node.lineno - 1].encode()[: node.col_offset].decode(errors="ignore")
        return f"line {node.lineno}, column {self.margin + len(before) + 1}"

    def quote(self, node: ast.expr | ast.stmt) -> str:
        """A node's own text, up to the end of its first line."""
        end = node.end_col_offset if node.end_lineno == node.lineno else None
        text = self.lines[node.lineno - 1].encode()[node.col_offset : end]
        return quotable(text.decode(errors="ignore"))

    def refusal(self, node: ast.expr | ast.stmt, cause: str) -> Refusal:
        return Refusal(f"{self.place(node)}: {cause}")

    @property
    def expression(self) -> ast.expr:
        """Of code that is one expression."""
        (statement,) = self.body
        assert isinstance(statement, ast.Expr)
        return statement.value

    @property
    def nodes(self) -> list[ast.AST]:
        return [node for statement in self.body for node in ast.walk(statement)]

    @property
    def size(self) -> int:
        """How many numbers, names and operations it has."""
        return sum(isinstance(node, ast.expr | ast.stmt) for node in self.nodes)

    def calls(self, function: str) -> list[ast.Call]:
        """Every call of one function."""
        return [n for n in self.nodes if isinstance(n, ast.Call) and called(n) == function]

    @property
    def names(self) -> list[str]:
        """Each name once, in the order in which the text first has it."""
        found = sorted(
            (n.lineno, n.col_offset, n.id) for n in self.nodes if isinstance(n, ast.Name)
        )
        return list(dict.fromkeys(name for *_, name in found))

    @property
    def assigned(self) -> set[str]:
        names = (node for node in self.nodes if isinstance(node, ast.Name))
        return {name.id for name in names if isinstance(name.ctx, ast.Store)}


def called(call: ast.Call) -> str:
    """The name of the function that is called; empty if what is called is not a name."""
    return call.func.id if isinstance(call.func, ast.Name) else ""


def parse_event(text: str, variables: Collection[str]) -> Code:
    """An event's statements, which may read the `variables`, `time` and the prices."""
    code = _parse(text)
    _Checker(code, (*_FUNCTIONS, "spot", *_ACTIONS)).block(code.body, {*variables, "time"})
    return code


def parse_expression(text: str, names: Collection[str]) -> Code:
    """One expression in the given names."""
    code = _parse(text)
    for position, statement in enumerate(code.body):
        if position or not isinstance(statement, ast.Expr):
            raise code.refusal(statement, "must be one expression, with no statement")
        _Checker(code, _FUNCTIONS).expression(statement.value, set(names))
    return code


def check_names(names: Iterable[str], reserved: Collection[str] = ()) -> None:
    """Refuse a declared variable that code could not name."""
    for name in names:
        if not (name.isidentifier() and name.isascii()):
            message = "a name has only ASCII letters, digits and _, and does not start with a digit"
            raise Refusal(message, quotable(name))
        if keyword.iskeyword(name) or name in (*_FUNCTIONS, *reserved):
            raise Refusal("is a word of the language; choose another name", name)


def _parse(text: str) -> Code:
    given = re.split(r"\r\n|\r|\n", text)
    for number, line in enumerate(given, 1):
        if unreadable := re.search("[\0\f\ud800-\udfff]", line):
            place = f"line {number}, column {unreadable.start() + 1}"
            raise Refusal(f"{place}: the character U+{ord(unreadable[0]):04X} is not allowed")
    source = textwrap.dedent("\n".join(given))
    lines = source.split("\n")
    margin = next((len(a) - len(b) for a, b in zip(given, lines, strict=True) if b), 0)
    try:
        code = Code(ast.parse(source).body, lines, margin)
    except SyntaxError as error:
        place = f"line {error.lineno or 1}, column {margin + max(error.offset or 1, 1)}"
        raise Refusal(f"{place}: {quotable(error.msg)}") from None
    except (RecursionError, MemoryError):  # the parser's own limits on nesting
        raise Refusal(_TOO_DEEP) from None
    if not code.body:
        raise Refusal("has nothing but spaces and comments")
    pending: list[tuple[ast.AST, int]] = [(statement, 1) for statement in code.body]
    while pending:
        node, depth = pending.pop()
        if depth > MAX_DEPTH and isinstance(node, ast.expr | ast.stmt):
            raise code.refusal(node, _TOO_DEEP)
        pending += [(child, depth + 1) for child in ast.iter_child_nodes(node)]
    return code


class _Checker:
    """Refuses any node that is not of the language, and any name that may have no value."""

    def __init__(self, code: Code, functions: tuple[str, ...]) -> None:
        self._code, self._functions = code, functions

    def block(self, statements: list[ast.stmt], known: set[str]) -> set[str] | None:
        """Check statements, given the names that have a value before them. Returns those that
        surely have one afterwards, or None if every way through ends in `stop()`."""
        after: set[str] | None = set(known)
        for statement in statements:
            if after is None:
                raise self._code.refusal(statement, "never runs, since it comes after stop()")
            after = self._statement(statement, after)
        return after

    def _statement(self, node: ast.stmt, known: set[str]) -> set[str] | None:
        match node:
            case ast.Assign(targets, value):
                self.expression(value, known)
                return known | {self._target(target) for target in targets}
            case ast.AugAssign(target, operator, value):
                self._target(target)
                self._operator(node, operator)
                self.expression(target, known)
                self.expression(value, known)
            case ast.If(test, body, otherwise):
                self.expression(test, known)
                first, second = self.block(body, known), self.block(otherwise, known)
                return first & second if first and second else first or second
            case ast.Expr(ast.Call() as call) if called(call) in _ACTIONS:
                self._arguments(call, known)
                return None if called(call) == "stop" else known
            case ast.Expr(value):
                self.expression(value, known)
                raise self._code.refusal(node, "this value is not used; assign it, or pay() it")
            case ast.Pass():
                pass
            case _:
                raise self._not_allowed(node, node, f"the statements are {_STATEMENTS}")
        return known

    def _target(self, node: ast.expr) -> str:
        if not isinstance(node, ast.Name):
            raise self._not_allowed(node, node, "assign to one name")
        if node.id == "time" or node.id in self._functions:
            raise self._code.refusal(node, f"'{node.id}' is a word of the language; rename it")
        return node.id

    def expression(self, node: ast.expr, known: set[str]) -> None:
        parts: list[ast.expr] = []
        match node:
            case ast.Constant(int() | float() as number):
                if abs(number) > 1e308 or not math.isfinite(number):
                    raise self._code.refusal(node, "this number is too large")
            case ast.Name(name):
                if name not in known:
                    raise self._code.refusal(node, self._why_unknown(name, known))
            case ast.BinOp(left, operator, right):
                self._operator(node, operator)
                parts = [left, right]
            case ast.UnaryOp(ast.UAdd() | ast.USub() | ast.Not(), operand):
                parts = [operand]
            case ast.BoolOp(_, values):
                parts = values
            case ast.Compare(left, tests, rights) if all(type(t) in _COMPARISONS for t in tests):
                parts = [left, *rights]
            case ast.IfExp(test, body, otherwise):
                parts = [test, body, otherwise]
            case ast.Call(ast.Name(name)):
                if name not in self._functions:
                    advice = suggestion(name, self._functions)
                    raise self._code.refusal(node, f"unknown function '{quotable(name)}'; {advice}")
                if name in _ACTIONS:
                    raise self._code.refusal(node, f"{name}() has no value; give it its own line")
                self._arguments(node, known)
            case _:
                culprit = node.func if isinstance(node, ast.Call) else node
                advice = "use numbers, names, + - * / **, comparisons, and, or, not and functions"
                raise self._not_allowed(node, culprit, advice)
        for part in parts:
            self.expression(part, known)

    def _operator(self, node: ast.expr | ast.stmt, operator: ast.operator) -> None:
        if not isinstance(operator, _OPERATORS):
            raise self._not_allowed(node, operator, "the operators are + - * / and **")

    def _arguments(self, call: ast.Call, known: set[str]) -> None:
        name, count = called(call), len(call.args)
        if call.keywords:
            raise self._code.refusal(call, f"{name}() takes no named argument")
        if name == "spot":
            kinds = [type(a.value) if isinstance(a, ast.Constant) else None for a in call.args]
            if kinds not in ([], [int], [str]):
                message = "spot() takes nothing, an asset's number from 0, or its name in quotes"
                raise self._code.refusal(call, message)
            return
        for argument in call.args:
            self.expression(argument, known)
        if name in ("min", "max"):
            if count < 2:
                raise self._code.refusal(call, f"{name}() takes two arguments or more")
        elif count != (name != "stop"):
            expected = "no argument" if name == "stop" else "one argument"
            raise self._code.refusal(call, f"{name}() takes {expected}, not {count}")

    def _why_unknown(self, name: str, known: set[str]) -> str:
        if name in self._functions:
            return f"'{name}' is a function; call it, as in {name}({'' if name == 'spot' else 'x'})"
        if name in self._code.assigned:
            return (
                f"'{quotable(name)}' may have no value here. Assign it first on every branch, or "
                "declare it in variables, which also keeps it from one time to the next"
            )
        advice = suggestion(name, sorted(map(quotable, known)))
        return f"unknown name '{quotable(name)}'; {advice}"

    def _not_allowed(self, node: ast.expr | ast.stmt, culprit: ast.AST, advice: str) -> Refusal:
        advice = _ADVICE.get(type(culprit), advice)
        return self._code.refusal(node, f"'{self._code.quote(node)}' is not allowed: {advice}")
