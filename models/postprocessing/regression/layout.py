"""Lay out the columns of a regression, and say which penalty acts on each coefficient."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .penalised import Penalties
from .smooths import FREE
from .system import Columns

_MOST_VALUES = 2 * 10**8


class Term(NamedTuple):
    """A random term.

    Attributes:
        part: The part that it adds to.
        factor: The variable that gives its levels.
        codes: Each case's level, or −1.
        mean: The centre of what it multiplies.
        multiplier: That, less its centre, in each case.
        places: Where its effects lie among the coefficients.
    """

    part: int
    factor: int
    codes: np.ndarray
    mean: float
    multiplier: np.ndarray
    places: Any = None


class Layout(NamedTuple):
    """A regression as the solver sees it.

    Attributes:
        columns: The design.
        penalties: Of each coefficient.
        start: The coefficients to begin with.
        plain: Which of them `ridge` and `lasso` act on.
        units: For each part, what turns its coefficients into slopes.
        terms: The random terms.
    """

    columns: Columns
    penalties: Penalties
    start: np.ndarray
    plain: np.ndarray
    units: list[np.ndarray]
    terms: list[Term]


def _terms(design: Any, random: Any, shares: np.ndarray) -> Iterator[Term]:
    for (part, factor, _, product), (values, codes) in zip(design.random, random, strict=True):
        # Slopes and intercepts are taken as independent, which must not depend on where 0 lies.
        beside = any(each[:2] == (part, factor) and not each[3] for each in design.random)
        mean = shares @ values if product and beside else 0.0
        # A refit may meet levels that the model has no place for.
        yield Term(part, factor, codes.astype(int), mean, (values - mean) * (codes >= 0))


def _independent(x: np.ndarray, units: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The units, with 0 for each column without a penalty that earlier such columns explain."""
    units, index = units.copy(), np.flatnonzero(free & (units != 0))
    if len(index):
        columns = x[:, index] / np.linalg.norm(x[:, index], axis=0)
        left = np.abs(np.diag(np.linalg.qr(columns, "r")))
        units[index[: len(left)][left < 1e-6]] = 0.0
    return units


def lay_out(model: Any, inputs: np.ndarray, shares: np.ndarray) -> Layout:
    """The layout of a model that has been started.

    Random effects become dense columns, except those of the factor with most levels.
    """
    design, count, (parts, random) = model.design, len(inputs), model._split(inputs)
    terms = list(_terms(design, random, shares))
    levels = {term.factor: np.arange(len(design.levels[term.factor])) for term in terms}
    main = max(levels, key=lambda factor: len(levels[factor]), default=None)
    if count * sum(len(levels[t.factor]) for t in terms if t.factor != main) > _MOST_VALUES:
        raise ValueError(
            "the random effects of all factors but the largest may have at most "
            f"{_MOST_VALUES:,} rows × levels; leave one out, or merge its levels"
        )
    shrunk = bool(model.chosen or model.ridge or model.lasso)
    # For each coefficient: its part and its block, where a random term's is its number.
    keys: list[tuple[int, str | int]] = []
    dense, units, start, weight = [], [], [], []
    for i, (x, _) in enumerate(parts):
        blocks, centred = np.array(design.blocks[i], str), x - model.centres[i]
        free = (blocks == FREE) | ((blocks == "") & (not shrunk))
        units.append(_independent(centred, np.diag(model.bases[i]), free))
        keys += [(i, block) for block in design.blocks[i]]
        start += list(model.coefficients[i])
        # A smooth's penalty is on its slopes, and that of plain columns on standardised ones.
        weight += list(np.where(np.isin(blocks, ("", FREE)), units[i] != 0, units[i] ** 2))
        own = [centred * units[i]]
        for t, term in enumerate(terms):
            if term.part == i and term.factor != main:
                own.append((term.codes[:, None] == levels[term.factor]) * term.multiplier[:, None])
                terms[t] = term._replace(places=len(keys) + levels[term.factor])
                keys += [(i, t)] * own[-1].shape[1]
        start += [0.0] * (len(keys) - len(start))
        weight += [1.0] * (len(keys) - len(weight))
        dense.append(np.hstack(own))
    apart = [t for t, term in enumerate(terms) if term.factor == main]
    each = np.arange(1) if main is None else levels[main]
    for place, t in enumerate(apart):
        terms[t] = terms[t]._replace(places=len(keys) + place + len(apart) * each)
    keys += [(terms[t].part, t) for t in apart] * len(each)
    columns = Columns(
        dense,
        np.array([offset for _, offset in parts]),
        np.maximum(terms[apart[0]].codes, 0) if apart else np.zeros(count, int),
        len(each),
        [(terms[t].part, terms[t].multiplier) for t in apart],
    )
    fixed = (FREE,) if model.chosen else (FREE, "")
    numbers = {
        key: n for n, key in enumerate(dict.fromkeys(k for k in keys if k[1] not in fixed), 1)
    }
    plain, rest = np.array([block == "" for _, block in keys], bool), (0, len(keys) - len(start))
    penalties = Penalties(
        np.array([part for part, _ in keys], int),
        np.array([numbers.get(key, 0) for key in keys], int),
        np.pad(weight, rest, constant_values=1.0),
        model.ridge * count * plain,
        model.lasso * count * plain,
    )
    return Layout(columns, penalties, np.pad(start, rest), plain, units, terms)
