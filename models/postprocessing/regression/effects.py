"""Plot what each term of a regression adds to its linear predictor."""

import ast
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .functions import Basis
from .smoothing import terms_of
from .table import column, values_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 24
_MOST_LABELS = 12


class Effect(NamedTuple):
    """A term at each row of a table.

    Attributes:
        title: The parameter and the term.
        axes: The values of what it depends on, by name.
        values: Its effect; for a varying coefficient, that coefficient.
        errors: Their standard errors, or None.
    """

    title: str
    axes: dict[str, np.ndarray]
    values: np.ndarray
    errors: np.ndarray | None


def effects(model: Any, x: Any) -> Iterator[Effect]:
    """The effect of each term, on the complete rows of `x`."""
    inputs, names = model.__encode__(x), list(model._parts())
    whole = ~np.isnan(inputs).any(1)
    if not whole.any():
        raise ValueError("the table has no complete row at which to show the effects")
    table, (parts, random) = model._table(x)[whole], model._split(inputs[whole])
    for i, slopes in enumerate(model._slopes()):
        for label, term, columns in terms_of(model, i):
            if not term:
                continue
            axes, by = _axes(model, table, term)
            rows = parts[i][0][:, columns]
            with np.errstate(invalid="ignore"):
                rows = rows - model.centres[i][columns] if by is None else rows / by[:, None]
            errors = None
            if model.smoothing is not None:
                covariance = model.smoothing.covariances[i][np.ix_(columns, columns)]
                errors = np.sqrt(np.abs(np.sum(rows @ covariance * rows, 1)))
            yield Effect(f"{names[i]}: {label}", axes, rows @ np.asarray(slopes)[columns], errors)
    for t, (i, factor, label, _) in enumerate(model.design.random):
        codes = np.setdiff1d(random[t][1].astype(int), [-1])
        levels = np.array(model.design.levels[factor], object)[codes]
        yield Effect(f"{names[i]}: {label}", {"": levels}, model.smoothing.effects[t][codes], None)


def _axes(model: Any, table: Any, term: tuple[int, ...]) -> tuple[dict[str, np.ndarray], Any]:
    """What a term depends on, and the number of which a smooth in it is the coefficient."""
    axes, plain, smooth = {}, {}, False
    by: list[np.ndarray] = []
    for index in term:
        variable: Any = model._parsed().variables[index]
        values = values_of(variable, table, dict(model.design.learnt))[1]
        if model.design.levels[index] is not None:
            axes[variable.label] = np.array([str(value) for value in values], object)
        elif not isinstance(values, Basis):
            plain[variable.label] = np.asarray(values, float)
        elif values.arguments:
            axes |= dict(zip(map(ast.unparse, variable.tree.args), values.arguments, strict=True))
            by, smooth = by if values.by is None else [*by, values.by], True
        else:
            axes[variable.columns[0]] = column(table, variable.columns[0]).to_numpy()
    by += list(plain.values()) if smooth else []
    return axes if smooth else plain | axes, np.prod(by, 0) if by else None


def plot(model: Any, x: Any) -> "Figure":
    """A figure with a panel for each term or, if they are many, for those that vary most."""
    from matplotlib.figure import Figure

    found = [each for each in effects(model, x) if np.isfinite(each.values).any()]
    if not found:
        raise ValueError("the formula has no term but intercepts, so there is no effect to plot")
    largest = np.argsort([-np.nanstd(each.values) for each in found], kind="stable")
    found = [found[i] for i in sorted(largest[:_MOST_PANELS])]
    across = min(3, len(found))
    down = math.ceil(len(found) / across)
    figure = Figure(figsize=(4.2 * across, 3.2 * down), layout="constrained")
    for place, effect in enumerate(found, 1):
        _draw(figure.add_subplot(down, across, place), effect)
    return figure


def _draw(ax: Any, effect: Effect) -> None:
    import pandas as pd

    known, plain = np.isfinite(effect.values), {"parse_math": False}
    axes = sorted(effect.axes.items(), key=lambda item: item[1].dtype.kind == "O")
    numeric = [(name, values[known]) for name, values in axes if values.dtype.kind != "O"]
    text = [values[known] for _, values in axes[len(numeric) :]]
    values = effect.values[known]
    errors = np.nan * values if effect.errors is None else 2 * effect.errors[known]
    groups = [", ".join(each) for each in zip(*text, strict=True)] if text else ""
    rows = pd.DataFrame({"group": groups, "value": values, "error": errors})
    ax.set_title(effect.title, fontsize=10, **plain)
    if len(numeric) > 1:
        reach = np.abs(values).max()
        dots = ax.scatter(
            numeric[0][1], numeric[1][1], 9, values, cmap="RdBu_r", vmin=-reach, vmax=reach
        )
        ax.figure.colorbar(dots, ax=ax)
        ax.set_ylabel(numeric[1][0], **plain)
    elif numeric:
        for name, each in rows.assign(x=numeric[0][1]).sort_values("x").groupby("group"):
            [line] = ax.plot(each.x, each.value, label=str(name).replace("$", r"\$"))
            band = each.value - each.error, each.value + each.error
            ax.fill_between(each.x, *band, color=line.get_color(), alpha=0.2, linewidth=0)
        if text and rows.group.nunique() <= _MOST_LABELS:
            ax.legend(fontsize=8)
    else:
        each = rows.drop_duplicates("group").sort_values("value")
        bars = None if effect.errors is None else each.error
        ax.errorbar(np.arange(len(each)), each.value, bars, fmt="o", markersize=3)
        if len(each) <= _MOST_LABELS:
            ax.set_xticks(np.arange(len(each)), each.group, rotation=45, **plain)
    ax.set_xlabel(numeric[0][0] if numeric else "levels, in order of their effect", **plain)
