"""The shift and the stretch that the errors known at issue call for."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .memory import Memory
from .moves import Errors, size_of

if TYPE_CHECKING:
    from .model import Adaptive


class Peers(NamedTuple):
    """The rows of all stations that share a valid time and a lead; `group` numbers them."""

    group: Array

    def total(self, values: Array) -> Array:
        """For each row, the sum over its peers."""
        return jax.ops.segment_sum(values, self.group, len(self.group))[self.group]

    def mean(self, values: Array, weights: Array) -> Array:
        """Likewise a weighted mean, of `values` that are multiplied by their weights already."""
        total = self.total(weights)
        return self.total(values) / jnp.where(total > 0, total, 1.0)


def correction(
    model: "Adaptive",
    errors: Errors,
    usable: Array,
    peers: Peers,
    own: Memory,
    shared: Memory | None,
) -> tuple[Array, Array]:
    """The shift and the stretch of each row; `Adaptive` gives the formulas.

    `own` has a series for each station and lead, and `shared` one for each lead.
    """
    centre, spread, error, share = errors
    seen, fast, slow = 1.0 * (share > 0), model.fast_memory, model.slow_memory
    # What all stations got wrong at once is mostly that day's weather, and fades sooner than a
    # station's own fault. With a few stations, their mean says little about it.
    count = jnp.maximum(peers.total(seen), 1.0)
    part = (count - 1) / (count + 4)
    common = part * peers.mean(error, share)
    local = error - share * common

    lasting, cases, recent, weight, level, days = own.recall(
        lasting=(local, slow),
        cases=(share, slow),
        recent=(local, fast),
        weight=(share, fast),
        level=(seen * centre, fast),
        days=(seen, fast),
    )
    bias = lasting / (cases + model.slow_shrinkage)
    shift = bias + (recent - weight * bias) / (weight + model.fast_shrinkage)
    # How far the forecast has moved from its recent level. Not all of such a change comes true.
    trust = jnp.where(usable, days, 0.0) / (days + model.fast_shrinkage)
    change = jnp.where(usable, days * centre - level, 0.0) / (days + model.fast_shrinkage)
    if shared is not None:
        memory, votes = model.shared_memory, share * part / count
        drift, voters = shared.recall(
            drift=(share * common / count, memory), voters=(votes, memory)
        )
        # Its shrinkage has a limit, so that a lasting change at all stations, as after an upgrade
        # of the weather model, is followed even if the training period had none.
        shift += drift / (voters + model.shared_shrinkage * memory)
        change -= trust * peers.mean(change, trust)
    shift -= model.pull * change

    change, residual = change / spread, (error - share * shift) / spread
    width = model.width ** (cases / (cases + model.slow_shrinkage)) * (1 + change**2) ** model.doubt
    size, memory = seen * size_of(residual / width, share), model.spread_memory
    products, squares, sizes, counted = own.recall(
        products=(change * (residual - share * part * peers.mean(residual, share)), slow),
        squares=(share * change**2, slow),
        sizes=(size, memory),
        counted=(seen, memory),
    )
    shift += spread * change * products / (squares + model.slope_shrinkage)
    usual, prior = 1.0, model.spread_shrinkage
    if shared is not None:
        total, times = shared.recall(
            sizes=(size * part / count, memory), times=(seen * part / count, memory)
        )
        usual = (total + prior) / (times + prior)
    return shift, width * (sizes + prior * usual) / (counted + prior)
