"""The components of a BMA mixture, each with its mean on a member (Vrugt 2023, table 8).

A component has a `width`, and perhaps a `power`. Beside the distribution itself, each gives in
NumPy what a search on the host needs, since that takes less time than compiling would.
"""

import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from scorefit.distributions import (
    Distribution,
    Gamma,
    GeneralizedNormal,
    LogNormal,
    Normal,
    Weibull,
)
from scorefit.numerics.gamma_function import log_gamma

from ..links import located
from .quadrature import Expand, by_differences, gamma_rule, over_narrower

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# An exponent is held below this, so that the square of a slope does not overflow.
_STEEPEST = 100.0


def _special() -> Any:
    from scipy import special

    return special


def _decay(exponent: Any) -> Any:
    return -np.exp(np.minimum(exponent, _STEEPEST))


class Component:
    """A family as BMA uses it. `ours` and `theirs` are tuples (mean, width[, power]).

    Attributes:
        name: What the width is called.
        positive: Whether the family lives on the positive numbers.
        relative: Whether the width has no units, so that the spread grows with the mean.
        powered: Whether there is a power.
        closed: Whether `between` is in closed form. If not, it is a quadrature rule.
        quick: Whether second derivatives are quick to compile.
    """

    name = "sd"
    positive = relative = powered = quick = False
    closed = True

    def build(self, *ours: Any) -> Distribution:
        """The distribution."""
        raise NotImplementedError

    def width(self, sd: Any) -> Any:
        """About the width that has this sd, which for a `relative` width is that of ln X."""
        return sd

    def log_density(self, y: Any, *ours: Any) -> Any:
        """ln p(y), for a component with no `expander` of its own."""
        raise NotImplementedError

    def expander(self, y: Any, means: Any, factors: Any) -> Expand:
        """ln p(y) as a function of the logarithms of the width and the power.

        Each call may overwrite the results of the one before.
        """
        return functools.partial(
            by_differences, lambda logs: self.log_density(y, means, np.exp(logs[0]) * factors)
        )

    def distance(self, y: Any, *ours: Any) -> Any:
        """E|X − y|."""
        raise NotImplementedError

    def between(self, ours: tuple, theirs: tuple) -> Any:
        """E|X − Y|."""
        raise NotImplementedError

    def within(self, *ours: Any) -> Any:
        """E|X − X′|."""
        return self.between(ours, ours)


class _Normal(Component):
    quick = True

    def build(self, *ours: Any) -> Distribution:
        return Normal(*ours)

    def expander(self, y: Any, means: Any, factors: Any) -> Expand:
        squares, offset = np.square((y - means) / factors), np.log(factors) + _LOG_ROOT_TWO_PI
        value, slope, bend = np.empty((3, *squares.shape))

        def expand(logs: Any) -> tuple[Any, list, dict]:
            np.multiply(squares, np.exp(-2 * logs[0]), out=slope)
            np.multiply(slope, -2.0, out=bend)
            np.subtract(np.multiply(slope, -0.5, out=value), logs[0] + offset, out=value)
            return value, [np.subtract(slope, 1.0, out=slope)], {(0, 0): bend}

        return expand

    def distance(self, y: Any, *ours: Any) -> Any:
        mean, sd = ours
        z = (y - mean) / (sd * math.sqrt(2))
        return sd * math.sqrt(2) * (z * _special().erf(z) + np.exp(-z * z) / math.sqrt(math.pi))

    def between(self, ours: tuple, theirs: tuple) -> Any:
        return self.distance(theirs[0], ours[0], np.hypot(ours[1], theirs[1]))


class _LogNormal(Component):
    name = "log_scale"
    positive = relative = quick = True

    def build(self, *ours: Any) -> Distribution:
        mean, sd = ours
        return LogNormal(jnp.log(mean) - sd**2 / 2, sd)

    def log_density(self, y: Any, *ours: Any) -> Any:
        mean, sd = ours
        return -0.5 * (np.log(y / mean) / sd + sd / 2) ** 2 - np.log(sd * y) - _LOG_ROOT_TWO_PI

    def distance(self, y: Any, *ours: Any) -> Any:
        mean, sd = ours
        middle, erf = np.log(mean / y) / sd, _special().erf
        return mean * erf((middle + sd / 2) / 2**0.5) - y * erf((middle - sd / 2) / 2**0.5)

    def between(self, ours: tuple, theirs: tuple) -> Any:
        return self.distance(theirs[0], ours[0], np.hypot(ours[1], theirs[1]))


class _Gamma(Component):
    positive = True

    def build(self, *ours: Any) -> Distribution:
        return located(Gamma, *ours)

    def log_density(self, y: Any, *ours: Any) -> Any:
        mean, sd = ours
        shape, ratio = (mean / sd) ** 2, y / mean
        return shape * (np.log(shape * ratio) - ratio) - _special().gammaln(shape) - np.log(y)

    def distance(self, y: Any, *ours: Any) -> Any:
        mean, sd = ours
        below = _special().gammainc((mean / sd) ** 2, y * mean / sd**2)
        moment = y * np.exp(self.log_density(y, *ours))
        return (y - mean) * (2 * below - 1) + 2 * sd**2 / mean * moment

    def between(self, ours: tuple, theirs: tuple) -> Any:
        (a, s), (b, t) = (((mean / sd) ** 2, sd**2 / mean) for mean, sd in (ours, theirs))
        # The smaller share keeps its digits.
        a, b, s, t = (np.where(s < t, *pair) for pair in ((a, b), (b, a), (s, t), (t, s)))
        share, special = s / (s + t), _special()
        kernel = np.exp(b * np.log(share) + a * np.log1p(-share) - special.betaln(a, b))
        return (a * s - b * t) * (2 * special.betainc(b, a, share) - 1) + 2 * (s + t) * kernel

    def within(self, *ours: Any) -> Any:
        mean, sd = ours
        return 2 * sd**2 / mean / _special().beta(0.5, (mean / sd) ** 2)


class _Weibull(Component):
    name = "shape"
    positive = relative = True
    closed = False

    def build(self, *ours: Any) -> Distribution:
        mean, shape = ours
        return Weibull(shape, mean * jnp.exp(-log_gamma(1 + 1 / shape)))

    def width(self, sd: Any) -> Any:
        return math.pi / math.sqrt(6) / sd

    def _log_hazard(self, y: Any, mean: Any, shape: Any) -> Any:
        return shape * (np.log(y / mean) + _special().gammaln(1 + 1 / shape))

    def log_density(self, y: Any, *ours: Any) -> Any:
        exponent = self._log_hazard(y, *ours)
        return exponent + _decay(exponent) + np.log(ours[1] / y)

    def distance(self, y: Any, *ours: Any) -> Any:
        (mean, shape), t = ours, -_decay(self._log_hazard(y, *ours))
        return y * (1 - 2 * np.exp(-t)) + mean * (1 - 2 * _special().gammainc(1 + 1 / shape, t))

    def between(self, ours: tuple, theirs: tuple) -> Any:
        def rule(narrow: list, wide: list) -> Any:
            (mean, shape), (logs, weights) = narrow, gamma_rule(np.ones(()))
            x = mean * np.exp(logs / shape - _special().gammaln(1 + 1 / shape))
            return self.distance(x, *wide) @ weights

        return over_narrower(rule, theirs[1] / ours[1], ours, theirs)

    def within(self, *ours: Any) -> Any:
        return -2 * ours[0] * np.expm1(-math.log(2) / ours[1])


class _GeneralizedNormal(Component):
    name = "scale"
    powered = True
    closed = False

    def build(self, *ours: Any) -> Distribution:
        return GeneralizedNormal(*ours)

    def _exponent(self, y: Any, mean: Any, scale: Any, power: Any) -> Any:
        return power * np.log(np.maximum(np.abs(y - mean) / scale, 1e-300))

    def _magnitude(self, scale: Any, power: Any) -> Any:
        return scale * np.exp(_special().gammaln(2 / power) - _special().gammaln(1 / power))

    def expander(self, y: Any, means: Any, factors: Any) -> Expand:
        gaps, offset = self._exponent(y, means, factors, 1.0), np.log(2 * factors)
        exponent, t, value, by_scale, by_power, *bends = np.empty((8, *gaps.shape))
        special = _special()

        def expand(logs: Any) -> tuple[Any, list, dict]:
            power, inverse = np.exp(logs[1]), np.exp(-logs[1])
            slope = special.digamma(1 + inverse) * inverse
            bend = slope + special.polygamma(1, 1 + inverse) * inverse**2
            np.multiply(np.subtract(gaps, logs[0], out=exponent), power, out=exponent)
            np.exp(np.clip(exponent, -_STEEPEST, _STEEPEST, out=exponent), out=t)
            np.subtract(-logs[0] - special.gammaln(1 + inverse) - offset, t, out=value)
            np.multiply(t, power, out=by_scale)
            np.multiply(t, exponent, out=by_power)
            np.multiply(by_scale, -power, out=bends[0])
            np.add(exponent, 1.0, out=exponent)
            np.multiply(by_scale, exponent, out=bends[1])
            np.subtract(-bend, np.multiply(by_power, exponent, out=bends[2]), out=bends[2])
            np.subtract(by_scale, 1.0, out=by_scale)
            np.subtract(slope, by_power, out=by_power)
            return (
                value,
                [by_scale, by_power],
                {(0, 0): bends[0], (0, 1): bends[1], (1, 1): bends[2]},
            )

        return expand

    def distance(self, y: Any, *ours: Any) -> Any:
        (mean, scale, power), exponent = ours, self._exponent(y, *ours)
        t, below = -_decay(exponent), _special().gammainc
        # With the shapes raised by one, the terms that this takes out of the two tails cancel.
        far = np.abs(y - mean) * below(1 + 1 / power, t)
        rest = self._magnitude(scale, power) * (1 - below(1 + 2 / power, t))
        return (
            far
            + rest
            + scale * np.exp(2 * exponent / power - t) / (2 * _special().gamma(1 + 1 / power))
        )

    def between(self, ours: tuple, theirs: tuple) -> Any:
        def rule(narrow: list, wide: list) -> Any:
            mean, scale, power = narrow
            logs, weights = gamma_rule(1 / power[..., 0])
            sizes = scale * np.exp(logs / power)
            both = self.distance(mean + sizes, *wide) + self.distance(mean - sizes, *wide)
            return (both * weights).sum(-1) / 2

        ratio = self._magnitude(*ours[1:]) / self._magnitude(*theirs[1:])
        return over_narrower(rule, ratio, ours, theirs)

    def within(self, *ours: Any) -> Any:
        _, scale, power = ours
        return 2 * self._magnitude(scale, power) * _special().betainc(1 / power, 2 / power, 0.5)


COMPONENTS: dict[type[Distribution], Component] = {
    Normal: _Normal(),
    LogNormal: _LogNormal(),
    GeneralizedNormal: _GeneralizedNormal(),
    Gamma: _Gamma(),
    Weibull: _Weibull(),
}
