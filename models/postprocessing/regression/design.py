"""Turn a table into the columns that a formula describes, in the same way every time."""

import ast
import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from scorefit.fitting.saving.codec import Storable
from scorefit.fitting.saving.inspection import require

from .expressions import Expression
from .formula import Formula, Part, coding
from .functions import Basis, numbers
from .smooths import FREE
from .table import check_columns, check_finite, column, values_of

_MOST_COLUMNS = 5000
_MOST_RANDOM_TERMS = 50


@dataclasses.dataclass(frozen=True)
class RegressionDesign(Storable):
    """What a formula learnt from its training table, as plain data.

    Attributes:
        levels: For each variable that is a factor, its levels; for the others, None.
        learnt: The knots, centres or like numbers of each call that has some.
        names: For each parameter, the names of its columns.
        products: For each of those columns, what is multiplied to make it: pairs of a variable
            and one of that variable's levels or columns. The intercept has none.
        blocks: For each of those columns: a label that those with one penalty of smoothness
            share, `FREE` if no penalty may touch it, or else "".
        random: For each random term: its part, its factor, its name and what it multiplies.
    """

    levels: tuple[tuple[str, ...] | None, ...]
    learnt: tuple[tuple[str, tuple[float, ...]], ...]
    names: tuple[tuple[str, ...], ...]
    products: tuple[tuple[tuple[tuple[int, int], ...], ...], ...]
    blocks: tuple[tuple[str, ...], ...] = ()
    random: tuple[tuple[int, int, str, tuple[tuple[int, int], ...]], ...] = ()

    @property
    def is_smooth(self) -> bool:
        """Whether it has a smooth or a random term."""
        return bool(self.random) or any(set(part) - {"", FREE} for part in self.blocks)

    def _check(self) -> None:
        require([*map(len, self.names)] == [*map(len, self.products)], "design is not valid")
        sizes = [*map(len, self.blocks)]
        require(not sizes or sizes == [*map(len, self.names)], "design is not valid")
        pairs = {pair for part in self.products for product in part for pair in product}
        for part, factor, _, product in self.random:
            known = 0 <= part < len(self.names) and 0 <= factor < len(self.levels)
            require(known and self.levels[factor], "design is not valid")
            pairs |= set(product)
        for variable, place in pairs:
            require(0 <= variable < len(self.levels) and place >= 0, "design is not valid")
            levels = self.levels[variable]
            known = place < len(levels) if levels else not place or (variable, place - 1) in pairs
            require(known, "design is not valid")


def columns_of(formula: Formula) -> list[str]:
    """The table's columns that the right side reads."""
    return list(dict.fromkeys(name for i in formula.used for name in formula.variables[i].columns))


def _level(value: Any) -> str:
    """A level as text, so that it is the same whether a table holds 1, 1.0 or "1"."""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)


def _levels(variable: Expression, table: Any, values: Any) -> tuple[str, ...] | None:
    if isinstance(values, Basis):
        return None
    plain = isinstance(variable.tree, ast.Name)
    order = getattr(column(table, variable.columns[0]).dtype, "categories", None) if plain else None
    if variable.marker == "offset" or not len(values):
        return None
    if not variable.marker and order is None and values.dtype.kind != "O":
        return None
    levels = [_level(value) for value in np.unique(values)]
    if not variable.marker and order is None and len(levels) == len(values) > 20:
        raise ValueError(
            f"{variable.label} holds text, such as {levels[-1]!r}, that differs in every row, so "
            "it is of no use as a factor; convert it to numbers, or put dates in harmonics(...)"
        )
    if order is not None:
        rank = {_level(value): i for i, value in enumerate(order)}
        levels.sort(key=lambda level: rank.get(level, len(rank)))
    if variable.reference is not None:
        if (first := _level(variable.reference)) not in levels:
            raise ValueError(f"the reference of {variable.label} is none of {_listed(levels)}")
        levels.sort(key=lambda level: level != first)
    return tuple(levels)


def _listed(levels: Sequence[str]) -> str:
    return ", ".join(map(repr, levels[:12])) + (", ..." if len(levels) > 12 else "")


def learn(formula: Formula, parts: Sequence[Part], table: Any) -> RegressionDesign:
    """Settle the levels, knots and columns of each part."""
    check_columns(table, columns_of(formula))
    learnt: dict[str, Any] = {}
    levels: list[Any] = [None] * len(formula.variables)
    pieces: dict[int, Sequence[str] | None] = {}
    penalties: dict[int, list[str]] = {}
    groups: set[int] = set()
    for index in formula.used:
        values = values_of(formula.variables[index], table, learnt)[1]
        levels[index] = _levels(formula.variables[index], table, values)
        pieces[index] = values.names if isinstance(values, Basis) else levels[index]
        if isinstance(values, Basis) and values.blocks:
            penalties[index] = values.blocks
        if formula.variables[index].marker == "re":
            pieces[index] = None
            groups.add(index)

    def choices(index: int, reduced: bool) -> list[tuple[str, tuple[int, int]]]:
        label, names = formula.variables[index].label, pieces[index]
        if names is None:
            return [(label, (index, 0))]
        named = [(f"{label}[{'T.' * reduced}{name}]", (index, i)) for i, name in enumerate(names)]
        return named[reduced:]

    def expand(part: Part) -> Iterator[tuple[str, tuple[tuple[int, int], ...]]]:
        total = 0
        for product in coding(part, frozenset(i for i in pieces if levels[i] is not None) - groups):
            options = [choices(*item) for item in product]
            if (total := total + math.prod(map(len, options))) > _MOST_COLUMNS:
                raise ValueError(f"a part of the formula makes more than {_MOST_COLUMNS:,} columns")
            # As in R, the first variable changes fastest.
            for chosen in itertools.product(*options[::-1]):
                name = ":".join(name for name, _ in chosen[::-1]) or "Intercept"
                yield name, tuple(pair for _, pair in chosen[::-1])

    def block(product: tuple[tuple[int, int], ...]) -> str:
        kinds = [penalties[index][i] for index, i in product if index in penalties]
        if set(kinds) - {FREE}:
            return " ".join([*(str(index) for index, _ in product), *kinds])
        return FREE if kinds or not product else ""

    found = [list(expand(part)) for part in parts]
    random = tuple(
        (at, factor, name, tuple(pair for pair in product if pair[0] != factor))
        for at, part in enumerate(found)
        for name, product in part
        for factor in groups & set(dict(product))
    )
    if len(random) > _MOST_RANDOM_TERMS:
        raise ValueError(f"the formula makes more than {_MOST_RANDOM_TERMS} random terms")
    found = [[each for each in part if not groups & set(dict(each[1]))] for part in found]
    names = tuple(tuple(name for name, _ in part) for part in found)
    if any(len(set(part)) < len(part) for part in names):
        raise ValueError("two coefficients would have one name; rename the column that causes it")
    products = tuple(tuple(product for _, product in part) for part in found)
    blocks = tuple(tuple(map(block, part)) for part in products)
    return RegressionDesign(tuple(levels), tuple(learnt.items()), names, products, blocks, random)


def _codes(variable: Expression, levels: Sequence[str], rows: np.ndarray, values: Any) -> Any:
    found, inverse = np.unique(values, return_inverse=True)
    position = {level: i for i, level in enumerate(levels)}
    codes = np.array([position.get(_level(value), -1) for value in found], int)[inverse]
    if variable.marker != "re" and len(unseen := np.flatnonzero(codes < 0)):
        raise ValueError(
            f"{variable.label} is {_level(values[unseen[0]])!r} at row {rows[unseen[0]]}, a level "
            f"that the training data did not have; they had {_listed(levels)}"
        )
    return codes


def matrix(
    formula: Formula, parts: Sequence[Part], design: RegressionDesign, table: Any
) -> np.ndarray:
    """All columns; each part's offset; each random term's multiplier; and each one's level, or −1.

    A row with a gap is all NaN.
    """
    check_columns(table, columns_of(formula))
    complete, data = np.ones(len(table), bool), {}
    for index in formula.used:
        variable, levels = formula.variables[index], design.levels[index]
        rows, values = values_of(variable, table, dict(design.learnt))
        if levels is not None:
            values = _codes(variable, levels, rows, values)[:, None]
        elif isinstance(values, Basis) and not variable.marker:
            values = values.values
        else:
            values = as_numbers(variable, values)[:, None]
        check_finite(variable, table, rows, values)
        data[index] = np.full((len(table), values.shape[1]), np.nan)
        data[index][rows] = values
        complete &= ~np.isnan(data[index][:, 0])
    products = [product for part in design.products for product in part]
    first = len(products)
    products += [()] * len(parts) + [term[3] for term in design.random]
    result = np.ones((len(table), len(products) + len(design.random)))
    if complete.any():
        for at, product in enumerate(products):
            for index, i in product:
                is_factor = design.levels[index] is not None
                if index not in data or not (is_factor or i < data[index].shape[1]):
                    raise ValueError("the model is damaged: its formula lacks one of its columns")
                result[:, at] *= data[index][:, 0] == i if is_factor else data[index][:, i]
        for at, part in enumerate(parts, first):
            result[:, at] = sum(data[index][:, 0] for index in part.offsets)
        for at, (_, factor, *_) in enumerate(design.random, len(products)):
            if factor not in data:
                raise ValueError("the model is damaged: its formula lacks one of its factors")
            result[:, at] = data[factor][:, 0]
    result[~complete] = np.nan
    return result


def as_numbers(variable: Expression, values: Any) -> np.ndarray:
    """One column of floats, or an error that names the variable."""
    try:
        return numbers(values)
    except ValueError as error:
        raise ValueError(f"cannot use {variable.label}: {error}") from None
