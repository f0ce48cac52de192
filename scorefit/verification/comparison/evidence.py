"""Prequential log scores and Bayes factors (Vrugt 2023, section 8.0.3)."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from scorefit.scores import log_score
from scorefit.verification.comparison.ranking import count_each
from scorefit.verification.inputs.cases import Counted, check_named, score_each
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced


class BayesFactors(Counted):
    """The evidence for each forecast, best first, in natural logarithms.

    Attributes:
        names: The forecasts' names.
        times: Each time that has a case: its label, or its index on the first axis.
        prequential: The sum of the log scores up to each time, of shape (time, forecast).
        log_factors: Entry (i, j) is ln of the Bayes factor for forecast i against forecast j. It
            is NaN if both gave an outcome no probability.
        probabilities: The posterior probability of each forecast.
    """

    names: tuple[Any, ...]
    times: np.ndarray
    prequential: np.ndarray
    log_factors: np.ndarray
    probabilities: np.ndarray

    _by_forecast: ClassVar = {"prequential": 1, "log_factors": 2, "probabilities": 1}


def bayes_factors(
    forecasts: Mapping[Any, Any],
    y: ArrayLike,
    *,
    time: Any = None,
    prior: Mapping[Any, float] | None = None,
    weights: Any = None,
    dim: Dims = None,
) -> BayesFactors:
    """The Bayes factors between forecasts, from their log scores on the cases that all have.

    If each forecast is conditioned on all earlier observations and no later one, its log scores
    add up to −ln p(y₁, ..., yₙ), so ln B₁₀ is the total of forecast 0 less that of forecast 1.
    Scores of the training cases, or of forecasts that overlap, overstate the evidence.

    Args:
        forecasts: Each forecast's name, and a distribution with a density or mass function.
        y: The observations, with time on the first axis.
        time: A label for each case that sorts in time.
        prior: A positive weight for each name. By default they are equal.
        weights: A case of weight 2 counts as two, so their scale matters here.

    Example:
        >>> import scorefit as sf
        >>> coins = {"fair": sf.Binomial(1, 0.5), "bent": sf.Binomial(1, 0.75)}
        >>> result = bayes_factors(coins, [1, 1, 1])
        >>> result.names, round(float(np.exp(result.log_factors[0, 1])), 3)
        (('bent', 'fair'), 3.375)
    """
    owner = "bayes_factors"
    check_named(forecasts, owner)
    names = list(forecasts)
    prior = dict.fromkeys(names, 1.0) if prior is None else prior
    if not hasattr(prior, "get"):
        raise TypeError(f"{owner}: prior must map each of {names} to a weight")
    odds = np.array([prior.get(name, np.nan) for name in names], float)
    if not np.all((odds > 0) & (odds < np.inf)):
        raise ValueError(f"{owner}: prior must have a positive weight for each of {names}")

    def count(tally: Tally, forecasts: Mapping[Any, Any], y: Any) -> None:
        count_each(tally, score_each(forecasts, y, log_score, owner))

    def summary(totals: Totals) -> BayesFactors:
        times = totals.keys["time"]
        with np.errstate(invalid="ignore"):
            running = np.cumsum(totals.by_time(*range(len(names)))[0], -1).T
            order = np.argsort(running[-1], kind="stable")
            total = running[-1, order]
            factors = total - total[:, None]
            probabilities = special.softmax(np.log(odds[order]) - total)
        np.fill_diagonal(factors, 0.0)
        return BayesFactors(
            names=tuple(names[i] for i in order),
            times=times if totals.time is None else np.array(totals.time.labels)[times],
            prequential=running[:, order],
            log_factors=factors,
            probabilities=probabilities,
            **totals.counts,
        )

    inputs = {"forecasts": dict(forecasts.items()), "y": y}
    return reduced(owner, count, summary, inputs, weights, dim, time=time)
