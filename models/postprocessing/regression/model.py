"""Distributional regression with formulas (Rigby and Stasinopoulos 2005; Messner et al. 2016)."""

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import Distribution, Normal
from scorefit.fitting import Inputs, Model, solvers
from scorefit.fitting.inputs import each_problem
from scorefit.fitting.model import RENEWED, complete
from scorefit.numerics.domains import Domain, declared_domains, parameter, standardized
from scorefit.numerics.elementary import finite_or
from scorefit.runtime.arrays import is_traced, replace
from scorefit.scores import log_score
from scorefit.scores.rule import Score

from ..bounds import as_bound, censor, check_bounds, on_scale, optional_transform
from ..extrapolation import LEVEL_LIMIT, SPREAD_LIMIT, beyond, excess, training_range
from ..fields import NOT_NEGATIVE, fitted, setting
from ..links import LINKS, Link, check_family, is_logarithmic, link_for, ordered_parameters
from ..tabular.columns import as_names, holds_dates, refuse_observations
from .design import RegressionDesign, as_numbers, columns_of, learn, matrix
from .formula import Formula, Part, has_dot, parse
from .law import Law
from .scaling import project, scaling
from .smoothing import Smoothing, summary
from .starts import propose
from .statistics import STATISTICS, with_statistics, without_wide
from .table import as_table, check_columns, check_finite, values_of
from .tuning import Tuning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _as_pairs(links: Any) -> tuple[tuple[str, str], ...]:
    if not (links is None or isinstance(links, Mapping | tuple)):
        raise TypeError(f"links must be a mapping such as {{'scale': 'log'}}, but got {links!r}")
    return tuple(sorted(dict(links or {}).items()))


def _as_strength(value: Any) -> Any:
    try:
        return value if isinstance(value, str) and value == "auto" else float(value)
    except ValueError:
        raise ValueError(f"a penalty must be a number or 'auto', but got {value!r}") from None


class Regression(Model):
    """A forecast in which each parameter, through its link, is a sum of effects of columns.

    This is distributional regression (Rigby and Stasinopoulos 2005; Messner et al. 2016). `x` is a
    DataFrame or a mapping of columns. `y` is by default the formula's left side. One that is
    passed to `fit` stands for the whole left side, which may then be left out, as in `"~ mean"`.
    `params` has each coefficient on the scale of its link and in the units of the data, under a
    name such as `loc.Intercept`, `loc.site[T.b]` or `scale.log(sd)`.

    **Parts.** `|` separates the parts of the formula, one for each parameter. A part that is left
    out is a constant. A parameter in brackets keeps the family's default unless it has a part.

    | family | parts |
    |---|---|
    | `Normal`, `Logistic`, `Laplace` | loc, scale |
    | `StudentT` | loc, scale, df |
    | `GeneralizedNormal` | loc, scale, power |
    | `GEV` | loc, scale, shape |
    | `GPD` | loc, scale, shape, (mass) |
    | `TwoPieceNormal`, `TwoPieceExponential` | loc, scale_left, scale_right |
    | `PearsonIII` | loc (the mean), sd, skew |
    | `LogNormal`, `LogLogistic`, `LogLaplace` | log_loc, log_scale |
    | `Gamma` | scale, shape, (loc) |
    | `Weibull` | scale, shape |
    | `Exponential` | scale, (loc), (mass) |
    | `Beta` | a, b, (lower), (upper) |
    | `Triangular` | mode, lower, upper |
    | `Uniform` | lower, upper, (lower_mass), (upper_mass) |
    | `Poisson` | rate |
    | `NegativeBinomial` | prob, size |
    | `Binomial` | prob, trials |

    The log of a negative binomial's mean is log size − logit prob, so effects change sign. A whole
    number is not fitted: give a binomial's trials as in `"hits ~ x | offset(n)"`.

    **Terms.** [formulaic](https://github.com/matthewwardrop/formulaic) expands them, and codes
    factors. `a + b`, `a:b`, `a * b`, `a / b`, `(a + b + c)^2` and `- a:b` are as in R.

    | term | meaning |
    |---|---|
    | `.` | all columns but the left side, members, dates and the factors of `re` |
    | `0 + a`, `a - 1` | no intercept |
    | `rainfc.1`, `` `wind speed` `` | columns; dots need no quotes |
    | `C(id)`, `factor(id, reference=3)` | a factor, as text and categories are already |
    | `I(a - b^2)`, `I(a > 0)` | arithmetic; a comparison gives 0 or 1 |
    | `offset(log(days))` | a term whose coefficient is 1 |
    | `bs(x, df=, knots=, degree=3)` | B-splines |
    | `ns(x, df=, knots=)`, or `cr` | a natural cubic spline: R's `ns`, in another basis |
    | `cc(x, df=, knots=)` | a cyclic cubic spline |
    | `poly(x, degree, raw=False)` | orthogonal polynomials |
    | `harmonics(x, order=1, period=)` | sines and cosines of the year, or of a period |
    | `center(x)`, `scale(x)` | standardised by the training mean and sd |
    | `dayofyear(d)`, `month(d)`, `year(d)`, `hour(d)` | from dates or ISO 8601 text |
    | `s(x, k=10)` | a cubic P-spline of k coefficients; a line beyond the training range |
    | `s(dayofyear(date), period=365.25)` | a cyclic one |
    | `s(x, by=z)` | a coefficient of z that varies with x |
    | `s(x):site` | a smooth at each level, all with one smoothness |
    | `s(lon, lat, k=7)` | a surface; any period is that of the second variable |
    | `re(site)` | a random intercept for each level |
    | `re(site):x` | a random slope; beside a random intercept, x is centred |

    Without a period, `harmonics` takes dates or days of the year; with dates, a period is in days.
    Times with a zone are read in UTC. `bs`, `ns` and `cc` also take `lower_bound` and
    `upper_bound`, and extrapolate beyond them. Levels, knots and centres are learnt from all
    training rows, whatever their weight, and are saved with the result. `fit_many` learns one set
    from all its tables, and a new fit learns them afresh.

    The other functions, each with or without `np.`, are abs, arccos, arcsin, arcsinh, arctan,
    arctan2, cbrt, ceil, clip, cos, cosh, deg2rad, exp, expm1, floor, hypot, log, log10, log1p,
    log2, maximum, minimum, power, sign, sin, sinh, sqrt, square, tan, tanh and where. Arguments
    may hold columns, numbers, `pi`, `True`, `False`, quoted text, lists of knots,
    `+ - * / // % ** ^ & |` and single comparisons. A constant power may be up to 100. Nothing else
    is allowed, and a formula is never run as Python.

    **Smooths and random effects.** The fit chooses each term's smoothness or shrinkage by Schall's
    update, with the score put on the scale of a likelihood. For the log score and a normal
    distribution of constant spread, that is REML. It takes the cases as independent, and weights
    as relative. The intercepts of the other parameters are then moved to suit new cases, whose
    errors are larger than those in training. A new level gets no effect, and the spread that the
    training cases would need without theirs; a family with one parameter has none to widen. The
    factor with most levels may have many thousands, and any others 200 million rows × levels.

    Such a fit has no `standard_errors` or `aic`, and takes no `optimizer`. Its `summary()` gives
    each term's effective degrees of freedom, and approximate standard errors of the plain
    coefficients. With a score that has kinks, such as the quantile score, it ends near the minimum
    but does not converge. All this also holds with a penalty of `"auto"`.

    **Penalties** act on all coefficients β but those of intercepts, smooths and random effects.
    Each β is standardised: it is for a column with sd 1 and, for a location, in standard
    deviations of the observations. The strengths are in the units of the score, so with the CRPS,
    scale them when the observations' units change. Apart from that and the `softplus` link, a
    change of units does not change a fit. The lasso gives exact zeros for up to about 250
    penalised coefficients, and always beside a smooth, a random effect or `"auto"`. Otherwise
    `fit` takes a first-order method, which leaves them only close to zero.

    **Awkward data.** A row with a missing value is skipped in a fit, and one that lacks a predictor
    has a NaN forecast. An unseen level outside `re`, or a term that is not finite on complete
    data, is an error that names the row. A column that is constant, or collinear with earlier
    ones, gets the coefficient 0, and `fit` warns. So does a level that one problem of `fit_many`
    lacks, though without a warning.

    **Outside the training range**, a logarithmic link would turn a small step into a large factor.
    So take a new row, and move each of its terms to the nearest value in that term's training
    range. The row's first parameter stays within a factor of 10 of its value there, and the others
    within a factor of 2. This holds for the `log` link and for `log_loc`, and not for offsets.

    Args:
        formula: Such as `"sqrt(rain) ~ mean + harmonics(date) | log(sd)"`.
        family: The class of the distribution.
        lower: Where to censor from below. An observation at or under it counts as censored.
        upper: Where to censor from above.
        truncated: Truncate at the bounds instead of censoring. The log score then refuses an
            observation beyond them.
        links: The link of some parameters, such as `{"scale": "softplus"}`. The default is
            `identity`, `log` or `logit`, as the parameter has no bound, one or two. The others are
            `softplus`, `sqrt`, `quadratic` (the square, such as a variance, is linear), `inverse`,
            `probit` and `cloglog`. With `identity` or `quadratic`, a new row may give a scale that
            is not positive; its forecast then scores NaN.
        ridge: Adds ridge · Σ β² / 2 to the mean score. `"auto"` chooses one for each part, as for
            a smooth.
        lasso: Adds lasso · Σ |β| to it. `"auto"` chooses the strength on five held-out blocks, and
            reports it in `params`. The blocks are spans of rows with `members`, and else random.
        transform: As for `EMOS`: the formula holds on this scale, and all else is in your units.
        members: The columns of an ensemble. The formula may then name its `mean`, `sd`, `median`,
            `min` and `max`, on the scale of `transform`; and `dry`, the share at or under `lower`.
        predictors: The columns that a dot stands for; by default, all that have no other role.

    Example:
        >>> import numpy as np
        >>> import scorefit as sf
        >>> table = {"y": np.array([1.0, 3.0, 6.0, 8.0]), "site": ["a", "a", "b", "b"]}
        >>> result = sf.fit(Regression("y ~ site"), table, score=sf.log_score)
        >>> list(result.params)
        ['loc.Intercept', 'loc.site[T.b]', 'scale.Intercept']
        >>> round(result.params["loc.site[T.b]"], 6)
        5.0
    """

    paddable: ClassVar[bool] = True

    formula: str = eqx.field(static=True)
    family: type[Distribution] = eqx.field(default=Normal, static=True)
    lower: float | None = eqx.field(default=None, static=True, converter=as_bound)
    upper: float | None = eqx.field(default=None, static=True, converter=as_bound)
    truncated: bool = eqx.field(default=False, static=True)
    links: Any = setting(None, converter=_as_pairs)
    # These are data, so that a path of penalties compiles once.
    ridge: Any = eqx.field(default=0.0, kw_only=True, converter=_as_strength)
    lasso: Any = eqx.field(default=0.0, kw_only=True, converter=_as_strength)
    transform: Any = eqx.field(default=None, kw_only=True, converter=optional_transform)
    members: Any = setting(None, converter=as_names)
    predictors: Any = setting(None, converter=as_names)

    # Settled by `__bind__`. The kind of penalty is "none", "ridge", "lasso" or "tuned".
    chosen: tuple[str, ...] = setting(())
    design: RegressionDesign | None = setting(None)
    shrinkage: str = setting("none")

    # One item for each part, whose predictor is (x − centres) @ bases @ coordinates. The lasso
    # keeps those that it penalises in `halves`, as a positive and a negative part.
    coefficients: Any = parameter(standardized, default=(), kw_only=True, repr=False)
    halves: Any = parameter(NOT_NEGATIVE, default=(), kw_only=True, repr=False)
    centres: Any = eqx.field(default=(), kw_only=True)
    bases: Any = eqx.field(default=(), kw_only=True)
    # The range of each part's columns in training.
    seen: Any = eqx.field(default=(), kw_only=True, metadata=RENEWED)
    smoothing: Smoothing | None = fitted()

    def __check_init__(self) -> None:
        if not isinstance(self.formula, str):
            raise TypeError(f"formula must be text such as 'y ~ x', but got {self.formula!r}")
        check_family(family := self.family)
        roles = [field.metadata for field in dataclasses.fields(family)]
        if not declared_domains(family) or any(r.get("axes") or r.get("part") for r in roles):
            raise TypeError(
                f"Regression needs a family whose parameters are single numbers, unlike "
                f"{family.__name__}; to censor or truncate one, give lower or upper"
            )
        check_bounds(self.lower, self.upper, self.truncated)
        for name in ("ridge", "lasso"):
            if not isinstance(strength := getattr(self, name), str) and not 0 <= strength < np.inf:
                raise ValueError(f"{name} must be zero or positive and finite, but got {strength}")
        if self.predictors is not None and not has_dot(self.formula):
            raise ValueError("predictors says what a dot stands for, but the formula has none")
        parts = self._parts()
        for name, link in self.links:
            if name not in parts:
                raise ValueError(f"links names {name!r}, but the parameters are {', '.join(parts)}")
            if link not in LINKS:
                raise ValueError(f"there is no link {link!r}; choose from {', '.join(LINKS)}")

    @property
    def columns(self) -> list[str]:
        """The table's columns that the right side of the formula reads."""
        return [*(self.members or ()), *self._own_columns()]

    def _own_columns(self) -> list[str]:
        taken = (*STATISTICS, *self.members) if self.members else ()
        return [name for name in columns_of(self._parsed()) if name not in taken]

    def _parsed(self) -> Formula:
        return parse(self.formula, self.predictors and tuple(map(str, self.predictors)))

    def _table(self, x: Any) -> Any:
        return with_statistics(x, self, columns_of(self._parsed()))

    def _law(self) -> Law:
        links = tuple((name, dict(self.links).get(name)) for name in self._parts())
        return Law(self.family, links, self.lower, self.upper, self.truncated, self.transform)

    def plot_effects(self, table: Any) -> "Figure":
        """A Matplotlib figure of each term's effect on its predictor, over the rows of a table.

        A fit with smooths, random effects or a chosen penalty gets bands of two standard errors.
        Of more than 24 terms, those that vary most are drawn.
        """
        from .effects import plot

        return plot(self, table)

    def response(self, table: Any) -> np.ndarray:
        """The left side for each row, moved to the bound where it is censored; NaN if missing."""
        variable, table = self._parsed().response, as_table(without_wide(table))
        if variable is None:
            raise ValueError(f"the formula {self.formula!r} has no left side, so it needs y")
        check_columns(table, variable.columns)
        learnt: dict[str, Any] = {}
        rows, values = values_of(variable, table, learnt)
        if learnt:
            raise ValueError(f"the left side, {variable.label}, must not depend on other rows")
        y = np.full(len(table), np.nan)
        y[rows] = as_numbers(variable, values)
        if not self.truncated and self.lower is not None and variable.columns != (variable.label,):
            y[y == -np.inf] = self.lower  # The log of a dry day is under any bound.
        check_finite(variable, table, rows, y[rows])
        return censor(y, self.lower, self.upper, self.truncated)

    def _parts(self) -> dict[str, Part]:
        """The part of each parameter that is fitted. One with a default needs a part to be."""
        given, (needed, optional) = self._parsed().parts, ordered_parameters(self.family)
        names, owner = needed + optional, self.family.__name__
        if len(given) > len(names):
            raise ValueError(
                f"the formula has {len(given)} parts, but {owner} has only {' | '.join(names)}"
            )
        parts = dict(zip(names, given + (Part(),) * (len(needed) - len(given)), strict=False))
        for name, part in parts.items():
            if declared_domains(self.family)[name].integer:
                if any(part.terms) or not part.offsets:
                    raise ValueError(
                        f"{owner}'s {name} is a whole number and cannot be fitted; give it as "
                        f"offset(...) in its part of {' | '.join(names)}"
                    )
                parts[name] = Part((), part.offsets)
        return parts

    def _links(self) -> dict[str, Link]:
        chosen = dict(self.links)
        return {name: link_for(self.family, name, chosen.get(name)) for name in self._parts()}

    def _design(self) -> RegressionDesign:
        if self.design is None:
            raise ValueError("this Regression has no coefficients yet; use the result of fit")
        return self.design

    def _intercepts(self) -> list[bool]:
        return [products[:1] == ((),) for products in self._design().products]

    def __inputs__(self) -> Inputs:
        left = self._parsed().response
        response = None if left is None else (left.label, left.columns, self.response)
        return Inputs(
            columns=dict.fromkeys(self._own_columns()),
            members=self.members or False,
            response=response,
            others=has_dot(self.formula) and self.predictors is None,
        )

    def _others(self, table: Any) -> tuple[Any, ...] | None:
        """What a dot stands for."""
        formula = parse(self.formula)
        named = [formula.response, *(each for each in formula.variables if each.marker == "re")]
        taken = {*(self.members or ()), *(name for each in named if each for name in each.columns)}
        taken |= {name for name, values in table.items() if holds_dates(values)}
        offered = table.columns if self.predictors is None else self.predictors
        return as_names([name for name in offered if not {name, str(name)} & taken])

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        import pandas as pd

        def read(x: Any) -> Any:
            check_columns(table := model._table(x), columns)
            return table.loc[:, [str(name) in columns for name in table.columns]]

        model = self
        if has_dot(self.formula):
            model = replace(self, predictors=self._others(as_table(without_wide(xs[0]))))
        columns, given = columns_of(model._parsed()), {"ridge": self.ridge, "lasso": self.lasso}
        table = pd.concat(each_problem(read, xs), ignore_index=True) if xs[1:] else read(xs[0])
        if has_dot(self.formula) and len(table) == len(y := np.concatenate(ys)):
            numeric = {k: v.to_numpy(float) for k, v in table.items() if v.dtype.kind in "fiu"}
            refuse_observations(numeric, y)
        design = learn(model._parsed(), list(model._parts().values()), table)
        chosen = tuple(n for n in given if n in self.chosen or isinstance(given[n], str))
        ridge, lasso = (0.0 if n in chosen else float(np.max(given[n])) for n in given)
        fixed = "lasso" if lasso else "ridge" if ridge else "none"
        bound = replace(
            model,
            design=design,
            chosen=chosen,
            shrinkage="tuned" if chosen or design.is_smooth else fixed,
            ridge=ridge,
            lasso=lasso,
            smoothing=None,
            **dict.fromkeys(("coefficients", "halves", "centres", "bases", "seen"), ()),
        )
        return bound, [censor(y, self.lower, self.upper, self.truncated) for y in ys]

    def __encode__(self, x: Any) -> np.ndarray:
        if is_traced(x):
            raise TypeError(
                "a Regression in another model must be given that model's table as it is"
            )
        return matrix(self._parsed(), list(self._parts().values()), self._design(), self._table(x))

    def _made_up_inputs(self) -> np.ndarray:
        design = self._design()
        return np.zeros((1, sum(len(names) + 1 for names in design.names) + 2 * len(design.random)))

    def _split(self, inputs: Any) -> tuple[list[tuple[Any, Any]], list[tuple[Any, Any]]]:
        """Each part's columns and its offset; and each random term's multiplier and level."""
        design = self._design()
        ends, count = [0, *itertools.accumulate(map(len, design.names))], len(design.random)
        spans, after = enumerate(itertools.pairwise(ends), ends[-1]), ends[-1] + len(design.names)
        parts = [(inputs[:, first:last], inputs[:, offset]) for offset, (first, last) in spans]
        return parts, [(inputs[:, i], inputs[:, i + count]) for i in range(after, after + count)]

    def __features__(self, inputs: Array) -> tuple[Any, Array]:
        """Each part of `_split` with how far its columns lie outside their range; then the rest."""
        parts, random = self._split(inputs)
        ranges = itertools.zip_longest(parts, self.seen)
        parts = [(x, offset, beyond(x, ends)) for (x, offset), ends in ranges]
        return [*parts, random], complete(inputs)

    def _coordinates(self) -> list[Array]:
        if not self.bases:
            raise ValueError("this Regression has no coefficients yet; use the result of fit")
        if self.shrinkage != "lasso":
            return list(self.coefficients)
        pairs = zip(self.coefficients, self.halves, strict=True)
        return [jnp.concatenate([free, halves[0] - halves[1]]) for free, halves in pairs]

    def _slopes(self) -> list[Array]:
        return [basis @ at for basis, at in zip(self.bases, self._coordinates(), strict=True)]

    def __forecast__(self, features: Any) -> Distribution:
        links, slopes, predictors = self._links(), self._slopes(), []
        for i, (name, part) in enumerate(self._parts().items()):
            x, offset, outside = features[i]
            # A constant stays one number, so that special functions of it are worked out once.
            constant = i > 0 and part == Part()
            predictor = slopes[i][0] if constant else (x - self.centres[i]) @ slopes[i] + offset
            if outside is not None and not constant and is_logarithmic(name, links[name]):
                predictor -= excess(outside @ slopes[i], SPREAD_LIMIT if i else LEVEL_LIMIT)
            predictors.append(predictor)
        if self.smoothing is not None:
            predictors = self.smoothing.added(predictors, self._design().random, features[-1])
        return self._law()(predictors)

    def domains(self) -> dict[str, Domain]:
        return {} if self.shrinkage == "tuned" else super().domains()

    def start(self, features: Any, y: Array, weights: Array) -> Self:
        features = features[:-1]
        if self.transform is not None:
            y = on_scale(self.transform, y)
            y, weights = finite_or(y, 0.0), jnp.where(jnp.isfinite(y), weights, 0.0)
        links, intercepts, plain = self._links(), self._intercepts(), self.shrinkage == "none"
        scaled = [scaling(x, weights, intercepts[i], plain) for i, (x, *_) in enumerate(features)]

        def regress(i: int, target: Array) -> tuple[Array, Array]:
            return project(features[i][0], scaled[i], target, weights, intercepts[i] and not plain)

        values, sizes = propose(
            self.family, links, features[0][1], lambda target: regress(0, target)[1], y, weights
        )
        coefficients, halves, bases = [], [], []
        for i, (name, link) in enumerate(links.items()):
            unit = sizes[name] ** link.power
            target = link.apply(jnp.asarray(values[name], float))
            at = regress(i, jnp.where(jnp.isfinite(target), target, 0.0) - features[i][1])[0] / unit
            if self.shrinkage == "lasso":
                at, rest = at[: int(intercepts[i])], at[int(intercepts[i]) :]
                halves.append(jnp.maximum(jnp.stack([rest, -rest]), 0.0))
            coefficients.append(at)
            bases.append(scaled[i].basis * unit)
        return replace(
            self,
            coefficients=tuple(coefficients),
            halves=tuple(halves),
            centres=tuple(part.centres for part in scaled),
            bases=tuple(bases),
            seen=tuple(training_range(x, weights[:, None]) for x, *_ in features),
        )

    def __solver__(self, score: Score) -> solvers.Solver:
        if self.shrinkage == "tuned":
            return Tuning()
        if self.transform is not None and score is not log_score and self.shrinkage != "lasso":
            return solvers.BFGS()  # A Hessian through quadrature is slow to compile.
        # Only Newton's method lands on the bounds that are the lasso's zeros.
        return solvers.Newton(limit=500 if self.shrinkage == "lasso" else 100)

    def penalty(self) -> Array | float:
        if self.shrinkage in ("none", "tuned"):
            return 0.0
        pairs = zip(self._coordinates(), self._intercepts(), strict=True)
        squares = sum(jnp.sum(at[int(intercept) :] ** 2) for at, intercept in pairs)
        return self.ridge * squares / 2 + self.lasso * sum(part.sum() for part in self.halves)

    def params(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        names, intercepts = self._design().names, self._intercepts()
        for i, (part, slopes) in enumerate(zip(self._parts(), self._slopes(), strict=True)):
            if intercepts[i]:
                slopes = jnp.asarray(slopes).at[0].add(-self.centres[i] @ slopes)
            found |= {f"{part}.{name}": slopes[j] for j, name in enumerate(names[i])}
        if self.smoothing is not None:
            for t, (i, _, name, _) in enumerate(self._design().random):
                label = f"{list(self._parts())[i]}.{name}"
                found[label] = self.smoothing.effects[t][:-1]
                found[f"{label}.sd"] = self.smoothing.spreads[t]
        return found | {name: getattr(self, name) for name in self.chosen}

    def __summary__(self) -> list[str] | None:
        return None if self.smoothing is None else summary(self)

    def review(self) -> list[str]:
        redundant = [
            f"{part}.{name}"
            for part, names, basis in zip(
                self._parts(), self._design().names, self.bases, strict=True
            )
            for name, length in zip(names, np.diagonal(basis), strict=True)
            # A smooth loses nothing if another term has its line already.
            if length == 0 and not re.search(r"\bs\(", name)
        ]
        if not redundant:
            return []
        listed = ", ".join(redundant[:8]) + (", ..." if len(redundant) > 8 else "")
        return [f"held at 0, as constant or collinear with earlier terms in training: {listed}"]
