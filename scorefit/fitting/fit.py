"""Fit a model by minimising its mean score."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from scorefit.fitting.model import Model, as_model
from scorefit.fitting.problem.records import bind, bind_many
from scorefit.fitting.results.fit_result import FitResult, of_many, of_one
from scorefit.fitting.solvers.base import Solver
from scorefit.fitting.solvers.choice import Settings
from scorefit.runtime.arrays import Data
from scorefit.scores import crps
from scorefit.scores.rule import Score

if TYPE_CHECKING:
    from optax import GradientTransformation


def fit(
    model: Model | Callable[..., Any],
    x: Data,
    y: ArrayLike | None = None,
    score: Score = crps,
    weights: ArrayLike | None = None,
    optimizer: "GradientTransformation | Solver | None" = None,
    starts: int | None = None,
    seed: int = 0,
    *,
    max_steps: int | None = None,
    batch_size: int | None = None,
    validation: float = 0.0,
    patience: int = 10,
) -> FitResult:
    """Find the parameters that minimise the weighted mean of `score(model(x), y)`.

    On a CPU the work is done in float64, whatever JAX is set to. Cases whose observation or
    inputs are missing are skipped, and counted in the result. A fit that does not converge gives a
    `FitWarning`, unless it stopped early or you chose an optax optimiser.

    If `y` has several axes, such as (basin, time), each value that the score takes on its own is a
    case, and a NaN drops only that. A vector that is scored as a whole is one case. A NaN in `x`
    drops its whole row on the first axis, and `weights` has a value for each such row.

    A `FitWarning` names the row of a wild value in `y` or `x`: one that lies over 10,000 times
    further out than the central four fifths of the values spread. In `y` it would spoil the start
    and the test for convergence. So the fit is made again with both taken from the other cases,
    and the fit with the lower loss is kept.

    Args:
        model: A `Model`, or any callable pytree that maps `x` to a forecast.
        x: The model's inputs, with cases on the first axis.
        y: The observations. A model that finds them in `x` needs none.
        score: Any score. Bind its options with `functools.partial`. Given `nse` or `kge`, the fit
            maximises it, and reports `nse_loss` or `kge_loss`.
        weights: A weight for each case: 2 counts it twice, and 0 leaves it out.
        optimizer: Any optax optimiser, or any of `solvers`. By default the model chooses; most
            take a trust-region Newton method for up to 100 parameters, and L-BFGS for more.
        starts: How many starting points to try; by default the solver decides. All are solved
            roughly, and the best two in full, unless they have met.
        seed: Fixes the starting points and the minibatches.
        max_steps: The most steps from one start: by default 300 of Newton's, or 5,000 of optax.
        batch_size: The number of cases in a minibatch of `optimizer`; by default, all.
        validation: The share of the cases, taken from the end (of each station's, if the model
            knows them), that is held out to stop `optimizer` early.
        patience: How many checks in a row may fail to improve the held-out score. There is one
            each epoch, but no more than one in 20 steps.

    Raises:
        ValueError: If there is no case to fit to, a value is infinite, or the score is not finite
            at the start. The message names any row at fault.

    Example:
        >>> import numpy as np
        >>> import scorefit as sf
        >>> from scorefit.models import EMOS
        >>> rng = np.random.default_rng(0)
        >>> ensemble = rng.normal(size=(5000, 1)) * 5 + rng.normal(size=(5000, 10))
        >>> y = 2 + ensemble.mean(axis=1) + rng.normal(size=5000)
        >>> result = sf.fit(EMOS(), ensemble, y)
        >>> result.converged, round(result.params["a"], 1), round(result.params["b"], 1)
        (True, 2.0, 1.0)
    """
    settings = Settings(optimizer, starts, seed, max_steps, batch_size, validation, patience)
    return of_one(*bind(as_model(model), x, y, weights), score, settings, x)


def fit_many(
    model: Model | Callable[..., Any],
    x: Data,
    y: ArrayLike | None = None,
    score: Score = crps,
    weights: ArrayLike | None = None,
    optimizer: "GradientTransformation | Solver | None" = None,
    starts: int | None = None,
    seed: int = 0,
    *,
    max_steps: int | None = None,
    batch_size: int | None = None,
    validation: float = 0.0,
    patience: int = 10,
) -> FitResult:
    """Fit one problem for each entry of the leading axis of `x`, `y` and `weights`.

    They may also be lists with an item for each problem, and then records may differ in length.
    The other arguments are those of `fit`. Every field of the result has a value for each
    problem, and `result[i]` is one fit. A problem that fails has a NaN loss and a `status` that
    says why; it does not affect the others. No warning is given, so read `converged`.
    """
    settings = Settings(optimizer, starts, seed, max_steps, batch_size, validation, patience)
    bound, records = bind_many(as_model(model), x, y, weights)
    return of_many(settings.solve([bound] * len(records), records, score), score)
