"""Generalized likelihood uncertainty estimation (Beven and Binley 1992; Vrugt 2023, §6.2.4)."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions import Ensemble
from scorefit.distributions.ensemble import is_point
from scorefit.fitting.holders import encoded, features_of, forecast_of
from scorefit.fitting.model import FitWarning, Model, as_model, with_rows_of
from scorefit.fitting.problem.coordinates import free_parameters, with_values
from scorefit.fitting.problem.objective import score_name
from scorefit.fitting.problem.records import bind
from scorefit.fitting.results.base import Result
from scorefit.fitting.results.tables import parameter_table
from scorefit.fitting.saving.codec import Storable
from scorefit.fitting.saving.inspection import check_runs
from scorefit.runtime.arrays import Data, whole_number
from scorefit.runtime.blocks import in_threads
from scorefit.runtime.compiled import Packed, compiled, double_precision
from scorefit.runtime.devices import Grid
from scorefit.runtime.user_code import read_once
from scorefit.scores import crps

from ..model import WatershedModel
from .glue_sizes import check_score, default_sizes, total_scores

# How many values of discharge are held at once: 800 MB. Beyond that the runs are repeated.
_MOST_VALUES = 10**8
# How many runs a device takes at once: a CPU, and an accelerator.
_BLOCK_RUNS = 64
_RUNS_TOGETHER = 1024


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GlueResult(Result, Storable):
    """The runs of `glue`, best first. The first `size` of them are behavioural.

    Attributes:
        model: The model of the best run.
        log_likelihood: Each run's −n/2 · ln Σ (y − discharge)², or −inf if the run failed.
        weights: The weight of each behavioural run. They sum to 1.
        sizes: The ensemble sizes that were tried.
        losses: The mean score of the ensemble of each size.
        score: The name of the score.
        cases: How many days were scored.
        skipped: How many more had no observation.
    """

    model: Any
    log_likelihood: np.ndarray
    weights: np.ndarray
    sizes: np.ndarray
    losses: np.ndarray
    score: str
    cases: int
    _values: dict[str, np.ndarray]
    skipped: int | None = None
    metadata: dict[str, Any] = dataclasses.field(default_factory=dict)

    # The runs are drawn, not searched for, so there is no test that they could fail.
    status = "sampled"

    @property
    def params(self) -> dict[str, np.ndarray]:
        """By name, the parameter's value in each run."""
        return dict(with_values(self.model, self._values).params())

    @property
    def size(self) -> int:
        """The number of behavioural runs: the size whose ensemble scores best."""
        return len(self.weights)

    @property
    def loss(self) -> float:
        """The mean score of the behavioural ensemble on the training days."""
        return float(self.losses[self.sizes == self.size][0])

    def predict(self, x: Data) -> Ensemble:
        """The weighted behavioural runs through the forcing `x`, each from its initial state."""
        inputs = encoded(self.model, x, self.cases)
        members = np.empty((len(jax.tree.leaves(inputs)[0]), self.size))

        def keep(runs: slice, flows: np.ndarray) -> None:
            members[:, runs] = flows.T

        _run_all(self.model, _take(self._values, slice(self.size)), inputs, keep)
        return with_rows_of(x, Ensemble(members, self.weights))

    def summary(self) -> str:
        """The behavioural ensemble as a table for people to read."""
        params = self.params
        columns = {"best": {name: values[0] for name, values in params.items()}}
        for heading, level in (("5%", 0.05), ("median", 0.5), ("95%", 0.95)):
            columns[heading] = {
                name: np.quantile(
                    values[: self.size], level, axis=0, weights=self.weights, method="inverted_cdf"
                )
                for name, values in params.items()
            }
        lines = [
            f"GLUE of {type(self.model).__name__} on {self.cases:,} cases",
            f"the best {self.size:,} of {len(self.log_likelihood):,} runs are behavioural; "
            f"mean {self.score} {self.loss:.7g}",
        ]
        return "\n".join([*lines, "", *parameter_table(columns, [".4g"] * 4)])

    def _check(self) -> None:
        check_runs(self.model, self._values, np.shape(self.log_likelihood))


def glue(
    model: Model,
    x: Data,
    y: ArrayLike,
    *,
    runs: int = 10_000,
    score: Callable[..., Array] = crps,
    sizes: Sequence[int] | None = None,
    power: float = 1.0,
    log: bool = True,
    seed: int = 0,
) -> GlueResult:
    """Run a Latin hypercube of parameter sets, and keep as many of the best as `score` prefers.

    Runs are ranked by the log-likelihood −n/2 · ln SSE (Vrugt 2023, Eq 79), where SSE is the sum
    of squared errors over the n observed days.

    Args:
        model: A runoff model, or your own that holds one and gives its flow. Its
             `bounds` and `fixed` say what is sampled.
        x: Its forcing.
        y: The observed discharge. Days with NaN, such as the warm-up, are run and not scored.
        runs: How many parameter sets to draw.
        score: A score of each day's ensemble. `log_score` is given its `KernelDensity`.
        sizes: The ensemble sizes to try: by default 1, 2, 5, 10, 20, 50, ... and `runs`.
        power: A behavioural run's weight is proportional to SSE^(−power). With 0 they are equal,
            as in Vrugt (2023); with n/2 they are the likelihood, and fall on very few runs.
        log: Whether a parameter that is searched on a logarithmic scale is sampled on one.
        seed: Fixes the hypercube.

    Example:
        >>> from scorefit.models import Hymod
        >>> forcing = {"precip": [30.0, 0.0, 0.0, 0.0] * 10, "pet": [2.0] * 40}
        >>> y = np.linspace(0, 4, 40)
        >>> result = glue(Hymod(), forcing, y, runs=100, sizes=[20])
        >>> result.predict(forcing).members.shape
        (40, 20)
    """
    runs, seed = whole_number("runs", runs, 1), whole_number("seed", seed, 0)
    check_score(score)
    if not 0 <= power < math.inf:
        raise ValueError(f"power must be zero or positive and finite, but got {power!r}")
    if sizes is not None:
        sizes = sorted({whole_number("a size", k, 1) for k in np.atleast_1d(sizes).tolist()})
        if not sizes or sizes[-1] > runs:
            raise ValueError(f"sizes must list sizes of at most runs={runs}, but got {sizes}")
    is_runoff = isinstance(as_model(model), WatershedModel)
    if not (is_runoff or (as_model(model).sequential and is_point(model(x)))):
        raise TypeError(
            f"glue needs a runoff model such as Hymod(), but got a {type(model).__name__}"
        )
    model, (inputs, observed, _) = bind(model, x, y)
    days, y = _observed_days(observed), observed.astype(float)
    values = _hypercube(model, runs, log, seed)

    # The first stretch of days is kept while the errors are summed; usually it is the only one.
    first, *others = np.array_split(days, min(len(days), -(-len(days) * runs // _MOST_VALUES)))
    flows, errors = np.empty((runs, len(first))), np.empty(runs)

    def keep_first(block: slice, discharge: np.ndarray) -> None:
        flows[block] = discharge[:, first]
        with np.errstate(over="ignore"):
            errors[block] = np.square(discharge[:, days] - y[days]).sum(1)

    _run_all(model, values, inputs, keep_first)
    log_errors = np.log(np.maximum(np.where(np.isnan(errors), np.inf, errors), math.ulp(0.0)))
    order = np.argsort(log_errors, kind="stable")
    values, log_errors = _take(values, order), log_errors[order]
    sizes = _possible(sizes, int(np.isfinite(log_errors).sum()), runs)
    weights = np.exp(-power * (log_errors[: sizes[-1]] - log_errors[0]))

    with double_precision(), read_once():
        totals = total_scores(score, flows, y[first], order[: sizes[-1]], weights, sizes)
        for stretch in others:

            def keep(block: slice, discharge: np.ndarray, stretch: np.ndarray = stretch) -> None:
                flows[block, : len(stretch)] = discharge[:, stretch]

            _run_all(model, _take(values, slice(sizes[-1])), inputs, keep)
            totals += total_scores(score, flows, y[stretch], np.arange(sizes[-1]), weights, sizes)
    if not np.isfinite(totals).any():
        raise ValueError(f"{score_name(score)} is not finite for any size of the ensemble")
    size = sizes[int(np.argmin(np.where(np.isfinite(totals), totals, np.inf)))]
    return GlueResult(
        model=with_values(model, {name: np.array(value[0]) for name, value in values.items()}),
        log_likelihood=-len(days) / 2 * log_errors,
        weights=weights[:size] / weights[:size].sum(),
        sizes=np.array(sizes),
        losses=totals / len(days),
        score=score_name(score),
        cases=len(days),
        _values=values,
        skipped=len(y) - len(days),
    )


def _observed_days(y: np.ndarray) -> np.ndarray:
    if y.ndim != 1:
        raise ValueError(f"y must have one value a time step, but has shape {y.shape}")
    if np.isinf(y).any():
        raise ValueError(f"y is infinite at row {np.isinf(y).argmax()}; mark a gap with NaN")
    if np.isnan(y).all():
        raise ValueError(f"there is no observation to compare with: all {len(y)} are missing")
    return np.flatnonzero(~np.isnan(y))


def _possible(sizes: Sequence[int] | None, sound: int, runs: int) -> list[int]:
    """The sizes to try, given that only `sound` runs have a finite discharge."""
    if sound == 0:
        raise ValueError(f"none of the {runs:,} runs has a finite discharge")
    if sound < runs:
        message = f"{runs - sound:,} of {runs:,} runs have no finite discharge, and are left out"
        warnings.warn(message, FitWarning, stacklevel=3)
    return default_sizes(sound) if sizes is None else sorted({min(k, sound) for k in sizes})


def _hypercube(model: Model, runs: int, log: bool, seed: int) -> dict[str, np.ndarray]:
    from scipy.stats import qmc

    free = free_parameters(model)
    width = sum(np.size(value) for value, _ in free.values())
    cube, values = qmc.LatinHypercube(width, seed=seed).random(runs), {}
    for name, (value, domain) in free.items():
        lower, upper = domain.lower, domain.upper
        if not math.isfinite(upper - lower):
            raise ValueError(f"glue needs finite bounds for {name}: pass bounds= or fixed=")
        unit, cube = cube[:, : np.size(value)], cube[:, np.size(value) :]
        if log and domain.log and lower > 0:
            spread = lower * (upper / lower) ** unit
        else:
            spread = lower + (upper - lower) * unit
        values[name] = np.clip(spread, lower, upper).reshape(runs, *np.shape(value))
    return values


def _take(values: Mapping[str, np.ndarray], runs: Any) -> dict[str, np.ndarray]:
    return {name: value[runs] for name, value in values.items()}


def _run_all(
    model: Model,
    values: Mapping[str, np.ndarray],
    inputs: Any,
    keep: Callable[[slice, np.ndarray], None],
) -> None:
    """Run every set, and hand `keep` each block of runs with its discharge, from any thread."""
    runs = len(next(iter(values.values())))
    grid = Grid.of(runs)
    size = grid.problems * (_RUNS_TOGETHER if grid.together else _BLOCK_RUNS)

    def block(start: int) -> None:
        stop = min(start + size, runs)
        filled = np.minimum(np.arange(start, start + size), stop - 1)
        flows = np.asarray(_discharge(model, _take(values, filled), inputs, grid))
        keep(slice(start, stop), flows[: stop - start])

    in_threads(block, range(0, runs, size))


@compiled(keep_digits=True)
def _discharge(model: Model, values: Mapping[str, Any], inputs: Any, grid: Grid) -> Array:
    def part(shared: Packed, values: Mapping[str, Any]) -> Array:
        model, inputs = shared.value
        features = features_of(model, inputs)[0]
        run = jax.vmap(lambda one: forecast_of(with_values(model, one), features).members[:, 0])
        return run(values)

    return grid.split(part, (), ("problem",), result=("problem",))(Packed((model, inputs)), values)
