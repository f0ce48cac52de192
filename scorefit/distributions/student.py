"""Student's t distribution."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from scorefit.distributions.base import Distribution, Tail
from scorefit.distributions.symmetric import Symmetric
from scorefit.numerics.beta_half import half_beta, scaled_half_beta
from scorefit.numerics.domains import parameter, positive, real
from scorefit.numerics.elementary import log1p, polynomial
from scorefit.numerics.gamma_function import ZETA
from scorefit.numerics.lattice import sum_steps
from scorefit.runtime.precision import float_info

# ln(B(ν − ½, ½) / B(ν/2, ½)) / (ν − 1) in powers of ν − 1, which holds ζ(k) from k = 2 on.
_NEAR_CAUCHY = [
    -math.log(2),
    *((-1) ** k * (1 - 2**-k) * (2**k - 2) * zeta / k for k, zeta in enumerate(ZETA, 2)),
][::-1]


class _Student(Symmetric):
    """The formulas of Jordan et al. (2019, appendix A), continued analytically to all df.

    At df ≤ 1 the tail integrals and the dispersion are then not what their names say, but a CRPS
    that is put together from them is still right wherever it is finite.
    """

    df: Any = parameter(positive)
    loc: Any = parameter(real)
    scale: Any = parameter(positive)

    _long_tail_formula: ClassVar[bool] = True

    def _df(self) -> Array:
        """df, limited to where the normal is reached in every digit."""
        most = float(float_info().eps) ** -1.5
        return jnp.where(self.df > most, most, self.df)

    def _reduced(self, z: Array) -> tuple[Array, Array]:
        """r = |z| / √df, limited so that its square is finite, and ln(1 + r²) without limit."""
        r, far = jnp.where(z > 0, z, -z) / jnp.sqrt(self._df()), float_info().max ** 0.24
        near = jnp.where(r > far, far, r)
        return near, jnp.where(r > far, 2.0, 1.0) * jnp.log1p(jnp.where(r > far, r, near * near))

    def _mass(self, r: Array) -> Array:
        """The mass beyond r √df, times (1 + r²)^(df/2)."""
        return scaled_half_beta(self._df() / 2, r) / (2 * half_beta(self._df() / 2))

    def _cdf(self, z: Array) -> Array:
        r, w = self._reduced(z)
        tail = self._mass(r) * jnp.exp(-self._df() / 2 * w)
        tail += lax.stop_gradient(jnp.where(z == 0, 0.5 - tail, 0.0))
        return jnp.where(z > 0, 1 - tail, tail)

    def _log_cdf(self, z: Array) -> Array:
        r, w = self._reduced(z)
        log_tail = jnp.log(self._mass(r)) - self._df() / 2 * w
        return jnp.where(z > 0, jnp.log1p(-jnp.exp(log_tail)), log_tail)

    def _log_density(self, z: Array) -> Array:
        df = self._df()
        return -(df + 1) / 2 * self._reduced(z)[1] - jnp.log(jnp.sqrt(df) * half_beta(df / 2))

    def _standard_tail(self, t: Array) -> Tail:
        df = self._df()
        r, beta = t / jnp.sqrt(df), half_beta(df / 2)
        shapes = jnp.stack([df / 2, df - 0.5]).reshape(2, *[1] * (r.ndim - df.ndim), *df.shape)
        mass, paired = scaled_half_beta(shapes, r) / (2 * beta)
        moment = jnp.sqrt(df) * jnp.sqrt(1 + r * r) / (beta * (df - 1))
        second = 2 * moment * (mass - paired) - t * mass * mass
        return Tail(-df / 2 * log1p(r * r), mass, moment - t * mass, second)

    def _dispersion(self) -> Array:
        df = self._df()
        spread = jnp.sqrt(df) * half_beta(df - 0.5) / (half_beta(df / 2) ** 2 * (df - 1))
        return 2 * self.scale * spread


class StudentT(_Student):
    """loc + scale · T, for T from Student's t distribution with `df` degrees of freedom.

    It has a mean for df > 1, a finite variance for df > 2, and a finite CRPS for df > ½.

    Example:
        >>> from scorefit import crps
        >>> round(float(crps(StudentT(5.0, 0.0, 1.0), 1.0)), 6)
        0.603831
    """

    def _continued(self, df: Array) -> _Student:
        return _Student(df, self.loc, self.scale)

    def quantile(self, level: Any) -> Array:
        df, upper = self._df(), level > 0.5
        log_level = jnp.log(jnp.where(upper, 1 - level, level))
        most = math.log(float_info().max) * 0.99

        def point(q: Array) -> Array:
            """The lower quantile at which ln(1 + z² / df) = q²; ln F is nearly quadratic in q."""
            return -jnp.sqrt(df * -jnp.expm1(-q * q)) * jnp.exp(jnp.minimum(q * q / 2, most))

        def newton(_: int, q: Array) -> Array:
            r, _w = self._reduced(point(q))
            mass = scaled_half_beta(df / 2, r)
            excess = jnp.log(mass / (2 * half_beta(df / 2))) - df / 2 * q * q - log_level
            stretch = jnp.where(q > 0, jnp.sqrt(-jnp.expm1(-q * q)) / q, 1.0)
            return jnp.abs(q + excess * mass * stretch / 2)

        def solve(_: Any, start: Array) -> Array:
            return jnp.where(level == 0.5, 0.0, point(lax.fori_loop(0, 8, newton, start)))

        z = lax.custom_root(
            lambda z: self._log_cdf(z) - log_level,
            lax.stop_gradient(jnp.sqrt(jnp.abs(2 * (log_level + math.log(2)) / df))),
            solve,
            lambda linear, value: value / linear(jnp.ones_like(value)),
        )
        return self.loc + self.scale * jnp.where(upper, -z, z)

    def _draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.loc + self.scale * jax.random.t(key, self._df(), shape)

    def mean(self) -> Array:
        return jnp.where(self.df > 1, self.loc, jnp.nan)

    def variance(self) -> Array:
        df = jnp.where(self.df > 2, self._df(), 3.0)
        return jnp.where(self.df > 2, self.scale**2 * df / (df - 2), jnp.inf)

    def tail_indices(self) -> tuple[Any, Any]:
        return self.df, self.df

    def _knots(self) -> list[Any]:
        df, loc, scale = lax.stop_gradient((self._df(), self.loc, self.scale))
        most = math.log(float_info().max) / 4
        squares = (jnp.expm1(jnp.minimum(z * z / df, most)) for z in (1.0, 2.0, 3.2, 4.5, 6.0))
        steps = [scale * jnp.sqrt(df * square) for square in squares]
        return [loc, *(loc + sign * step for step in steps for sign in (-1, 1))]

    def _power_integral(self, power: Any) -> Array:
        df = self._df()
        shape, width = (power * (df + 1) - 1) / 2, self.scale * jnp.sqrt(df)
        value = width * half_beta(jnp.where(shape > 0, shape, 1.0))
        return jnp.where(shape > 0, value / (width * half_beta(df / 2)) ** power, jnp.inf)

    def closed_crps(self, y: Array) -> Array:
        df = jnp.where(self.df > 0.5, self._df(), 2.0)
        r = self._outward(y, y > self.loc) / jnp.sqrt(df)
        w, beta = log1p(r * r), half_beta(df / 2)
        decay = jnp.exp(-df / 2 * w)
        # The mean distance to y and the dispersion have poles at df = 1 that cancel.
        near = jnp.abs(df - 1) < 0.015
        spread = decay * jnp.sqrt(1 + r * r) - half_beta(df - 0.5) / beta
        excess = jnp.where(near, df - 1, 0.0)
        rate = polynomial(_NEAR_CAUCHY, excess)
        series = [1 / math.factorial(k) for k in range(16, 0, -1)]
        limit = polynomial(series, -excess * (w / 2 + rate)) * jnp.exp(excess * rate)
        spread = jnp.where(near, -(w / 2 + rate) * limit, spread / jnp.where(near, 1.0, df - 1))
        distance = jnp.where(y > self.loc, y - self.loc, self.loc - y)
        value = distance * (1 - decay * scaled_half_beta(df / 2, r) / beta)
        value += 2 * self.scale * jnp.sqrt(df) * spread / beta
        return jnp.where(self.df > 0.5, value, jnp.inf)

    def _dispersion(self) -> Array:
        value = self._continued(jnp.where(self.df > 1, self.df, 2.0))._dispersion()
        return jnp.where(self.df > 1, value, jnp.inf)

    def _from_tails(
        self, formula: Callable[[Distribution], Any], bounded: Any, shape: Any
    ) -> Array:
        finite = bounded | (self.df > 0.5)
        df = jnp.where(finite, self.df, 2.0)
        # The parts have poles at df = 1 and ½ that cancel. Close by, a cubic bridges the gap.
        step, pole = float(float_info().eps) ** 0.2, jnp.where(df > 0.75, 1.0, 0.5)
        near = (jnp.abs(df - pole) < step) & (bounded | (df > 0.75))
        s, nodes = jnp.where(near, (df - pole) / step, 0.0), np.array([-2.0, -1.0, 1.0, 2.0])

        def term(index: Array) -> Array:
            node = jnp.asarray(nodes)[index]
            others = (jnp.where(node == n, 1.0, (s - n) / (node - n + (node == n))) for n in nodes)
            weight = jnp.where(near, math.prod(others), index == 0)
            return weight * formula(self._continued(jnp.where(near, pole + step * node, df)))

        total = sum_steps(term, jnp.where(near, len(nodes), 1), len(nodes), shape)
        return jnp.where(finite, total, jnp.inf)
