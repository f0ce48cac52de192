"""Distributions of scores when observations are in error (Bessac and Naveau 2021)."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from scorefit.distributions import Normal
from scorefit.runtime.arrays import as_floats
from scorefit.scores import AdditiveGaussian, MultiplicativeGamma, corrected_score, crps
from scorefit.scores.rule import Score
from scorefit.verification.inputs.cases import Counted, as_forecast, case_scores, observed
from scorefit.verification.inputs.options import check_seed, check_whole
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced


class ScoreDistributions(Counted):
    """Each field has the keys `"plain"` and `"corrected"`, and `"ideal"` if the truth is known.

    Attributes:
        scores: The score of each complete case.
        mean: Their mean.
        variance: Their variance, with n − 1. It is NaN for one case, or if a score is infinite.
    """

    scores: dict[str, np.ndarray]
    mean: dict[str, float]
    variance: dict[str, float]


def score_distributions(
    forecast: Any,
    y: ArrayLike,
    *,
    truth: Any,
    score: Score = crps,
    exact: ArrayLike | None = None,
    weights: Any = None,
    dim: Dims = None,
) -> ScoreDistributions:
    """The plain scores s(F, y), the corrected ones E[s(F, X) | y], and the ideal ones s(F, x).

    If the error model is right, the corrected score has the mean of the ideal one and a smaller
    variance (Bessac and Naveau 2021, equations 1 and 2).

    Args:
        forecast: Any forecast of one number.
        y: The observations.
        truth: The model of their error, as for `corrected_score`.
        score: Any score.
        exact: The true values x, where they are known, as from `simulate_observations`.

    Example:
        >>> import scorefit as sf
        >>> truth = sf.AdditiveGaussian(0.0, 2.0, error_scale=1.0)
        >>> x, y = simulate_observations(truth, 100_000)
        >>> result = score_distributions(sf.Normal(0.0, 2.0), y, truth=truth, exact=x)
        >>> {name: round(mean, 1) for name, mean in result.mean.items()}
        {'plain': 1.3, 'corrected': 1.1, 'ideal': 1.1}
    """
    owner = "score_distributions"
    corrected = functools.partial(corrected_score, truth=truth, score=score)

    def count(tally: Tally, forecast: Any, y: Any, exact: Any) -> None:
        forecast = as_forecast(forecast)
        y = observed(forecast, y, owner)
        tally.hold(plain=case_scores(score, forecast, y, owner))
        tally.hold(corrected=case_scores(corrected, forecast, y, owner))
        if exact is not None:
            exact = observed(forecast, as_floats(exact, "exact"), owner)
            tally.hold(ideal=case_scores(score, forecast, exact, owner))

    def summary(totals: Totals) -> ScoreDistributions:
        names = [name for name in ("plain", "corrected", "ideal") if name in totals.held]
        found = totals.complete(*names)
        scores = dict(zip(names, found.arrays, strict=True))
        return ScoreDistributions(
            scores=scores,
            mean={name: found.mean(values) for name, values in scores.items()},
            variance={
                name: float(np.cov(values, aweights=found.weights))
                if len(values) > 1 and np.isfinite(values).all()
                else math.nan
                for name, values in scores.items()
            },
            **found.counts,
        )

    inputs = {"forecast": forecast, "y": y, "exact": exact}
    return reduced(owner, count, summary, inputs, weights, dim)


def simulate_observations(
    truth: AdditiveGaussian | MultiplicativeGamma, cases: int | tuple[int, ...], *, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """True values x and observations y of them, drawn from a model of observation error.

    Args:
        truth: An `AdditiveGaussian` or a `MultiplicativeGamma`.
        cases: How many to draw, or the shape of each array.
        seed: Fixes the draws.
    """
    owner = "simulate_observations"
    lengths = cases if isinstance(cases, tuple | list) else [cases]
    size = tuple(check_whole(owner, "cases", length) for length in lengths)
    return draw_observations(truth, size, np.random.default_rng(check_seed(owner, seed)))


def draw_observations(
    truth: Any, size: tuple[int, ...], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`simulate_observations`, from a generator that is under way."""
    if isinstance(truth, AdditiveGaussian):
        x = rng.normal(truth.loc, truth.scale, size)
        return x, rng.normal(x, truth.error_scale, size)
    if isinstance(truth, MultiplicativeGamma):
        x = rng.gamma(truth.shape, truth.scale, size)
        return x, x * np.asarray(truth.error_scale) / rng.gamma(truth.error_shape, 1.0, size)
    raise TypeError(
        "only an AdditiveGaussian or a MultiplicativeGamma can be simulated, "
        f"but got {type(truth).__name__}"
    )


def log_score_laws(forecast: Normal, *, truth: AdditiveGaussian) -> dict[str, Any]:
    """The exact laws of a normal forecast's plain, corrected and ideal log scores.

    Each is a + b χ², for a noncentral χ² with one degree of freedom (Bessac and Naveau 2021,
    equation 9 and appendix D). They are frozen SciPy distributions, with `pdf`, `ppf`, `var`, ...

    Example:
        >>> laws = log_score_laws(Normal(0.0, 2.0), truth=AdditiveGaussian(0.0, 2.0, 1.0))
        >>> {name: round(float(law.var()), 3) for name, law in laws.items()}
        {'plain': 0.781, 'corrected': 0.32, 'ideal': 0.5}
    """
    if not isinstance(forecast, Normal) or not isinstance(truth, AdditiveGaussian):
        raise TypeError(
            "log_score_laws needs a Normal forecast and an AdditiveGaussian truth, but got "
            f"{type(forecast).__name__} and {type(truth).__name__}; use score_distributions"
        )
    bias = np.asarray(forecast.loc, float) - np.asarray(truth.loc, float)
    own, signal, noise = (
        np.asarray(scale, float) ** 2 for scale in (forecast.scale, truth.scale, truth.error_scale)
    )

    def law(variance: Any, doubt: Any = 0.0) -> Any:
        least = (np.log(2 * np.pi * own) + doubt / own) / 2
        return stats.ncx2(1, bias**2 / variance, loc=least, scale=variance / (2 * own))

    share = signal / (signal + noise)
    corrected = law(share * signal, share * noise)
    return {"plain": law(signal + noise), "corrected": corrected, "ideal": law(signal)}


class ScoreDistance(Counted):
    """How far apart two distributions of scores are.

    Attributes:
        distance: Their Wasserstein distance. It is NaN if both have infinite scores.
        difference: The mean of scores − reference. Its size is at most `distance`.
    """

    distance: float
    difference: float


def score_distance(
    scores: ArrayLike,
    reference: ArrayLike,
    *,
    order: float = 1.0,
    weights: Any = None,
    dim: Dims = None,
) -> ScoreDistance:
    """(∫ |F⁻¹(u) − G⁻¹(u)|ᵖ du)^(1 / p) between two forecasts' scores of the same cases.

    It can tell apart forecasts whose mean scores are alike (Bessac and Naveau 2021, appendix G),
    but does not say which is better. `order` is p, from 1.

    Example:
        >>> result = score_distance([0.0, 4.0], [3.0, 1.0])
        >>> result.distance, result.difference
        (1.0, 0.0)
    """
    if not 1 <= order < math.inf:
        raise ValueError(f"order must be finite and at least 1, but got {order!r}")

    def summary(totals: Totals) -> ScoreDistance:
        found = totals.complete("scores", "reference")
        orders = [np.argsort(values) for values in found.arrays]
        reached = [np.cumsum(found.weights[each]) for each in orders]
        # Both quantile functions are constant between these levels.
        levels = np.unique(np.minimum(np.r_[0, *reached], min(r[-1] for r in reached)))
        ours, theirs = (
            values[each][np.searchsorted(running, levels[1:])]
            for values, each, running in zip(found.arrays, orders, reached, strict=True)
        )
        with np.errstate(invalid="ignore"):
            gaps, shares = ours - theirs, np.diff(levels) / levels[-1]
            distance, difference = (shares @ np.abs(gaps) ** order) ** (1 / order), shares @ gaps
        return ScoreDistance(distance=float(distance), difference=float(difference), **found.counts)

    inputs = {"scores": scores, "reference": reference}
    return reduced("score_distance", Tally.hold, summary, inputs, weights, dim)
