"""The base of all forecasts of one number, with a numerical route to whatever a family omits."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions.expectation import expectation
from scorefit.distributions.methods import Guarded
from scorefit.numerics import quadrature
from scorefit.numerics.elementary import clip, finite_or, is_unbounded, safe_log, safe_sqrt
from scorefit.numerics.lattice import Range, hull, integrate_with_jumps
from scorefit.numerics.roots import first_nonnegative
from scorefit.runtime.precision import float_info


class Tail(NamedTuple):
    """What lies beyond a point, with a common factor s = exp(log_scale) taken out.

    With P the cdf for a lower tail, and 1 − cdf for an upper one:

    Attributes:
        log_scale: ln s, chosen so that the others do not underflow.
        mass: P / s at the point.
        first: ∫ P / s over the tail.
        second: ∫ P² / s² over the tail.
    """

    log_scale: Any
    mass: Any
    first: Any
    second: Any

    def integrals(self) -> tuple[Array, Array]:
        """∫ P and ∫ P² over the tail, with no factor taken out."""
        scale = jnp.exp(self.log_scale)
        return scale * self.first, scale * scale * self.second


class Distribution(Guarded):
    """A forecast of one number.

    For a family of your own, subclass this, declare each parameter with `parameter` and one of the
    `domains`, and define `cdf` and `log_prob`. Their points broadcast against the parameters, and
    both they and their gradients must be finite at any finite point. All scores and wrappers then
    work, by root finding and quadrature.

    These must be defined too where they apply. Like `closed_crps`, they are formulas for the scores
    to call: they get JAX arrays, and need check nothing.

    | method | define it if |
    |---|---|
    | `support()` | the values are bounded |
    | `breaks()` | the cdf has kinks or jumps |
    | `has_mass(x)` | the cdf jumps |
    | `tail_indices()` | a tail falls like a power of x |
    | `violations()` | a rule ties parameters together |

    `breaks` must list every jump, so a family of your own cannot be a count without an upper end.
    Defining `closed_crps`, `sf`, `log_cdf`, `log_sf`, `quantile`, `mean` or `variance` is optional,
    and gains speed, or digits in the tails.

    Example:
        >>> import jax.numpy as jnp
        >>> import scorefit as sf
        >>> class Gumbel(sf.Distribution):
        ...     loc: float = sf.parameter(sf.domains.real)
        ...
        ...     def cdf(self, x):
        ...         return jnp.exp(-jnp.exp(jnp.minimum(self.loc - x, 50)))
        ...
        ...     def log_prob(self, x):
        ...         return self.loc - x - jnp.exp(self.loc - x)
        >>> round(float(sf.crps(Gumbel(0.0), 1.0)), 6)
        0.4029
    """

    _long_tail_formula: ClassVar[bool] = False
    """Whether `_tail` is so slow to compile that it should get all its points in one call."""

    @abc.abstractmethod
    def cdf(self, x: Any) -> Array:
        """P(X ≤ x)."""

    @abc.abstractmethod
    def log_prob(self, x: Any) -> Array:
        """The logarithm of the mass at x if there is any, else of the density."""

    def sf(self, x: Any) -> Array:
        """P(X > x)."""
        return 1 - self.cdf(x)

    def log_cdf(self, x: Any) -> Array:
        """ln P(X ≤ x)."""
        return safe_log(self.cdf(x))

    def log_sf(self, x: Any) -> Array:
        """ln P(X > x)."""
        return safe_log(self.sf(x))

    def quantile(self, level: Any) -> Array:
        """The least x with P(X ≤ x) ≥ level."""
        shape = jnp.broadcast_shapes(self.batch_shape, level.shape)
        x = first_nonnegative(lambda x: self.cdf(x) - level, shape)
        return clip(jnp.where(self.has_mass(x), jax.lax.stop_gradient(x), x), *self.support())

    def mean(self) -> Array:
        """The expected value. It is infinite, or NaN, if a tail is too heavy."""
        middle = jax.lax.stop_gradient(self.quantile(0.5))
        mean = middle + self._integrate(
            lambda x, below: jnp.where(below, -self.cdf(x), self.sf(x)), middle, self._far_knots()
        )
        left, right = (jnp.where(index <= 1, jnp.inf, 0.0) for index in self.tail_indices())
        return mean + right - left

    def variance(self) -> Array:
        """The expected squared distance from the mean. It is infinite if a tail is too heavy."""
        mean = finite_or(self.mean(), 0.0)
        variance = self._integrate(
            lambda x, below: 2 * (x - mean) * jnp.where(below, -self.cdf(x), self.sf(x)),
            mean,
            self._far_knots(),
        )
        return jnp.where(self._has_moment(2), variance, jnp.inf)

    def std(self) -> Array:
        """The standard deviation."""
        return safe_sqrt(self.variance())

    def support(self) -> tuple[Any, Any]:
        """The least and the greatest possible value."""
        return -np.inf, np.inf

    def has_mass(self, x: Array, /) -> Any:
        """Whether there is a point mass at x. A plain False says that there never is."""
        return False

    def tail_indices(self) -> tuple[Any, Any]:
        """For the lower and the upper tail, the α with which its mass falls like |x|^−α.

        With these, a moment or a score that diverges is `inf`.
        """
        return np.inf, np.inf

    def breaks(self) -> list[Any]:
        """The points within the support at which the cdf jumps or is not smooth."""
        return []

    def closed_crps(self, y: Array, /) -> Array | None:
        """The CRPS at finite y in closed form. None leaves it to quadrature."""
        return None

    # What follows serves scores and wrappers. A family overrides whatever it knows.

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        """Independent draws that fill `shape`, whose trailing axes are those of the cases."""
        return self.quantile(jax.random.uniform(key, shape, minval=float_info().eps / 4))

    @property
    def _is_discrete(self) -> bool:
        """Whether point masses hold all the probability, whatever the parameters."""
        return False

    def _has_moment(self, order: Any) -> Any:
        """Whether E|X|^order is finite."""
        left, right = self.tail_indices()
        return (left > order) & (right > order)

    def _lattice(self, lower: Any = -np.inf, upper: Any = np.inf) -> Range | None:
        """For counts, the first and last whole number whose mass matters, given these bounds.

        The jumps there are not among the `breaks`. Whatever has to be summed over more than
        32,768 of them is NaN.
        """
        return None

    def _knots(self) -> list[Any]:
        """Points that guide quadrature: the breaks, and some quantiles."""
        if self._is_discrete and (ends := self._lattice()) is not None:
            return [*ends, *self.breaks()]
        least = max(1e-9, 8 * float(float_info().eps))
        points = self._frozen_quantiles(least, 1e-4, 0.03, 0.5, 0.97, 1 - 1e-4, 1 - least)
        return [*clip(points, *self.support()), *self.breaks()]

    def _far_knots(self) -> list[Any]:
        """More knots for a moment, since a heavy tail spans many decades between the usual ones."""
        return [] if self._is_discrete else list(self._frozen_quantiles(1e-6, 1 - 1e-6))

    def _frozen_quantiles(self, *levels: float) -> Array:
        """The quantiles on a new leading axis, with no gradient."""
        frozen = jax.tree.map(_frozen, self)
        return frozen.quantile(np.reshape(levels, (-1, *[1] * len(self.batch_shape))))

    def _integrate(
        self,
        integrand: Callable[[Array, Array], Array],
        split: Any,
        points: Sequence[Any] = (),
        shape: tuple[int, ...] = (),
    ) -> Array:
        """∫ integrand(x, x < split) dx over the support; `points` are the integrand's own knots.

        The integrand gets nodes on a new leading axis. The cases are those that the forecast,
        `split`, `points` and `shape` broadcast to. Another forecast among the `points` stands for
        all its knots and jumps. `split` may be None if the integrand has no use for it.
        """
        return integrate_between(integrand, self.support(), split, [self, *points], shape=shape)

    def _expect(
        self,
        function: Callable[[Array], Array],
        shape: tuple[int, ...] = (),
        points: Sequence[Any] = (),
    ) -> Array:
        """E[function(X)], for use within a formula.

        Args:
            function: Takes outcomes, with several on a new leading axis.
            shape: The shape of the function's own cases, which broadcasts against the forecast's.
            points: Where the function jumps, has a kink, or changes its pace.
        """
        return expectation(self, function, jnp.broadcast_shapes(shape, self.batch_shape), points)

    def _power_integral(self, power: Any) -> Array:
        """∫ p^power, with a point mass counting as itself to that power."""
        return self._expect(
            lambda x: jnp.exp((power - 1) * finite_or(self.log_prob(x), 0.0)), jnp.shape(power)
        )

    def _integrated_crps(self, y: Array) -> Array:
        """The CRPS from its definition, ∫ (F(x) − 1{y ≤ x})² dx."""
        z = clip(y, *self.support())

        def integrand(x: Array, below: Array) -> Array:
            return jnp.where(below, self.cdf(x), self.sf(x)) ** 2

        if self._is_discrete and self._lattice() is not None:
            within = integrate_between(integrand, self.support(), z, [self], flat=True)
        else:
            within = self._integrate(integrand, z)
        return jnp.where(self._has_moment(0.5), jnp.where(y > z, y - z, z - y) + within, jnp.inf)

    def _dispersion(self) -> Array | None:
        """½ E|X − X′| for two independent draws, if it is known in closed form."""
        return None

    def _mean_distance(self, other: "Distribution") -> Array | None:
        """E|X − Y| for an independent Y, if it is known in closed form."""
        return None

    def _tail(self, x: Array, upper: Array) -> Tail | None:
        """The upper or the lower tail beyond a finite x, if it is known in closed form.

        It is asked only for the side that faces away from `_center`. With `_dispersion`, it gives
        every censored and truncated form of the family a closed-form CRPS.
        """
        return None

    def _tail_integrals(self, x: Array, upper: Array) -> tuple[Array, Array] | None:
        """∫ P and ∫ P² over such a tail, with no factor taken out."""
        tail = self._tail(x, upper)
        return None if tail is None else tail.integrals()

    def _censored_moments(self, lower: Any, upper: Any) -> tuple[Array, Array] | None:
        """The mean and the variance of clip(X, lower, upper), if they are known in closed form."""
        return None

    def _cross_entropy(self, truth: "Distribution") -> Array | None:
        """−E ln p(Y) for Y from `truth`, if it is known in closed form."""
        return None

    def _from_tails(
        self, formula: Callable[["Distribution"], Any], bounded: Any, shape: Any
    ) -> Any:
        """`formula(self)`, a CRPS of the given shape that is built from `_tail` and `_dispersion`.

        A family overrides this if those can be infinite where the CRPS is not. `bounded` says
        where the CRPS is that of a form with two finite bounds.
        """
        return formula(self)

    def _center(self) -> Array:
        """The point that parts the lower tails from the upper ones: the mean, if there is one."""
        return self.mean()


def integrate_between(
    integrand: Callable[[Array, Array], Array],
    limits: Range,
    split: Any,
    points: Sequence[Any],
    flat: bool = False,
    shape: tuple[int, ...] = (),
) -> Array:
    """As `Distribution._integrate`, between any limits. `flat` promises a step function."""
    forecasts = [point for point in points if isinstance(point, Distribution)]
    knots = [knot for forecast in forecasts for knot in forecast._knots()]
    knots += [point for point in points if not isinstance(point, Distribution)]
    ends = (end for forecast in forecasts for end in forecast.support())
    knots += [end for end in ends if not is_unbounded(end) and all(end is not x for x in limits)]
    split = finite_or(knots[0], 0.0) if split is None else split
    shapes = [*map(jnp.shape, (split, *limits, *knots)), *(f.batch_shape for f in forecasts)]
    shape = jnp.broadcast_shapes(shape, *shapes)
    stacked = jnp.stack([jnp.broadcast_to(knot, shape) for knot in knots])
    jumps = hull([forecast._lattice() for forecast in forecasts])
    if jumps is None:
        return quadrature.integrate(integrand, stacked, *limits, split)
    return integrate_with_jumps(integrand, stacked, limits, split, jumps, flat)


def _frozen(leaf: Any) -> Any:
    return jax.lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf
