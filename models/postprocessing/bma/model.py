"""Bayesian model averaging (Raftery et al. 2005)."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import Distribution, Mixture, Normal
from scorefit.fitting import Inputs, Model, solvers
from scorefit.fitting.model import RENEWED
from scorefit.numerics.domains import Domain, interval, positive, simplex, standardized
from scorefit.runtime.arrays import namespace, replace
from scorefit.scores import crps, log_score
from scorefit.scores.rule import Score

from ..fields import fitted, setting
from . import pooling, search
from .components import COMPONENTS, Component
from .losses import Cases, Crps, LogLoss

# Whether each group has its own width, and whether that is in proportion to the forecast.
_SPREADS = {
    "common": (False, False),
    "member": (True, False),
    "proportional": (False, True),
    "member-proportional": (True, True),
}
_BIASES = ("first", "joint", "none")
_POWERS = (0.1, 50.0)
# How far the logarithm of a width may move from its start.
_REACH = 9.0
# For another score the likelihood only gives a start, which is worth this many descents.
_BRIEF_SEARCH = 24


class BMA(Model):
    """Bayesian model averaging: a `Mixture` with one component for each member.

    `x` has shape (case, member). Each component's mean is its member's corrected forecast (Raftery
    et al. 2005; Vrugt 2023, table 8). A positive family takes the absolute value of a negative
    forecast, and its likelihood needs positive observations. A NaN member is left out of its case,
    and the other weights grow to fill its place. A DataFrame's members are matched with those of
    the fit by name; with other names they go by position, with a warning.

    `params` has `"weights"`, `"intercept"`, `"slope"` and the spread. A spread that is in
    proportion to the forecast by choice is called `"relative_sd"` or `"relative_scale"`.

    | family | spread | note |
    |---|---|---|
    | `Normal`, `Gamma` | `"sd"` | |
    | `GeneralizedNormal` | `"scale"` | and a `"power"` for each member, from 0.1 to 50 |
    | `LogNormal` | `"log_scale"` | always in proportion to the forecast |
    | `Weibull` | `"shape"` | always in proportion to the forecast |

    **The search.** With a spread for each member, the likelihood has many local optima. A fit
    moves between them by exchanging or redrawing members' weights and spreads, until it stops
    finding better ones. That takes some seconds for 3,000 cases; `fit(..., starts=1)` makes one
    descent. Other scores start from a shorter search of the likelihood, and may end in a local
    optimum. With `starts=50`, say, the CRPS gets such a search of its own. `fit_many` and its kin
    search each problem in turn. More than 16 problems of a normal or lognormal BMA with a common
    spread need no search, and are solved together.

    **Speed.** The likelihood and the CRPS are minimised in NumPy, whereas `bias="joint"` and other
    scores need compiling. The CRPS of a generalized normal mixture, or of a Weibull one with
    several shapes, needs quadrature. It is slow to evaluate, and very slow to fit with
    `bias="joint"` or with a proportional generalized normal spread.

    Args:
        family: `Normal`, `LogNormal`, `GeneralizedNormal`, `Gamma` or `Weibull`.
        spread: `"common"` for one spread, or `"member"` for one each; `"proportional"` and
            `"member-proportional"` multiply it by the size of the forecast.
        groups: A label for each member. Members with the same label are exchangeable: they share
            all parameters, and split their weight evenly. `params` then has a value for each
            group, in order of appearance. A model with a single group takes any number of members.
        bias: `"first"` corrects each member by least squares beforehand, `"joint"` goes on to fit
            those lines by the score with everything else, and `"none"` leaves the members alone.

    Example:
        >>> import numpy as np
        >>> import scorefit as sf
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=(4000, 2)) * 5
        >>> y = np.where(rng.random(4000) < 0.8, x[:, 0], x[:, 1]) + rng.normal(size=4000)
        >>> result = sf.fit(BMA(bias="none"), x, y, score=sf.log_score)
        >>> result.params["weights"].round(1), round(result.params["sd"], 1)
        (array([0.8, 0.2]), 1.0)
    """

    paddable: ClassVar[bool] = True

    family: type[Distribution] = eqx.field(default=Normal, static=True)
    spread: str = eqx.field(default="common", static=True)
    groups: Any = setting(None, converter=pooling.as_groups)
    bias: str = setting("first")

    # All that follows has a value for each group, or one for all.
    weights: Any = fitted()
    width: Any = fitted()
    power: Any = fitted()
    intercept: Any = eqx.field(default=None, kw_only=True, metadata=RENEWED)
    slope: Any = eqx.field(default=None, kw_only=True, metadata=RENEWED)
    # A joint fit moves the lines by `adjustment`, in steps that the data's units do not affect.
    adjustment: Any = fitted()
    steps: Any = eqx.field(default=None, kw_only=True, metadata=RENEWED)
    unit: Any = eqx.field(default=None, kw_only=True, metadata=RENEWED)
    names: tuple[str, ...] | None = setting(None)

    def __check_init__(self) -> None:
        if not isinstance(self.family, type) or self.family not in COMPONENTS:
            names = ", ".join(family.__name__ for family in COMPONENTS)
            raise ValueError(f"BMA takes the families {names}, but got {self.family!r}")
        for name, choices in (("spread", tuple(_SPREADS)), ("bias", _BIASES)):
            if (value := getattr(self, name)) not in choices:
                names = ", ".join(map(repr, choices))
                raise ValueError(f"{name} must be one of {names}, but got {value!r}")

    @property
    def _component(self) -> Component:
        return COMPONENTS[self.family]

    @property
    def _proportional(self) -> bool:
        return _SPREADS[self.spread][1] and not self._component.relative

    def __inputs__(self) -> Inputs:
        return Inputs(members=True, groups=self.groups)

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        return replace(self, weights=None, names=pooling.names_that_matter(xs[0], self.groups)), ys

    def __encode__(self, x: Any) -> Any:
        return pooling.read_members(x, "BMA", self.groups, self.weights, self.names)

    def __features__(self, inputs: Array) -> tuple[Array, Array]:
        return inputs, ~jnp.isnan(inputs).all(axis=1)

    def domains(self) -> dict[str, Domain]:
        powers = {"power": interval(*_POWERS, log=True)} if self._component.powered else {}
        lines = {"adjustment": standardized} if self.bias == "joint" else {}
        return {"weights": simplex, "width": positive, **powers, **lines}

    def _lines(self) -> tuple[Any, Any]:
        if self.bias != "joint":
            return self.intercept, self.slope
        shift, tilt = self.adjustment * self.steps[:2]
        return self.intercept + shift - tilt * self.steps[2], self.slope + tilt

    def _means(self, members: Any, index: np.ndarray) -> tuple[Any, Any]:
        """The components' means, and what their widths are multiplied by."""
        xp, (intercept, slope) = namespace(members), self._lines()
        absent = xp.isnan(members)
        means = intercept[index] + slope[index] * xp.where(absent, 0.0, members)
        if not (self._component.positive or self._proportional):
            return means, None
        # No component can have a mean of zero and a spread in proportion to it.
        sizes = xp.where(absent, self.unit, xp.maximum(abs(means), 1e-6 * self.unit))
        return sizes if self._component.positive else means, sizes if self._proportional else None

    def __forecast__(self, features: Array) -> Mixture:
        if self.weights is None:
            raise ValueError("this BMA has no weights yet; fit it first")
        index = pooling.group_index(self.groups, features.shape[1])
        means, factors = self._means(features, index)
        width = self.width[index] if jnp.ndim(self.width) else self.width
        width = width if factors is None else width * factors
        powers = [self.power[index]] if self._component.powered else []
        weights = pooling.member_weights(self.weights, index)
        return Mixture(
            pooling.case_weights(weights, jnp.isnan(features)),
            self._component.build(means, width, *powers),
        )

    def start(self, features: Any, y: Any, weights: Any) -> Self:
        index, component = pooling.group_index(self.groups, features.shape[1]), self._component
        pool, unit = pooling.Pool(features, weights, index), pooling.unit_of(y, weights)
        xp, line = pool.xp, pooling.least_squares(pool, features, y)
        zeros = xp.zeros_like(line.slope)
        intercept, slope = (zeros, zeros + 1) if self.bias == "none" else line[:2]
        model = replace(self, weights=pool.shares(), intercept=intercept, slope=slope, unit=unit)
        if self.bias == "joint":
            steps = xp.stack([zeros + unit / 4, unit / 4 / line.sd, line.mean])
            model = replace(model, adjustment=xp.stack([zeros, zeros]), steps=steps)
        means, least = model._means(features, index)[0], 1e-3 * unit
        errors = y[:, None] - means
        if component.relative or self._proportional:
            errors, least = 2 * errors / (abs(y[:, None]) + abs(means) + 1e-6 * unit), 1e-6
        sd = xp.sqrt(xp.maximum(pool.mean(errors**2), least**2))
        best = xp.where(pool.total > 0, sd, xp.inf).min()
        sd = xp.where(pool.total > 0, sd, best) if _SPREADS[self.spread][0] else best
        power = zeros + 1.5 if component.powered else None
        return replace(model, width=component.width(sd), power=power)

    def _on_host(self, problem: solvers.Problem) -> Any:
        """Search in NumPy, and return what `MixtureSearch.on_host` describes.

        With fixed lines, the likelihood and the CRPS are minimised here. Any other fit only gets
        its start.
        """
        index = pooling.group_index(self.groups, problem.record.inputs.shape[1])
        component, score = self._component, problem.score
        starts, seed = problem.starts, problem.seed
        by_crps = score is crps and len(index) > 1 and (component.closed or not self._proportional)
        finishes_here = self.bias != "joint" and (by_crps or score is log_score)
        data = pooling.scored_cases(problem.record, 5 * (index.max() + 1))
        if data is None or (problem.warm and not finishes_here):
            return None
        x, y, weights = data
        if score is log_score and component.positive and y.min() <= 0:
            raise search.Unsuitable(
                f"the likelihood of {self.family.__name__} components needs positive observations, "
                f"but one is {y.min():g}; fit by crps, or use PrecipitationBMA for amounts of zero"
            )
        model, max_steps = self.start(x, y, weights), problem.max_steps or 300
        layout, cases = model._layout(index), Cases.of(x, weights)
        means, factors = model._means(x, index)
        means, factors = means.T, np.ones((1, 1)) if factors is None else factors.T
        inside = np.maximum(y, 1e-3 * model.unit) if component.positive and y.min() <= 0 else y
        brief = None if score is log_score or 1 in layout.roles.shape else _BRIEF_SEARCH
        theta = layout.start
        if problem.warm:
            theta = layout.without_zero_weights(self._layout(index).start, 0.01)
            starts, brief = starts or 1, None
        if not (problem.warm and by_crps):
            likelihood = LogLoss(component.expander(inside, means, factors), cases)
            descend = search.newton(likelihood, layout, max_steps)
            best = search.search(descend, layout, theta, starts or brief, seed)
            theta = layout.without_zero_weights(best.theta)
        if by_crps:
            loss = Crps(component, means, factors, y, cases, float(model.unit))
            points = [theta, layout.start] if component.quick and brief else [theta]
            best = search.onward(loss, layout, points, starts, seed, max_steps)
        if not np.isfinite(best.loss):
            return None
        if not finishes_here:
            return model._moved(layout, layout.without_zero_weights(best.theta))
        model = model._moved(layout, best.theta)
        if by_crps and not component.closed:
            best = best._replace(loss=np.asarray(crps(model(x), y), float) @ cases.shares)
        return search.solution(model, best, len(y), problem)

    def _layout(self, index: np.ndarray) -> search.Layout:
        rows = [search.weights_row(self.weights, index)]
        rows.append((np.log(self.width), np.log(self.width) - _REACH, np.log(self.width) + _REACH))
        if self._component.powered:
            rows.append((np.log(self.power), *np.log(_POWERS)))
        return search.Layout(index, rows)

    def _moved(self, layout: search.Layout, theta: np.ndarray) -> Self:
        weights, width, *powers = layout.rows(theta)
        power = np.clip(powers[0], *_POWERS) if powers else None
        return replace(self, weights=weights, width=width.reshape(self.width.shape), power=power)

    def params(self) -> dict[str, Any]:
        name = ("relative_" if self._proportional else "") + self._component.name
        powers = {"power": self.power} if self._component.powered else {}
        lines = dict(zip(("intercept", "slope"), self._lines(), strict=True))
        return {"weights": self.weights, name: self.width, **powers, **lines}

    def __solver__(self, score: Score) -> solvers.Solver:
        smooth = self._component.quick and self.bias != "joint"
        by_member = _SPREADS[self.spread][0] or self._component.powered
        kind = solvers.Newton if smooth and (score is log_score or not by_member) else solvers.BFGS
        finish = kind(starts=4, hops=16) if by_member and score is log_score else kind()
        return search.MixtureSearch(BMA._on_host, finish, one_optimum=not by_member)
