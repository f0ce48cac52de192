"""From the outputs of a network or of trees to a distribution. Outputs of 0 give a plain guess."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from scorefit.distributions import Distribution, Mixture, Normal, Quantiles

from ..bounds import in_data_units, on_scale
from ..links import ROLES, Anchor, build, grow, links_of, ordered_parameters, role

# Saved models depend on these: the polynomial's degree, and the normal scores at which it is given.
_DEGREE = 12
_SCORES = np.linspace(-3.2, 3.2, 33)


def _rises() -> np.ndarray:
    """For each Bernstein coefficient, its effect on each quantile less the median.

    The polynomial in the level is the quantile's slope against the level's normal score. So equal
    coefficients give a normal distribution, and the tails have no end.
    """
    levels, order = special.ndtr((_SCORES[1:] + _SCORES[:-1]) / 2), np.arange(_DEGREE + 1)[:, None]
    slopes = special.binom(_DEGREE, order) * levels**order * (1 - levels) ** (_DEGREE - order)
    rises = np.cumsum(np.pad(slopes * np.diff(_SCORES), ((0, 0), (1, 0))), 1)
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
        free: dict[type, int] = {Quantiles: _DEGREE + 1, Mixture: 3 * self.components}
        if self.family in free:
            return ["loc", "scale", *["shape"] * free[self.family]]
        return list(links_of(self.family, None if self.truncated else self.lower))

    @property
    def level_output(self) -> int:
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
            slopes = scale * grow(outputs[2:])
            # No slope is so small that rounding could make two quantiles cross.
            rises = (0.99 * slopes + 0.01 * slopes.mean(0)).T @ _rises()
            return in_data_units(self, Quantiles(special.ndtr(_SCORES), loc[:, None] + rises))
        floor = on_scale(self.transform, None if self.truncated else self.lower)
        links = enumerate(links_of(self.family, floor).items())
        values = {name: link(outputs[i], anchor) for i, (name, link) in links}
        return in_data_units(self, build(self.family, values))

    def _mixture(self, each: Array, anchor: Anchor) -> Mixture:
        """Components come in no order, so those of several learners are pooled, not averaged."""
        loc, scale = (part[..., None] for part in _placed(each.swapaxes(0, 1), anchor))
        logits, offsets, widths = jnp.split(each[:, 2:].swapaxes(1, 2), 3, axis=2)
        # Components that began alike would stay alike.
        apart = special.ndtri((np.arange(self.components) + 0.5) / self.components) / 2
        widths = scale * grow(widths)
        parts = jax.nn.softmax(logits), loc + scale * (offsets + apart), widths
        weights, locs, scales = (jnp.concatenate(list(part), axis=1) for part in parts)
        return Mixture(weights, Normal(locs, scales))


def _placed(outputs: Array, anchor: Anchor) -> list[Array]:
    links: list[Any] = [ROLES[name].anchored for name in ("loc", "scale")]
    return [link(outputs[i], anchor) for i, link in enumerate(links)]
