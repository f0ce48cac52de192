"""Distributional regression by networks with station embeddings (Rasp and Lerch 2018)."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.fitting import solvers
from scorefit.fitting.inputs import is_table
from scorefit.numerics.domains import parameter, standardized
from scorefit.runtime.arrays import replace, whole_number
from scorefit.scores.rule import Score

from ..extrapolation import excess
from ..fields import setting
from ..members import weighted_mean
from ..tabular.learner import Features, Learner
from .network import Network, on_inputs, untrained
from .training import solver_for

# Of networks, and of the components of a mixture.
_MOST_COPIES = 100


class NeuralRegression(Learner):
    """Networks that map an ensemble, other predictors and a station to a distribution.

    `x` is a DataFrame or a mapping; a bare array is taken for members. A network sees the members'
    mean and sd, the predictors (all standardised, and flagged where missing), and an embedding of
    the station (Rasp and Lerch 2018). It learns a correction to a least-squares line in the mean.
    Outside the training range, forecasts are limited as those of `Regression` are.

    By default `fit` trains five networks together, each without one block of the cases, by AdamW
    on minibatches of 128 for at most 4,000 steps. The held-out blocks say when to stop, and set
    the spread. The forecast comes from the mean of the networks' outputs.

    With your own `optimizer`, `batch_size` and `validation`, one network is trained as any other
    model is, and `validation` holds out the end of each station's rows. That route, with AdamW and
    the last fifth held out, also serves `starts=`, a score of the whole series, a holder that has
    parameters of its own, and a `refit` with `max_steps=`, which goes on from the fitted weights.
    On that route a new station's forecast is not widened.

    Two families leave the shape of the distribution free:

    - `Quantiles` learns the quantile function, and forecasts 33 quantiles. Their slope against the
      level's normal score is a Bernstein polynomial of degree 12, so they never cross.
    - `Mixture` learns a mixture of normals, and pools the components of all networks. Censored, it
      is slow to fit by the CRPS.

    Args:
        family: `Quantiles`, `Mixture`, or any distribution whose parameters are single real
            numbers, except `Uniform` and `Triangular`.
        lower: Where to censor from below, such as 0 for rain.
        upper: Where to censor from above.
        truncated: Truncate at the bounds instead of censoring.
        transform: As for `EMOS`.
        members: The members' columns; by default an entry `"members"`, if `x` has one.
        predictors: Other columns, of numbers or text; by default, all that are left but dates.
        station: The column of ids, numbers or text; by default `"station"`, if `x` has it.
        time: The column of valid times, which gives the season and the blocks; by default, a
            column of dates that is left.
        lead: The column of lead times, as numbers or as durations such as `"36h"`.
        hidden: The width of each hidden layer. For many interactions and little noise, try
            `(64, 64, 64)`. `()` is a linear model.
        embedding: How many numbers to learn for each station. `params["embeddings"]` has those of
            the first network.
        seed: Fixes the first weights.
        seeds: How many networks to train; by default 5, or 1 with an `optimizer` of your own.
        components: How many normals a network's `Mixture` has.

    Example:
        >>> model = NeuralRegression(members=["gfs", "ukmo"], predictors=["height"], station="id")
        >>> model.predictors
        ('height',)
    """

    hidden: Any = setting((32,), converter=lambda widths: tuple(np.ravel(widths).tolist()))
    embedding: int = setting(4)
    seed: int = setting(0)
    seeds: int | None = setting(None, metadata={"most": _MOST_COPIES})
    components: int = setting(3, metadata={"most": _MOST_COPIES})  # type: ignore[misc]

    # The fields of a `Network`.
    layers: Any = parameter(standardized, default=None, kw_only=True, repr=False)
    shortcut: Any = parameter(standardized, default=None, kw_only=True, repr=False)
    embeddings: Any = parameter(standardized, default=None, kw_only=True, repr=False)

    _trusts_names: ClassVar[bool] = True

    def __check_init__(self) -> None:
        for width in self.hidden:
            whole_number("each width in hidden", width, 1)
        whole_number("seed", self.seed, 0)
        for name in ("embedding", "components", *["seeds"] * (self.seeds is not None)):
            whole_number(name, getattr(self, name), 1)
        if max(self.components, self.seeds or 1) > _MOST_COPIES:
            raise ValueError(f"seeds and components may be at most {_MOST_COPIES}")

    def _as_table(self, x: Any) -> Any:
        return x if is_table(x) else {"members": x}

    def _untrained(self, inputs: int, count: int) -> Network:
        rng, widths = np.random.default_rng(self.seed), [*self.hidden, len(self._head().names)]
        embeddings = len(self.stations), self.embedding
        each = [untrained(rng, inputs, widths, embeddings) for _ in range(count)]
        return jax.tree.map(lambda *weights: np.stack(weights), *each)

    def _outputs(self, features: Features) -> Array:
        networks = Network(self.layers, self.shortcut, self.embeddings)
        if np.ndim(self.shortcut) == 2:
            networks = jax.tree.map(lambda weights: weights[None], networks)

        def at(values: Array) -> Array:
            inputs = self._inputs(values)
            return jax.lax.map(lambda network: network.outputs(inputs, features.station), networks)

        outputs = at(features.values)
        if features.beyond is not None:
            moved = outputs - at(features.values - features.beyond)
            outputs -= excess(moved, self._head().reach[:, None])
        return outputs

    def start(self, features: Features, y: Array, weights: Array) -> Self:
        model = super().start(features, y, weights)
        inputs = model._inputs(features.values)
        networks = self._untrained(inputs.shape[1], self.seeds or 1)
        # An input that never varies is never trained, so it must begin without any effect.
        varies = weighted_mean(inputs**2, weights[:, None]) > 1e-6
        used = jnp.ones(networks.shortcut.shape[1]).at[: len(varies)].set(varies)
        networks = on_inputs(networks, lambda matrix: matrix * used[:, None])
        networks = jax.tree.map(lambda w: jnp.asarray(w if self.seeds else w[0]), networks)
        return replace(model, **networks._asdict())

    def params(self) -> dict[str, Any]:
        leaves = jax.tree.leaves((self.layers, self.shortcut))
        params = {"weights": jnp.concatenate([jnp.ravel(leaf) for leaf in leaves])}
        if not self.stations:
            return params
        each = jnp.reshape(self.embeddings, (-1, len(self.stations), self.embedding))
        return params | {"embeddings": each[0]}

    def __solver__(self, score: Score) -> solvers.Solver:
        return solver_for(score)
