"""Gradient boosting of every parameter of a distribution."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.fitting import solvers
from scorefit.fitting.model import PADDED
from scorefit.runtime.arrays import replace, whole_number
from scorefit.scores.rule import Score

from ..fields import fitted, setting
from ..tabular.learner import Features, Learner
from .growth import Growth
from .trees import from_text

_DEEPEST = 30


class Boosting(Learner):
    """Boosted trees for the location, the spread and any shape of a distribution.

    `x` is a DataFrame or a mapping; a bare array is taken for predictors. The trees see the
    members' mean and sd and the predictors, and learn a correction to a least-squares line in the
    mean. They are flat beyond the training data. Stations get offsets, shrunk as random effects
    are, so give their height or place as predictors if those should matter.

    LightGBM grows the trees, from the slope and the curvature of whichever score is fitted. It is
    needed only to fit, as a saved model holds plain arrays. The cases are split into five blocks,
    and the model is the mean of five sets of trees that each left one out. Trees are added while
    the held-out score improves, up to `fit(..., max_steps=2000)` for each parameter in each set.
    The location is boosted first. Each other parameter then gets shallow trees, which learn from
    the location's held-out errors, so the spread is the one that new cases need.

    `params` has the number of trees for each parameter, and the held-out score.

    Args:
        family: Any distribution whose parameters are single real numbers, except `Uniform` and
            `Triangular`.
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
        rate: The share of each tree's step that is taken. Less is slower, and a little better.
        depth: The most splits from a tree's root to a leaf. On noisy data, try fewer.
        leaf_size: About the fewest cases in a leaf. On noisy data, try more.
        random_splits: Try one random threshold for each predictor, which gives smoother effects.

    Example:
        >>> import scorefit as sf
        >>> rng = np.random.default_rng(0)
        >>> x = {"wind": rng.uniform(0, 10, 1000)}
        >>> y = 5 * (x["wind"] > 6) + rng.normal(size=1000)
        >>> sf.fit(Boosting(), x, y).predict({"wind": [3.0, 8.0]}).mean().round().tolist()
        [0.0, 5.0]
    """

    rate: float = setting(0.2, converter=float)
    depth: int = setting(6, metadata={"most": _DEEPEST})
    leaf_size: int = setting(3)
    random_splits: bool = setting(False)

    # For each output, its trees and how many each set has.
    trees: Any = fitted(metadata=PADDED)
    rounds: Any = fitted()
    held_out: Any = fitted(np.nan)

    def __check_init__(self) -> None:
        if self._head().is_free:
            raise TypeError(f"Boosting cannot learn {self.family.__name__}; NeuralRegression can")
        if not 0 < self.rate <= 1:
            raise ValueError(f"rate must be above 0 and at most 1, but got {self.rate}")
        whole_number("leaf_size", self.leaf_size, 1)
        whole_number("depth", self.depth, 1)
        if self.depth > _DEEPEST:
            raise ValueError(f"depth may be at most {_DEEPEST}, but got {self.depth}")

    def start(self, features: Features, y: Array, weights: Array) -> Self:
        count, nothing = len(self._head().names), from_text("", np.zeros(0, int), 1.0)
        return replace(
            super().start(features, y, weights),
            trees=(nothing,) * count,
            offsets=jnp.zeros((count, len(self.stations) + 1)),
            rounds=jnp.zeros(count),
        )

    def _outputs(self, features: Features) -> Array:
        inputs = self._inputs(features.values)
        return jnp.stack([trees(inputs, self.depth) for trees in self.trees])[None]

    def __solver__(self, score: Score) -> solvers.Solver:
        return Growth()

    def params(self) -> dict[str, Any]:
        counts = {f"{name}.trees": self.rounds[i] for i, name in enumerate(self._head().names)}
        return counts | {"held-out score": self.held_out}
