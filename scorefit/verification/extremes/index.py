"""The index of skill for extremes of Taillardat et al. (2023)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from scorefit.runtime.precision import onto
from scorefit.scores import crps
from scorefit.verification.comparison.baseline import own_crps
from scorefit.verification.extremes.pareto import FEWEST, choose_thresholds, fit_excesses
from scorefit.verification.inputs.cases import (
    Complete,
    Counted,
    as_forecast,
    case_scores,
    common_shape,
    observed,
)
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced


class ExtremesIndex(Counted):
    """The index at each threshold.

    It is NaN where fewer than 10 observations are above, and beyond the end of a bounded tail.

    Attributes:
        thresholds: The thresholds w.
        exceedances: How many observations are above each.
        index: 1 − `reference_statistic` / `statistic`: 0 for climatology, and at most 1.
        statistic: The Cramér-von Mises criterion of the forecast's scores.
        reference_statistic: That of the climatology's scores.
        fit_threshold: The threshold u above which the tail of the observations was fitted.
        scale: The fitted σ.
        shape: The fitted γ.
    """

    thresholds: np.ndarray
    exceedances: np.ndarray
    index: np.ndarray
    statistic: np.ndarray
    reference_statistic: np.ndarray
    fit_threshold: float
    scale: float
    shape: float


def extremes_index(
    forecast: Any,
    y: ArrayLike,
    *,
    reference: Any = None,
    thresholds: ArrayLike | None = None,
    fit_threshold: float | None = None,
    weights: Any = None,
    dim: Dims = None,
) -> ExtremesIndex:
    """How much more than climatology a calibrated forecast knows of extremes; higher is better.

    A generalized Pareto law is fitted to the observations above u. For a threshold w, H is the
    cdf of GPD(w, σ + γ (w − u), γ), and s₁ ≤ … ≤ sₘ are the CRPS of the cases with y > w. Then
    Ω = 1 / 12m + Σ ((2i − 1) / 2m − H(sᵢ))², and the index is 1 − Ω(reference) / Ω(forecast)
    (Taillardat et al. 2023, equation 11 and table F.4). As in the paper, the Cramér-von Mises
    criterion Ω is an effect size, with no p-value.

    The paper writes H with no location, but its authors' R package `extremeIndex` puts it at w.
    Without that, the order of the paper's forecasters is reversed from the 0.9 quantile up.

    The index is no proper score: a forecast that exaggerates can beat the ideal one. Check
    calibration first. It sets scores against values of y, so it is for amounts that start at 0,
    such as rain, wind or flow. If every score is below the threshold, as for kelvins, it is 0.

    Args:
        forecast: Any forecast of one number.
        y: The observations.
        reference: The climatological forecast; by default, the distribution of `y` itself.
        thresholds: As for `pareto_tail`.
        fit_threshold: u, at most the lowest threshold, which is the default. Choose it where the
            shape in `plot_pareto_tail` levels off.

    Example:
        >>> from scorefit.verification import extremes_benchmark
        >>> benchmark = extremes_benchmark(10_000)
        >>> result = extremes_index(benchmark.forecasts["ideal"], benchmark.y, thresholds=[2, 4])
        >>> result.index.round(1).tolist()
        [0.3, 0.5]
    """
    owner = "extremes_index"

    def count(tally: Tally, forecast: Any, y: Any, reference: Any) -> None:
        given = {"forecast": as_forecast(forecast)}
        if reference is not None:
            given["reference"] = as_forecast(reference, "the reference")
        y = observed(given["forecast"], y, owner)
        shape = common_shape({"y": y.shape} | {k: f.batch_shape for k, f in given.items()}, owner)
        y = np.broadcast_to(y, shape)
        tally.hold(y=y, **{name: case_scores(crps, each, y, owner) for name, each in given.items()})

    def summary(totals: Totals) -> ExtremesIndex:
        found = totals.complete("y", "forecast", *["reference"] * ("reference" in totals.held))
        return _index(found, thresholds, fit_threshold, owner)

    inputs = {"forecast": forecast, "y": y, "reference": reference}
    return reduced(owner, count, summary, inputs, weights, dim)


def _index(found: Complete, thresholds: Any, fit_threshold: Any, owner: str) -> ExtremesIndex:
    y, scores, *others = found.arrays
    thresholds = choose_thresholds(y, thresholds, owner)
    start = float(thresholds.min() if fit_threshold is None else fit_threshold)
    if not -np.inf < start <= thresholds.min():
        raise ValueError(
            f"{owner}: fit_threshold must be finite and at most the lowest threshold, "
            f"{thresholds.min():g}, but got {start:g}"
        )
    y = onto(y, start, *thresholds)
    scale, gamma = fit_excesses(y[y > start] - start, found.weights[y > start])
    # H has its location at w, as in the paper's figure 2.
    own, base = (
        np.array(
            [
                _criterion(s[y > w] - w, found.weights[y > w], scale + gamma * (w - start), gamma)
                for w in thresholds
            ]
        )
        for s in (scores, others[0] if others else own_crps(y, found.weights))
    )
    return ExtremesIndex(
        thresholds=thresholds,
        exceedances=np.array([np.count_nonzero(y > w) for w in thresholds]),
        index=1 - base / own,
        statistic=own,
        reference_statistic=base,
        fit_threshold=start,
        scale=float(scale),
        shape=gamma,
        **found.counts,
    )


def _criterion(excesses: np.ndarray, weights: np.ndarray, scale: float, shape: float) -> float:
    if len(excesses) < FEWEST or scale <= 0:
        return np.nan
    order = np.argsort(excesses)
    fitted = stats.genpareto.cdf(excesses[order], shape, scale=scale)
    shares = weights[order] / weights.sum()
    gaps = np.cumsum(shares) - shares / 2 - fitted
    return float(len(excesses) * shares @ (shares**2 / 12 + gaps**2))
