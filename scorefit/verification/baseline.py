"""The forecast to beat: the distribution of the observations themselves."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import Ensemble
from scorefit.numerics.arrays import as_floats
from scorefit.verification.options import check_whole


class Climatology(Ensemble):
    """Members that all cases share, so that a case costs a search and not a pass over them."""

    def _is_shared(self) -> bool:
        return self.members.ndim == 1 and self.weights is None

    def cdf(self, x: Any) -> Array:
        if not self._is_shared():
            return super().cdf(x)
        return jnp.searchsorted(jnp.sort(self.members), x, "right").astype(float) / self._size

    def sf(self, x: Any) -> Array:
        if not self._is_shared():
            return super().sf(x)
        return jnp.searchsorted(jnp.sort(-self.members), -x).astype(float) / self._size

    @property
    def _size(self) -> Array:
        return jnp.sum(~jnp.isnan(self.members))

    def _sums(self, y: Array) -> tuple[Any, ...]:
        if not self._is_shared():
            return super()._sums(y)
        members, count = jnp.sort(self.members), self._size.astype(float)
        below = jnp.searchsorted(members, y)
        offsets = jnp.where(jnp.isnan(members), 0.0, members - members[0])
        running = jnp.concatenate([jnp.zeros(1), jnp.cumsum(offsets)])
        error = (2 * below - count) * (y - members[0]) + running[-1] - 2 * running[below]
        pairs = jnp.sum((2 * jnp.arange(len(members)) + 1 - count) * offsets)
        return count, count, error, pairs


def climatology(y: Any, *, members: int = 500) -> Ensemble:
    """The empirical distribution of all of `y`, as one forecast for any number of cases.

    Missing values are left out. If more than `members` remain, the ensemble holds their quantiles
    at the levels (i − ½) / `members`, which keeps point masses such as dry days.

    Example:
        >>> import scorefit as sf
        >>> sf.crps(climatology([1.0, 3.0, float("nan")]), [1.0, 5.0]).tolist()
        [0.5, 2.5]
    """
    members = check_whole("climatology", "members", members)
    values = np.asarray(as_floats(y, "y"), float)
    values = np.sort(values[~np.isnan(values)])
    if not len(values) or np.isinf(values).any():
        raise ValueError("climatology needs at least one observation, and no infinite one")
    if len(values) > members:
        values = values[(2 * np.arange(members) + 1) * len(values) // (2 * members)]
    return Climatology(values)
