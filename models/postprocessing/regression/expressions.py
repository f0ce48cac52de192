"""The expressions within a formula, such as `log(sd)`.

A formula may come from a saved file, so nothing is handed to `eval`. An expression is parsed,
checked against a short list of syntax and functions, and then worked out node by node.
"""

import ast
import dataclasses
import difflib
import math
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from scorefit.runtime.precision import onto

from .functions import MARKERS, STATEFUL, STATELESS, numbers

_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""`[^`]+`|"[^"\\]*"|'[^'\\]*'|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|{_NAME}"""
    r"|\*\*|//|[<>=!]=|\S"
)
_LARGEST_POWER = 100

_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Any] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_NODES = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword, ast.List, ast.Constant)


class _Pi(float):
    def __repr__(self) -> str:
        return "pi"


@dataclasses.dataclass(frozen=True)
class Expression:
    """A checked expression.

    Attributes:
        label: Its text, with standard spacing.
        tree: What to work out, without the marker.
        columns: The columns that it reads.
        marker: `"C"`, `"factor"`, `"offset"` or `"re"` if that encloses it.
        reference: The level that `C` or `factor` was told to compare the others with.
    """

    label: str
    tree: ast.expr
    columns: tuple[str, ...]
    marker: str | None = None
    reference: Any = None


def tokenize(text: str) -> list[str]:
    """Split a formula. As in R, a dot is part of a name, so there is no way to an attribute."""
    return _TOKEN.findall(text)


def is_name(token: str) -> bool:
    """Whether a token names a column or a function."""
    return bool(re.fullmatch(f"{_NAME}|`[^`]+`", token))


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about a name that is not among the known ones."""
    by_case = {other.lower(): other for other in known}
    close = difflib.get_close_matches(name.lower(), by_case, 1)
    return f"; did you mean {by_case[close[0]]!r}?" if close else ""


def parse_expression(tokens: Sequence[str]) -> Expression:
    """Check an expression. Nothing in it is worked out."""
    text, names = " ".join(tokens)[:200], {}
    source: list[str] = []
    for token, following in zip(tokens, [*tokens[1:], ""], strict=True):
        if is_name(token) and following != "=" and token not in ("True", "False"):
            source.append(f"n{len(source)}")
            names[source[-1]] = token
        else:
            source.append("**" if token == "^" else token)
    try:
        tree = ast.parse(" ".join(source), mode="eval").body
    except (SyntaxError, ValueError, MemoryError):
        raise ValueError(f"cannot read {text!r} in the formula") from None
    columns: list[str] = []
    marked = isinstance(tree, ast.Call) and names.get(getattr(tree.func, "id", "")) in MARKERS
    tree = _checked(tree, names, columns, text, marked)
    whole = Expression(ast.unparse(tree), tree, tuple(dict.fromkeys(columns)))
    return _without_marker(whole, tree) if marked else whole


def _checked(node: Any, names: dict, columns: list[str], text: str, marked: bool = False) -> Any:
    """The node with its real names put back, if all of it is allowed."""
    if isinstance(node, ast.Name) and node.id in names:
        if names[node.id] in ("pi", "np.pi"):
            return ast.Constant(_Pi(math.pi))
        columns.append(names[node.id].strip("`"))
        return ast.Name(columns[-1])
    if type(node) in _ARITHMETIC or type(node) in _COMPARISONS or isinstance(node, ast.Load):
        return node
    if not isinstance(node, _NODES) or not _is_plain(node):
        raise ValueError(
            f"{text!r} is not allowed in a formula, which may hold only columns, constants, "
            "arithmetic, single comparisons, modest powers and the listed functions"
        )
    for field, value in ast.iter_fields(node):
        if field == "func":
            value.id, known = names.get(value.id, value.id), [*STATELESS, *STATEFUL, *MARKERS]
            if value.id not in known:
                hint = suggestion(value.id, known)
                raise ValueError(f"a formula may not call {value.id!r}{hint}")
            if value.id in MARKERS and not marked:
                raise ValueError(f"{value.id}(...) must be a term of its own, unlike in {text!r}")
        elif isinstance(value, list):
            setattr(node, field, [_checked(item, names, columns, text) for item in value])
        elif isinstance(value, ast.AST):
            setattr(node, field, _checked(value, names, columns, text))
    return node


def _is_plain(node: ast.AST) -> bool:
    match node:
        case ast.Call(func=function):
            return isinstance(function, ast.Name)
        case ast.keyword(arg=name):
            return name is not None
        case ast.Compare(ops=comparisons):
            return len(comparisons) == 1
        case ast.Constant(value=value):
            return isinstance(value, str) or (isinstance(value, int | float) and value < 1e308)
        case ast.BinOp(op=ast.Pow(), right=exponent):
            if isinstance(exponent, ast.Constant) and isinstance(exponent.value, int | float):
                return exponent.value <= _LARGEST_POWER
            return not any(isinstance(inner, ast.Pow) for inner in ast.walk(exponent))
    return True


def _without_marker(whole: Expression, call: Any) -> Expression:
    marker, reference = call.func.id, None
    is_factor = marker in ("C", "factor")
    match call.keywords:
        case [ast.keyword(arg="reference", value=ast.Constant(value=level))] if is_factor:
            reference = level
    if len(call.args) != 1 or (call.keywords and reference is None):
        more = ", and optionally reference=LEVEL" * is_factor
        raise ValueError(f"{marker} takes one argument{more}, unlike in {whole.label}")
    return dataclasses.replace(whole, tree=call.args[0], marker=marker, reference=reference)


def evaluate(node: Any, data: Mapping[str, np.ndarray], learnt: dict[str, Any]) -> Any:
    """Work out a checked tree. What its functions learn, such as knots, is kept in `learnt`."""

    def value_of(inner: Any) -> Any:
        return evaluate(inner, data, learnt)

    def memory(compute: Any) -> np.ndarray:
        if (key := ast.unparse(node)) not in learnt:
            learnt[key] = tuple(map(float, compute()))
        return np.array(learnt[key], float)

    match node:
        case ast.Name(id=name):
            return data[name]
        case ast.Constant(value=value):
            return value
        case ast.List(elts=items):
            return np.array([float(numbers(value_of(item))) for item in items])
        case ast.UnaryOp(op=op, operand=operand):
            return _ARITHMETIC[type(op)](numbers(value_of(operand)))
        case ast.BinOp(left=left, op=op, right=right):
            return _ARITHMETIC[type(op)](numbers(value_of(left)), numbers(value_of(right)))
        case ast.Compare(left=left, ops=[comparison], comparators=[right]):
            return _compare(_COMPARISONS[type(comparison)], value_of(left), value_of(right))
    name, arguments = node.func.id, [value_of(argument) for argument in node.args]
    options = {keyword.arg: value_of(keyword.value) for keyword in node.keywords}
    try:
        if name in STATEFUL:
            return STATEFUL[name](memory, *arguments, **options)
        return STATELESS[name](*arguments, **options)
    except TypeError as error:
        raise ValueError(re.sub(r"^\S+\(\)", name, str(error))) from None


def _compare(comparison: Any, *sides: Any) -> np.ndarray:
    kinds = {"O" if isinstance(side, str) else np.asarray(side).dtype.kind for side in sides}
    if "M" in kinds and kinds <= {"M", "O"}:
        return comparison(*(np.asarray(side, "datetime64[us]") for side in sides))
    if kinds == {"O"}:
        return comparison(*sides)
    left, right = map(numbers, sides)
    if np.ndim(left) != np.ndim(right):  # One of them is a threshold.
        left, right = (onto(left, right), right) if np.ndim(left) else (left, onto(right, left))
    return comparison(left, right)
