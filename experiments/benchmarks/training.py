"""The fair CRPS and its gradient under `jit`, on fields with their members on the second axis."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.benchmarks.job import Job

_BATCH, _FIELD = 4, (64, 128, 8)


def _fields(rng: np.random.Generator, members: int) -> tuple[Any, ...]:
    """In float32 and on the device, as a network's outputs are."""
    import jax.numpy as jnp

    shapes = (_BATCH, members, *_FIELD), (_BATCH, *_FIELD)
    return tuple(jnp.asarray(rng.standard_normal(shape, np.float32)) for shape in shapes)


def _step(loss: Callable[..., Any]) -> Callable[..., Any]:
    """Gives the loss, and the slopes at one point on a scale at which they can be compared."""
    import jax

    jax.config.update("jax_enable_x64", False)
    both = jax.jit(jax.value_and_grad(loss))

    def call(members: Any, y: Any) -> Any:
        value, slopes = both(members, y)
        return np.r_[value, 4 + members.size * np.asarray(slopes)[0, :, 0, 0, 0]].astype(float)

    return call


def _ours() -> Callable[..., Any]:
    import scorefit as sf

    return _step(lambda x, y: sf.crps(sf.Ensemble(x, axis=1), y, estimator="fair").mean())


def _all_pairs() -> Callable[..., Any]:
    import jax.numpy as jnp

    def loss(x: Any, y: Any) -> Any:
        count = x.shape[1]
        spread = jnp.abs(x[:, :, None] - x[:, None]).sum((1, 2)) / (2 * count * (count - 1))
        return jnp.mean(jnp.abs(x - y[:, None]).mean(1) - spread)

    return _step(loss)


JOBS = [
    Job(
        name=f"fair-fields-{members}",
        title=f"fair CRPS and gradient under jit of {(_BATCH, members, *_FIELD)}, in float32",
        data=functools.partial(_fields, members=members),
        ours=_ours,
        peers={"all pairs in plain JAX": _all_pairs},
        target=1,
        tolerance=1e-5,
    )
    for members in (2, 8, 32)
]
