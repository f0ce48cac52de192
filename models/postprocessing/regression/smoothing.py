"""What a regression keeps of its smooths and random effects, and the table that describes it."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.fitting.results.tables import parameter_table

from .smooths import FREE


class Smoothing(eqx.Module):
    """The fitted random effects, and the size and uncertainty of every term.

    A table has an entry for each level of a factor, and a last one for a new level.

    Attributes:
        effects: For each random term, a table of its effects.
        means: For each, the centre of what it multiplies.
        spreads: For each, the standard deviation of the effects.
        newcomers: For each, a table of what is added to every part if the level had no case.
        freedom: For each part, the effective number of each coefficient; then each random term's.
        covariances: For each part, that of its slopes.
    """

    effects: Any
    means: Any
    spreads: Any
    newcomers: Any
    freedom: Any
    covariances: Any

    def added(self, predictors: list[Array], terms: Sequence[Any], values: Any) -> list[Array]:
        """The predictors with the random effects, given each term's multiplier and level."""
        for t, ((part, *_), (multiplier, level)) in enumerate(zip(terms, values, strict=True)):
            level = jnp.nan_to_num(level).astype(int)
            wider = jnp.asarray(self.newcomers[t])[level]
            predictors = [each + wider[:, i] for i, each in enumerate(predictors)]
            predictors[part] += jnp.asarray(self.effects[t])[level] * (multiplier - self.means[t])
        return predictors


def terms_of(model: Any, part: int) -> Iterator[tuple[str, tuple[int, ...], list[int]]]:
    """Each of a part's terms but the random ones: its label, its variables and its columns."""
    products, variables = model.design.products[part], model._parsed().variables

    def of(column: int) -> tuple[int, ...]:
        return tuple(index for index, _ in products[column])

    for term, columns in itertools.groupby(range(len(products)), of):
        yield ":".join(variables[index].label for index in term) or "Intercept", term, list(columns)


def summary(model: Any) -> list[str]:
    """The plain coefficients with their standard errors, and the size of each other term."""
    design, smoothing, params = model.design, model.smoothing, model.params()
    plain: dict[str, dict[str, Any]] = {"estimate": {}, "std. error": {}}
    sizes: dict[str, dict[str, Any]] = {"eff. df": {}, "of": {}, "sd": {}}

    def add(table: dict[str, dict[str, Any]], name: str, *values: Any) -> None:
        for column, value in zip(table.values(), values, strict=True):
            column[name] = value

    for i, part in enumerate(model._parts()):
        for label, term, columns in terms_of(model, i):
            if {design.blocks[i][column] for column in columns} - {"", FREE}:
                freedom = smoothing.freedom[i][columns].sum()
                add(sizes, f"{part}.{label}", freedom, len(columns), np.nan)
                continue
            for column in columns:
                row = np.eye(len(design.names[i]))[column] - (0 if term else model.centres[i])
                error = np.sqrt(row @ smoothing.covariances[i] @ row)
                name, fitted = f"{part}.{design.names[i][column]}", smoothing.freedom[i][column]
                add(plain, name, params[name], error if fitted else np.nan)
    for t, (i, factor, label, _) in enumerate(design.random):
        values = smoothing.freedom[-1][t], len(design.levels[factor]), smoothing.spreads[t]
        add(sizes, f"{list(model._parts())[i]}.{label}", *values)
    lines = parameter_table(plain, (".7g", ".4g"))
    if sizes["of"]:
        lines += ["", *parameter_table(sizes, (".2f", ",", ".4g"))]
    return lines + [f"Chosen from the data: {name} = {params[name]:.4g}" for name in model.chosen]
