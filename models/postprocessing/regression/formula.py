"""Read a formula such as `sqrt(rain) ~ mean * season | log(sd)`.

formulaic expands the terms and decides how factors are coded. It would run any Python that it was
given, so it sees only placeholders for expressions that have been checked.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from .expressions import Expression, is_name, parse_expression, tokenize

_LONGEST = 20_000
_MOST_TERMS = 10_000
_HIGHEST_ORDER = 6
_OPERATORS = ("+", "-", "*", "/", ":", "**", "^", "(", ")")


@dataclasses.dataclass(frozen=True)
class Part:
    """The terms for one parameter, as indices of variables. The intercept is the empty term."""

    terms: tuple[tuple[int, ...], ...] = ((),)
    offsets: tuple[int, ...] = ()


@dataclasses.dataclass(frozen=True)
class Formula:
    """A checked formula: its left side, and the variables and parts of its right side."""

    response: Expression | None
    variables: tuple[Expression, ...]
    parts: tuple[Part, ...]

    @property
    def used(self) -> list[int]:
        """The variables that are left in some term or offset."""
        found = (i for part in self.parts for term in (*part.terms, part.offsets) for i in term)
        return sorted(set(found))


@functools.lru_cache(maxsize=128)
def parse(text: str, others: tuple[str, ...] | None = None) -> Formula:
    """Check a formula and expand its terms. A dot stands for `others`, once those are known."""
    if len(text) > _LONGEST:
        raise ValueError(f"a formula may have at most {_LONGEST:,} characters")
    sides = _split(tokenize(text), "~")
    if len(sides) != 2:
        raise ValueError(f"a formula needs one ~, as in 'y ~ mean | log(sd)', but got {text!r}")
    variables: dict[str, Expression] = {}
    try:
        response = parse_expression(sides[0]) if sides[0] else None
        parts = [_part(tokens, variables, others) for tokens in _split(sides[1], "|")]
    except RecursionError:
        raise ValueError("the formula is too long, or nested too deeply") from None
    if response is not None and (response.marker or not response.columns):
        raise ValueError(f"the left side must be a column of numbers, but is {response.label}")
    return Formula(response, tuple(variables.values()), tuple(parts))


def _split(tokens: Sequence[str], separator: str) -> list[list[str]]:
    pieces: list[list[str]] = [[]]
    depth = 0
    for token in tokens:
        depth += (token == "(") - (token == ")")
        if depth < 0:
            break
        if token == separator and depth == 0:
            pieces.append([])
        else:
            pieces[-1].append(token)
    if depth:
        raise ValueError("the brackets of the formula do not match")
    return pieces


def has_dot(text: str) -> bool:
    """Whether a formula speaks of all other columns."""
    return "." in tokenize(text)


def _placeholder(tokens: list[str], variables: dict[str, Expression]) -> str:
    variable = parse_expression(tokens)
    variables.setdefault(variable.label, variable)
    return f"v{list(variables).index(variable.label)}"


def _sum(terms: list[str]) -> str:
    """In balanced brackets, as a long chain of additions would be too deep to expand."""
    half = len(terms) // 2
    return f"( {_sum(terms[:half])} + {_sum(terms[half:])} )" if half else terms[0]


def _with_placeholders(
    tokens: list[str], variables: dict[str, Expression], others: tuple[str, ...] | None
) -> Iterator[str]:
    at, previous = 0, "("
    while at < len(tokens):
        token, end = tokens[at], at + 1
        if previous in ("**", "^"):
            if token not in map(str, range(1, _HIGHEST_ORDER + 1)):
                raise ValueError(
                    f"the power of a sum of terms must be from 1 to {_HIGHEST_ORDER}; for the "
                    "power of a column, write I(x**2)"
                )
        elif is_name(token):
            depth = int(tokens[end : end + 1] == ["("])
            end += depth
            while depth:
                depth += (tokens[end] == "(") - (tokens[end] == ")")
                end += 1
            token = _placeholder(tokens[at:end], variables)
        elif token == ".":
            if others == ():
                raise ValueError("the dot stands for all other columns, but the table has none")
            names = [f"`{name}`" for name in others] if others else ["pi"]
            token = _sum([_placeholder([name], variables) for name in names])
        elif token not in (*_OPERATORS, "0", "1"):
            raise ValueError(
                f"{token!r} is not allowed among the terms of a formula; put arithmetic within "
                "I(...), and an unusual column name within backticks"
            )
        if previous not in _OPERATORS[:-1] and (token == "(" or token not in _OPERATORS):
            raise ValueError(f"the formula lacks an operator, such as +, before {tokens[at]!r}")
        yield token
        at, previous = end, token


def _work(node: Any) -> int:
    """A bound on the products that expanding a parsed part takes, which can grow exponentially."""
    if not hasattr(node, "operator"):
        return 1
    sizes, symbol = [_work(argument) for argument in node.args], node.operator.symbol
    if symbol in ("**", "^"):
        size = sizes[0] ** int(node.args[1].token)
    else:
        size = math.prod(sizes) * (symbol in ("*", ":")) + sum(sizes) * (symbol != ":")
    if size > _MOST_TERMS:
        raise OverflowError
    return size


def _indices(factors: Any) -> tuple[int, ...]:
    return tuple(int(factor.expr[1:]) for factor in factors if factor.expr.startswith("v"))


def _part(
    tokens: list[str], variables: dict[str, Expression], others: tuple[str, ...] | None
) -> Part:
    import formulaic
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    if not tokens:
        raise ValueError("a part of the formula is empty; write 1 for a constant")
    source = " ".join(_with_placeholders(tokens, variables, others))
    text = " ".join(tokens)[:200]
    try:
        _work(DefaultFormulaParser().get_ast(source))
        expanded: Any = formulaic.Formula(source)
        terms = list(dict.fromkeys(_indices(term.factors) for term in expanded))
    except OverflowError:
        raise ValueError(f"{text!r} expands to too many terms") from None
    except (FormulaicError, AttributeError, TypeError, StopIteration):
        raise ValueError(f"cannot read the terms {text!r} of the formula") from None
    if any(len(term) > _HIGHEST_ORDER for term in terms):
        raise ValueError(f"an interaction may join at most {_HIGHEST_ORDER} variables")
    random = {i for i, variable in enumerate(variables.values()) if variable.marker == "re"}
    if any(len(random & set(term)) > 1 for term in terms):
        raise ValueError("a term may have only one re(...); join the two ids in one column")
    marked = {i for i, variable in enumerate(variables.values()) if variable.marker == "offset"}
    offsets = [term for term in terms if marked & set(term)]
    if any(len(term) > 1 for term in offsets):
        raise ValueError("an offset cannot be part of an interaction")
    for index in marked:
        # Subtracting a term removes it, which for an offset is never what was meant.
        if f"v{index}" in source.split() and (index,) not in offsets:
            raise ValueError("an offset cannot be subtracted; write + offset(-x)")
    return Part(tuple(t for t in terms if t not in offsets), tuple(term[0] for term in offsets))


@functools.lru_cache(maxsize=128)
def coding(part: Part, factors: frozenset[int]) -> list[list[tuple[int, bool]]]:
    """The products that span a part with no redundancy, given which variables are factors.

    Each lists its variables, and says of each whether its first level is left out.
    """
    import formulaic
    import pandas as pd

    if not part.terms:
        return []
    terms = [":".join(f"v{i}" for i in term) or "1" for term in part.terms]
    table = pd.DataFrame(
        {
            f"v{i}": pd.Categorical(["a", "b"]) if i in factors else [1.0, 2.0]
            for term in part.terms
            for i in term
        },
        index=range(2),
    )
    matrix: Any = formulaic.Formula(" + ".join(["0", *terms])).get_model_matrix(table)
    return [
        [(_indices([scoped.factor.factor])[0], scoped.reduced) for scoped in product.factors]
        for term in matrix.model_spec.structure
        for product in term.scoped_terms
    ]
