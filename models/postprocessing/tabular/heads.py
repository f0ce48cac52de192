"""From the outputs of a network or of trees to a distribution. Outputs of 0 give a plain guess."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from scorefit.distributions import Distribution, Mixture, Normal, Quantiles

from ..bounds import in_data_units
from ..links import ROLES, Anchor, build, links_of, ordered_parameters, role

# Saved models depend on these: the polynomial's degree, and the normal scores at which it is given.
_DEGREE = 8
_SCORES = np.linspace(-3.2, 3.2, 33)


def _rises() -> np.ndarray:
    """For each step between Bernstein coefficients, its effect on each quantile less the median.

    The polynomial is in the level's normal score, so equal steps give a normal distribution.
    """
    span, steps = np.ptp(_SCORES), np.arange(_DEGREE)[:, None]
    rises = special.bdtrc(steps, _DEGREE, np.linspace(0, 1, len(_SCORES))) * span / _DEGREE
    return rises - rises[:, [len(_SCORES) // 2]]


class Head(eqx.Module):
    """A model's family, bounds and transform, with the `Anchor` of its training data.

    Outputs have the shape (output, case). For `Quantiles` and `Mixture` the first two are a
    location and a scale, and the rest give the shape.
    """

    family: type[Distribution] = eqx.field(static=True)
    lower: float | None = eqx.field(static=True)
    upper: float | None = eqx.field(static=True)
    truncated: bool = eqx.field(static=True)
    components: int = eqx.field(static=True)
    transform: Any
    anchor: Any

    @property
    def names(self) -> list[str]:
        """What each output stands for."""
        free: dict[type, int] = {Quantiles: _DEGREE, Mixture: 3 * self.components}
        if self.family in free:
            return ["loc", "scale", *["shape"] * free[self.family]]
        return list(links_of(self.family, None if self.truncated else self.lower))

    @property
    def lead(self) -> int:
        """The output that sets the level of the forecast."""
        return 0 if self.is_free else self.names.index(ordered_parameters(self.family)[0][0])

    @property
    def is_free(self) -> bool:
        """Whether the shape is learnt."""
        return self.family in (Quantiles, Mixture)

    @property
    def reach(self) -> np.ndarray:
        """How far each output may move on outside the range of the training data."""
        return np.array([role(name).reach for name in self.names])

    def __call__(self, outputs: Array) -> Distribution:
        return self.pooled(outputs[None])

    def pooled(self, each: Array) -> Distribution:
        """One forecast from the outputs of several learners, which lie on the first axis."""
        anchor, outputs = Anchor(*self.anchor), each.mean(0)
        if self.family is Mixture:
            return in_data_units(self, self._mixture(each, anchor))
        if self.family is Quantiles:
            loc, scale = _placed(outputs, anchor)
            steps = jax.nn.softplus(outputs[2:] + math.log(math.e - 1))
            # The CRPS hardly sees the tails, and would let their steps vanish.
            steps = scale * (0.9 * steps + 0.1 * steps.mean(0))
            values = loc[:, None] + steps.T @ _rises()
            return in_data_units(self, Quantiles(special.ndtr(_SCORES), values))
        floor = None if self.truncated or self.lower is None else self.lower
        if floor is not None and self.transform is not None:
            floor = self.transform(jnp.maximum(floor, self.transform.edge()[0]))
        links = enumerate(links_of(self.family, floor).items())
        values = {name: link(outputs[i], anchor) for i, (name, link) in links}
        return in_data_units(self, build(self.family, values))

    def _mixture(self, each: Array, anchor: Anchor) -> Mixture:
        """Components come in no order, so those of several learners are pooled, not averaged."""
        loc, scale = (part[..., None] for part in _placed(each.swapaxes(0, 1), anchor))
        logits, offsets, widths = jnp.split(each[:, 2:].swapaxes(1, 2), 3, axis=2)
        # Components that began alike would stay alike.
        apart = special.ndtri((np.arange(self.components) + 0.5) / self.components) / 2
        widths = ROLES["scale"].anchored(widths, Anchor(0.0, scale, 0.0))  # type: ignore[misc]
        parts = jax.nn.softmax(logits), loc + scale * (offsets + apart), widths
        weights, locs, scales = (jnp.concatenate(list(part), axis=1) for part in parts)
        return Mixture(weights, Normal(locs, scales))


def _placed(outputs: Array, anchor: Anchor) -> list[Array]:
    links: list[Any] = [ROLES[name].anchored for name in ("loc", "scale")]
    return [link(outputs[i], anchor) for i, link in enumerate(links)]
