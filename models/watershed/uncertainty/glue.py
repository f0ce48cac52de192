"""Generalized likelihood uncertainty estimation (Beven and Binley 1992; Vrugt 2023, §6.2.4)."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from scorefit.distributions import Ensemble
from scorefit.fitting.holders import encoded
from scorefit.fitting.model import Model, with_rows_of
from scorefit.fitting.online.timeline import Continuing, Timeline, timeline_of
from scorefit.fitting.posterior.run_states import as_one_state, by_run
from scorefit.fitting.problem.coordinates import with_values
from scorefit.fitting.problem.objective import score_name
from scorefit.fitting.problem.records import bind
from scorefit.fitting.results.tables import parameter_table
from scorefit.fitting.saving.inspection import check_columns, check_runs
from scorefit.runtime.arrays import Data, PyTree, whole_number
from scorefit.runtime.compiled import double_precision
from scorefit.runtime.user_code import read_once
from scorefit.scores import crps

from .batches import check_runoff, continued, dimensions, discharge, from_cube, run_all, take
from .glue_ranking import by_loss, by_squared_errors
from .glue_sizes import check_daily_score, default_sizes, total_scores
from .run_losses import RunLoss, observed_days

# How many values of discharge are held at once: 800 MB. Beyond that the runs are repeated.
_MOST_VALUES = 10**8


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GlueResult(Continuing):
    """The runs of `glue`, best first. The first `size` of them are behavioural.

    Attributes:
        model: The model of the best run.
        log_likelihood: Each run's −n/2 · ln Σ (y − discharge)², or −inf if the run failed. With
            a `loss`, the logarithm of its likelihood measure.
        weights: The weight of each behavioural run. They sum to 1.
        sizes: The ensemble sizes that were tried.
        losses: The mean score of the ensemble of each size.
        score: The name of the score.
        cases: How many days were scored.
        skipped: How many more had no observation.
        criterion: The name of the `loss` that ranked the runs, if one was given.
        performance: Its value for each run, or NaN if the run failed.
        threshold: The value that a behavioural run had to beat, if one was given.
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
    criterion: str | None = None
    performance: np.ndarray | None = None
    threshold: float | None = None
    timeline: Timeline | None = None

    # The runs are drawn, not searched for, so there is no test that they could fail.
    status = "sampled"

    @property
    def params(self) -> dict[str, np.ndarray]:
        """By name, the parameter's value in each run."""
        return dict(with_values(self.model, self._values).params())

    @property
    def size(self) -> int:
        """The number of behavioural runs: those within the threshold, or as many as score best."""
        return len(self.weights)

    @property
    def loss(self) -> float:
        """The mean score of the behavioural ensemble on the training days."""
        return float(self.losses[self.sizes == self.size][0])

    def predict(self, x: Data) -> Ensemble:
        """The weighted behavioural runs through the forcing `x`, each from its own state.

        Give them a warm-up, unless `x` follows on from their state. The forecast takes 8 bytes for
        each day and run.
        """
        if (onward := self._continued(x)) is not None:
            return onward
        inputs = encoded(self.model, x, self.cases)
        members = np.empty((len(jax.tree.leaves(inputs)[0]), self.size))

        def keep(runs: slice, flows: np.ndarray) -> None:
            members[:, runs] = flows.T

        run_all(discharge, self.model, take(self._values, slice(self.size)), inputs, keep)
        return with_rows_of(x, Ensemble(members, self.weights))

    def _advanced(self, x: Data, state: PyTree | None) -> tuple[Ensemble, PyTree]:
        """`predict(x)`, with each run going on from its own part of `state`; and the next state."""
        sets = take(self._values, slice(self.size)), by_run(state, self.size)
        blocks: dict[int, Any] = {}

        def keep(runs: slice, found: Any) -> None:
            blocks[runs.start] = found

        run_all(continued, self.model, sets, encoded(self.model, x), keep)
        in_order = (blocks[start] for start in sorted(blocks))
        flows, states = jax.tree.map(lambda *parts: np.concatenate(parts), *in_order)
        return with_rows_of(x, Ensemble(flows.T.astype(float), self.weights)), as_one_state(states)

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
        if self.performance is not None:
            best, worst = self.performance[[0, self.size - 1]]
            limit = "" if self.threshold is None else f"; the threshold is {self.threshold:g}"
            lines.append(f"their {self.criterion} runs from {best:.4g} to {worst:.4g}{limit}")
        return "\n".join([*lines, "", *parameter_table(columns, [".4g"] * 4)])

    def _check(self) -> None:
        check_runs(self.model, self._values, np.shape(self.log_likelihood))
        if self.performance is not None:
            check_columns(self, len(self.log_likelihood), performance="f")


def glue(
    model: Model,
    x: Data,
    y: ArrayLike,
    *,
    runs: int = 10_000,
    loss: Callable[..., Any] | None = None,
    threshold: float | None = None,
    score: Callable[..., Array] = crps,
    sizes: Sequence[int] | None = None,
    power: float = 1.0,
    log: bool = True,
    seed: int = 0,
) -> GlueResult:
    """Run a Latin hypercube of parameter sets, and keep the best: the behavioural ones.

    By default, runs are ranked by the log-likelihood −n/2 · ln SSE (Vrugt 2023, Eq 79), where SSE
    is the sum of squared errors over the n observed days, and as many are kept as `score` prefers.
    So no threshold has to be chosen by hand. The paper's own choices (§6.2.4) are
    `score=log_score, power=0, log=False`. A run that is not finite is left out, with a warning.

    With a `loss`, a run's likelihood measure L, whose logarithm the result gives, is:

    - For an efficiency, such as `nse` or `kge`, the efficiency, less the threshold if that is
      negative. Without a threshold, only runs above 0 can be behavioural.
    - For any other loss, such as `rmse`, 1 / (the loss − that of a perfect run).

    A score of each day is averaged over the observed days. Your own function is called with
    `(forecast, y)` of those days, and the run's flow is `forecast.mean()`. It may be in NumPy, and
    is compiled if it is in JAX.

    At most 800 MB of discharge is held at once, which is 25,000 runs of 4,000 scored days. Beyond
    that the days are scored a stretch at a time, and the runs are repeated for each stretch. One
    sort serves all `sizes` for the CRPS; any other score is computed for each, so list fewer.

    Args:
        model: A runoff model, or your own that holds one and gives its flow. Its `bounds` and
            `fixed` say what is sampled.
        x: Its forcing.
        y: The observed discharge. Days with NaN, such as the warm-up, are run and not scored.
        runs: How many parameter sets to draw.
        loss: What ranks the runs in place of SSE: any score or loss, such as `nse`, `rmse` or your
            own. Whether lower or higher is better follows from its value for a perfect run, so a
            signed bias is refused.
        threshold: A run is behavioural if its `loss` is better than this: for `nse` above it, and
            for `rmse` below. Then `score` only describes the ensemble. If no run is, the error
            gives the best value.
        score: A score of each day's ensemble. `log_score` is given its `KernelDensity`.
        sizes: The ensemble sizes to try: by default 1, 2, 5, 10, 20, 50, ... and `runs`. One sort
            serves them all for `crps`; any other score is compiled and computed for each.
        power: A behavioural run's weight is proportional to SSE^(−power). With 0 they are equal,
            as in Vrugt (2023); with n/2 they are the likelihood, and fall on very few runs.
            With a `loss`, it is proportional to L^power.
        log: Whether a parameter that is searched on a logarithmic scale is sampled on one.
        seed: Fixes the hypercube.

    Example:
        >>> import numpy as np
        >>> from scorefit.models import Hymod, glue
        >>> forcing = {"precip": [30.0, 0.0, 0.0, 0.0] * 10, "pet": [2.0] * 40}
        >>> y = np.linspace(0, 4, 40)
        >>> result = glue(Hymod(), forcing, y, runs=100, sizes=[20])
        >>> result.predict(forcing).members.shape
        (40, 20)
    """
    runs, seed = whole_number("runs", runs, 1), whole_number("seed", seed, 0)
    check_daily_score(score)
    threshold = _checked_threshold(threshold, loss, sizes)
    if not 0 <= power < math.inf:
        raise ValueError(f"power must be zero or positive and finite, but got {power!r}")
    if sizes is not None:
        sizes = sorted({whole_number("a size", k, 1) for k in np.atleast_1d(sizes).tolist()})
        if not sizes or sizes[-1] > runs:
            raise ValueError(f"sizes must list sizes of at most runs={runs}, but got {sizes}")
    check_runoff(model, x, "glue")
    model, (inputs, observed, _) = bind(model, x, y)
    days, y = observed_days(observed), observed.astype(float)
    values = _hypercube(model, runs, log, seed)
    judge = None if loss is None else RunLoss(loss, y, "loss")

    # The first stretch of days is kept while the errors are summed; usually it is the only one.
    first, *others = np.array_split(days, min(len(days), -(-len(days) * runs // _MOST_VALUES)))
    flows, errors = np.empty((runs, len(first))), np.empty(runs)

    def keep_first(block: slice, discharge: np.ndarray) -> None:
        flows[block] = discharge[:, first]
        if judge is not None:
            errors[block] = judge(discharge)
            return
        with np.errstate(over="ignore"):
            errors[block] = np.square(discharge[:, days] - y[days]).sum(1)

    run_all(discharge, model, values, inputs, keep_first)
    order, log_measure, eligible = (
        by_squared_errors(errors) if judge is None else by_loss(errors, judge, threshold, power)
    )
    values = {name: value[order] for name, value in values.items()}
    if sizes is None:
        sizes = default_sizes(eligible) if threshold is None else [eligible]
    sizes = sorted({min(size, eligible) for size in sizes})
    weights = np.exp(power * (log_measure[: sizes[-1]] - log_measure[0]))

    with double_precision(), read_once():
        totals = total_scores(score, flows, y[first], order[: sizes[-1]], weights, sizes)
        for stretch in others:

            def keep(block: slice, discharge: np.ndarray, stretch: np.ndarray = stretch) -> None:
                flows[block, : len(stretch)] = discharge[:, stretch]

            run_all(discharge, model, take(values, slice(sizes[-1])), inputs, keep)
            totals += total_scores(score, flows, y[stretch], np.arange(sizes[-1]), weights, sizes)
    if not np.isfinite(totals).any():
        raise ValueError(f"{score_name(score)} is not finite for any size of the ensemble")
    size = sizes[int(np.argmin(np.where(np.isfinite(totals), totals, np.inf)))]
    return GlueResult(
        model=with_values(model, {name: np.array(value[0]) for name, value in values.items()}),
        log_likelihood=log_measure * (len(days) / 2 if judge is None else 1),
        weights=weights[:size] / weights[:size].sum(),
        sizes=np.array(sizes),
        losses=totals / len(days),
        score=score_name(score),
        cases=len(days),
        _values=values,
        skipped=len(y) - len(days),
        criterion=None if judge is None else judge.name,
        performance=None if judge is None else errors[order],
        threshold=threshold,
        timeline=timeline_of(model, x),
    )


def _checked_threshold(threshold: Any, loss: Any, sizes: Any) -> float | None:
    if threshold is None:
        return None
    value = np.asarray(threshold)
    if value.ndim or value.dtype.kind not in "iuf" or not np.isfinite(value):
        raise ValueError(f"threshold must be a finite number, but got {threshold!r}")
    if loss is None:
        raise TypeError("a threshold needs the loss that it is on, as in loss=scorefit.nse")
    if sizes is not None:
        raise TypeError("the threshold says which runs are behavioural, so give no sizes with it")
    return float(value)


def _hypercube(model: Model, runs: int, log: bool, seed: int) -> dict[str, np.ndarray]:
    from scipy.stats import qmc

    cube = qmc.LatinHypercube(dimensions(model), seed=seed).random(runs)
    return from_cube(model, cube, log, "glue")
