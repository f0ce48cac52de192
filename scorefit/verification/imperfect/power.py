"""How often a test tells forecasts apart when observations are in error."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from scipy import stats

from scorefit.distributions import Gamma, Normal
from scorefit.scores import AdditiveGaussian, MultiplicativeGamma, corrected_score, crps
from scorefit.scores.rule import Score
from scorefit.verification.imperfect.score_distributions import draw_observations
from scorefit.verification.inputs.cases import Counted, as_forecast, case_scores
from scorefit.verification.inputs.options import check_fraction, check_seed, check_whole

_KINDS = ("plain", "corrected", "ideal")
_BLOCK = 2**18


class ScorePower(Counted):
    """How often a test rejects. `cases` is the length of each simulated record.

    Attributes:
        power: For the `"plain"`, `"corrected"` and `"ideal"` score, the share of records in which
            the test rejects, with the shape of the forecast's cases.
        alpha: The nominal size of the test.
        resamples: The number of records.
    """

    power: dict[str, np.ndarray]
    alpha: float
    resamples: int


def score_power(
    forecast: Any,
    *,
    truth: AdditiveGaussian | MultiplicativeGamma,
    reference: Any = None,
    score: Score = crps,
    cases: int = 1000,
    resamples: int = 1000,
    alpha: float = 0.05,
    seed: int = 0,
) -> ScorePower:
    """Simulate records with observation error, and test a forecast on each.

    By default the hypothesis is that the forecast is perfect: the law f₀ of the truth X. It is
    rejected if the mean score is too far from E s(f₀, X) (Bessac and Naveau 2021, equation 17).
    The paper does not say which score sets the critical value. Here the corrected and ideal scores
    each have their own, from separate records. The plain score is given that of the ideal one, as
    by someone who takes observations to be exact, and so rejects too often.

    With a `reference`, the hypothesis is that both forecasts have one mean score, and the test is
    Diebold and Mariano's for independent cases: a two-sided t-test of the differences.

    Args:
        forecast: One forecast, or an array of candidates. Each is issued for every case.
        truth: An `AdditiveGaussian` or a `MultiplicativeGamma`, with single numbers as parameters.
        reference: A single forecast to compare with.
        score: Any score.
        cases: The length of a record.
        resamples: How many records to simulate.
        alpha: The size of the test.
        seed: Fixes the records, which all candidates share.
    """
    owner = "score_power"
    cases = check_whole(owner, "cases", cases, least=2)
    alpha = check_fraction(owner, "alpha", alpha)
    resamples = check_whole(owner, "resamples", resamples)
    forecast, rng = as_forecast(forecast), np.random.default_rng(check_seed(owner, seed))
    if any(np.ndim(leaf) for leaf in jax.tree.leaves(truth)):
        raise ValueError("score_power needs a truth whose parameters are single numbers")
    corrected: Score = functools.partial(corrected_score, truth=truth, score=score)
    rules = (score, corrected, score)

    def records() -> Iterator[tuple[np.ndarray, ...]]:
        rows = max(1, _BLOCK // cases)
        for start in range(0, resamples, rows):
            x, y = draw_observations(truth, (min(rows, resamples - start), cases), rng)
            yield y, y, x

    def scored(one: Any, record: tuple[np.ndarray, ...]) -> np.ndarray:
        pairs = zip(rules, record, strict=True)
        return np.stack([case_scores(rule, one, y, owner) for rule, y in pairs])

    if reference is None:
        if resamples * alpha < 1:
            raise ValueError(f"a test of size {alpha:g} needs at least {1 / alpha:g} resamples")
        means = np.hstack([scored(_prior(truth), record).mean(-1) for record in records()])
        centre = means[2].mean()
        critical = np.quantile(np.abs(means[[2, 1, 2]] - centre), 1 - alpha, axis=1, keepdims=True)
    else:
        reference = as_forecast(reference, "the reference")
        if reference.batch_shape:
            raise ValueError(
                f"the reference must be a single forecast, but has shape {reference.batch_shape}"
            )
        critical = stats.t.isf(alpha / 2, cases - 1) / np.sqrt(cases)

    rejected = np.zeros((*forecast.batch_shape, len(_KINDS)))
    for record in records():
        base = centre if reference is None else scored(reference, record)
        for index in np.ndindex(forecast.batch_shape):
            with np.errstate(invalid="ignore"):
                gaps = scored(forecast[index], record) - base
                mean = np.abs(gaps.mean(-1))
                unit = 1.0 if reference is None else gaps.std(-1, ddof=1)
                rejects = (mean > critical * unit) | np.isinf(mean)
            rejected[index] += np.where(np.isnan(mean), np.nan, rejects).sum(-1)
    return ScorePower(
        power={kind: rejected[..., number] / resamples for number, kind in enumerate(_KINDS)},
        alpha=alpha,
        resamples=resamples,
        cases=cases,
        skipped=0,
    )


def _prior(truth: Any) -> Any:
    if isinstance(truth, AdditiveGaussian):
        return Normal(truth.loc, truth.scale)
    return Gamma(truth.shape, truth.scale)
