"""Turns checked code into a scalar graph.

Every path computes both sides of a branch. A condition is a weight: 0 or 1, or between them where
it is smoothed. It multiplies each payment inside the branch, and mixes the variables after it.
"""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce

from mcrisk.graph import Node, absolute, constant, exp, log, maximum, minimum, sqrt, where
from mcrisk.graph.branching import first_fault, greater, quotient
from mcrisk.schema.errors import Location
from mcrisk.scripting.faults import Faults
from mcrisk.scripting.syntax import Code, called

Comparison = Callable[[Node, Node], Node]
"""`(a, b)` to the weight of a > b. Every other test is made of that one."""

_LARGEST_MULTIPLIED_POWER = 1024  # a whole power up to this is a few multiplications


@dataclass
class Context:
    """What a piece of code is translated with."""

    faults: Faults
    location: Location
    """The field that holds the code."""
    time: Node | float = 0.0
    """For the message of a fault."""
    spot: Callable[[ast.Call], Node] | None = None
    compare: Comparison = greater
    is_smoothed: bool = False
    """If so, a branch also runs a little beyond its condition, so nothing in it may fail."""


class Translation:
    """The graph of one piece of code. Its attributes are what a path holds after the code."""

    def __init__(
        self, code: Code, context: Context, names: Mapping[str, Node], running: Node, fault: Node
    ) -> None:
        self._code, self._context = code, context
        self.names = dict(names)
        self.running = running
        """The weight with which the path reaches the present statement."""
        self.fault = fault
        self.paid: Node | None = None
        self.restricted: list[Node] = []
        """The arguments that must not be negative."""
        self._weights: set[Node] = set()

    def run(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            match statement:
                case ast.Assign(targets, value):
                    result = self.value(value)
                    self.names |= {t.id: result for t in targets if isinstance(t, ast.Name)}
                case ast.AugAssign(ast.Name(name), operator, value):
                    before, change = self.names[name], self.value(value)
                    self.names[name] = self._arithmetic(statement, operator, before, change)
                case ast.If():
                    self._branch(statement)
                case ast.Expr(ast.Call(args=[amount])):
                    paid = _product(self.running, self.value(amount))
                    self.paid = paid if self.paid is None else self.paid + paid
                case ast.Expr():
                    self.running = constant(0.0)

    def _branch(self, node: ast.If) -> None:
        weight, before, names = self._truth(self.value(node.test)), self.running, self.names
        ends, stops = [], False
        for share, statements in ((weight, node.body), (1.0 - weight, node.orelse)):
            self.running = entered = _product(before, share)
            self.names = dict(names)
            self.run(statements)
            stops |= self.running is not entered
            ends.append((self.running, self.names))
        (first, if_true), (second, if_false) = ends
        if _is(first, 0.0) or _is(second, 0.0):  # what follows sees one side only
            self.running, self.names = ends[_is(first, 0.0)]
            self.names = if_true | if_false | self.names
            return
        self.running = first + second if stops else before
        if stops and self._context.is_smoothed:  # only what goes on is mixed
            weight = first / self.running
        self.names = if_true | if_false
        for name in if_true:
            if name in if_false:
                self.names[name] = self._mix(weight, if_true[name], if_false[name])

    def _mix(self, weight: Node, if_true: Node, if_false: Node) -> Node:
        if if_true is if_false or not weight.varies:
            return if_false if _is(weight, 0.0) else if_true
        if self._context.is_smoothed:
            return weight * if_true + (1.0 - weight) * if_false
        return where(weight, if_true, if_false)

    def value(self, node: ast.expr, share: Node | None = None) -> Node:
        """An expression's value. With `share`, only that share of the path evaluates it."""
        if share is not None:
            before, self.running = self.running, _product(self.running, share)
            result, self.running = self.value(node), before
            return result
        match node:
            case ast.Constant(int() | float() as number):
                return constant(float(number))
            case ast.Name(name):
                return self.names[name]
            case ast.BinOp(left, operator, right):
                return self._arithmetic(node, operator, self.value(left), self.value(right))
            case ast.UnaryOp(ast.Not(), operand):
                return self._weight(1.0 - self._truth(self.value(operand)))
            case ast.UnaryOp(sign, operand):
                return -self.value(operand) if isinstance(sign, ast.USub) else self.value(operand)
            case ast.IfExp(test, body, otherwise):
                weight = self._truth(self.value(test))
                if_true, if_false = self.value(body, weight), self.value(otherwise, 1.0 - weight)
                return self._mix(weight, if_true, if_false)
            case ast.BoolOp():
                return self._logic(node)
            case ast.Compare():
                return self._chain(node)
        assert isinstance(node, ast.Call)
        return self._call(node)

    def _logic(self, node: ast.BoolOp) -> Node:
        """As in Python, the result is the operand that decides it, and later ones do not run."""
        is_and, result = isinstance(node.op, ast.And), self.value(node.values[0])
        for operand in node.values[1:]:
            truth = self._truth(result)
            undecided = truth if is_and else 1.0 - truth
            following = self.value(operand, undecided)
            if result in self._weights and following in self._weights:
                both = _product(undecided, following)
                result = self._weight(both if is_and else result + both)
            else:
                result = self._mix(undecided, following, constant(0.0) if is_and else result)
        return result

    def _chain(self, node: ast.Compare) -> Node:
        """Comparisons in a row, as in 95 < x < 130."""
        left, result = self.value(node.left), constant(1.0)
        for test, operand in zip(node.ops, node.comparators, strict=True):
            right = self.value(operand, result)
            result, left = _product(result, self._test(test, left, right)), right
        return self._weight(result)

    def _test(self, test: ast.cmpop, a: Node, b: Node) -> Node:
        if isinstance(test, ast.Gt | ast.LtE):
            strict = self._context.compare(a, b)
        elif isinstance(test, ast.Lt | ast.GtE):
            strict = self._context.compare(b, a)
        else:
            strict = self._context.compare(a, b) + self._context.compare(b, a)
        return strict if isinstance(test, ast.Gt | ast.Lt | ast.NotEq) else 1.0 - strict

    def _truth(self, value: Node) -> Node:
        if value in self._weights:
            return value
        return self._test(ast.NotEq(), value, constant(0.0))

    def _weight(self, value: Node) -> Node:
        self._weights.add(value)
        return value

    def _arithmetic(
        self, node: ast.expr | ast.stmt, operator: ast.operator, a: Node, b: Node
    ) -> Node:
        match operator:
            case ast.Add():
                return a + b
            case ast.Sub():
                return a - b
            case ast.Mult():
                return a * b
            case ast.Div() if not b.varies and abs(b.value) > 1e-300:
                return a * (1.0 / b)
            case ast.Div():
                return self._checked(node, quotient(a, b), "a division by zero")
        if not b.varies and abs(b.value) <= _LARGEST_MULTIPLIED_POWER and b.value % 1 == 0:
            result = _whole_power(a, abs(int(b.value)))
            if b.value >= 0:
                return result
            return self._checked(node, quotient(1.0, result), "a negative power of zero")
        cause = "a power of a negative number, a negative power of zero, or too large"
        return self._checked(node, exp(b * log(self._not_negative(a))), cause)

    def _call(self, node: ast.Call) -> Node:
        name = called(node)
        if name == "spot":
            assert self._context.spot is not None
            return self._context.spot(node)
        x, *others = [self.value(argument) for argument in node.args]
        if name in ("min", "max"):
            return reduce(minimum if name == "min" else maximum, others, x)
        if name == "abs":
            return absolute(x)
        if name == "exp":
            return self._checked(node, exp(x), "too large for double precision")
        if name == "sqrt":
            root = sqrt(self._not_negative(x))
            return self._checked(node, root, "the square root of a negative number")
        result = log(self._not_negative(x))
        return self._checked(node, result, "the log of a number that is not positive")

    def _not_negative(self, x: Node) -> Node:
        self.restricted.append(x)
        return absolute(x) if self._context.is_smoothed else x

    def _checked(self, node: ast.expr | ast.stmt, result: Node, cause: str) -> Node:
        context = self._context
        if not context.is_smoothed and (result.varies or not abs(result.value) < float("inf")):
            message = f"{self._code.place(node)}: '{self._code.quote(node)}' is {cause}"
            code = context.faults.add(context.location, message, context.time)
            self.fault = first_fault(self.fault, self.running, result, code)
        return result


def _is(node: Node, number: float) -> bool:
    return not node.varies and bool(node.value == number)


def _product(weight: Node, value: Node) -> Node:
    """A weight times a value, with no operation where either is known to be 0 or 1."""
    if _is(weight, 0.0) or _is(value, 1.0):
        return weight
    return value if _is(weight, 1.0) or _is(value, 0.0) else weight * value


def _whole_power(x: Node, exponent: int) -> Node:
    """By repeated squaring."""
    if exponent < 2:
        return x if exponent else constant(1.0)
    half = _whole_power(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half
