"""The components of a BMA mixture, each with its mean on a member (Vrugt 2023, table 8).

A component has a `width`, and perhaps a `power`. Beside the distribution itself, each gives in
NumPy what a search on the host needs, since that takes less time than compiling would.
"""

import math
from collections.abc import Callable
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

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
# Components that are alike must not change places within a finite difference.
_MARGIN = 1.03


def _special() -> Any:
    from scipy import special

    return special


def _decay(exponent: Any) -> Any:
    """−exp(exponent), kept so small that the square of its slope does not overflow."""
    return -np.exp(np.minimum(exponent, 100.0))


def _gamma_rule(shape: Any) -> tuple[Any, Any]:
    """Logarithms of nodes, and weights, for the mean over a gamma variable; on a new last axis."""
    steps = np.arange(-22, 19) / 4
    logs = steps - np.exp(-steps)
    weights = np.exp(shape[..., None] * logs - np.exp(logs)) * (1 + np.exp(-steps))
    return logs, weights / weights.sum(-1, keepdims=True)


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
        """ln p(y)."""
        raise NotImplementedError

    def expander(self, y: Any, means: Any, factors: Any) -> Callable[[Any], tuple] | None:
        """From [ln width] to ln p(y) with its first and second derivatives, if they are known.

        Each call may overwrite the results of the one before.
        """
        return None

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

    def expander(self, y: Any, means: Any, factors: Any) -> Callable[[Any], tuple]:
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
        mean, sd = ours
        return Gamma((mean / sd) ** 2, sd**2 / mean)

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
        (mean, shape), wide = _narrow_first(_MARGIN * ours[1] > theirs[1], ours, theirs)
        logs, weights = _gamma_rule(np.ones(()))
        x = mean * np.exp(logs / shape - _special().gammaln(1 + 1 / shape))
        return self.distance(x, *wide) @ weights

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

    def log_density(self, y: Any, *ours: Any) -> Any:
        _, scale, power = ours
        peak = np.log(2 * scale) + _special().gammaln(1 + 1 / power)
        return _decay(self._exponent(y, *ours)) - peak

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
        narrower = self._magnitude(*ours[1:]) < _MARGIN * self._magnitude(*theirs[1:])
        (mean, scale, power), wide = _narrow_first(narrower, ours, theirs)
        logs, weights = _gamma_rule(1 / power[..., 0])
        sizes = scale * np.exp(logs / power)
        both = self.distance(mean + sizes, *wide) + self.distance(mean - sizes, *wide)
        return (both * weights).sum(-1) / 2

    def within(self, *ours: Any) -> Any:
        _, scale, power = ours
        return 2 * self._magnitude(scale, power) * _special().betainc(1 / power, 2 / power, 0.5)


def _narrow_first(keep: Any, ours: tuple, theirs: tuple) -> list[list[Any]]:
    """Order two components, and add an axis for nodes: the wider is smooth across the narrower."""
    return [
        [np.where(keep, a, b)[..., None] for a, b in zip(first, second, strict=True)]
        for first, second in ((ours, theirs), (theirs, ours))
    ]


COMPONENTS: dict[type[Distribution], Component] = {
    Normal: _Normal(),
    LogNormal: _LogNormal(),
    GeneralizedNormal: _GeneralizedNormal(),
    Gamma: _Gamma(),
    Weibull: _Weibull(),
}
