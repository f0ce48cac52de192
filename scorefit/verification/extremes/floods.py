"""Flood frequency analysis by any score (Vrugt 2023, section 8.0.2)."""

import dataclasses
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from scorefit.distributions import GEV, PearsonIII
from scorefit.fitting import FitResult, FitWarning, fit, fit_many
from scorefit.runtime.arrays import as_floats, replace
from scorefit.scores import crps, log_score
from scorefit.scores.rule import Score
from scorefit.verification.extremes.flood_model import FloodModel
from scorefit.verification.inputs.cases import Counted, complete
from scorefit.verification.inputs.options import check_fraction, check_seed, check_whole
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced

_PERIODS = (2, 5, 10, 20, 50, 100, 200, 500)
_FEWEST = 10


class FloodFrequency(Counted):
    """A fitted distribution of annual maxima, and its return levels.

    Attributes:
        fit: An ordinary `FitResult`, which can be saved. Its summary has any trend with its
            standard error, and `fit.predict(2030).sf(500.0)` is the chance that the flow passes 500
            in that year.
        periods: The return periods T, in years.
        at: The year or years that the levels are for.
        return_levels: The flows exceeded with chance 1 / T, with periods on the last axis.
        lower: The lower end of the confidence interval of each; NaN without resamples.
        upper: Its upper end.
        alpha: The intervals are meant to cover with chance 1 − `alpha`.
        resamples: How many refits converged, and so make the intervals.
        years: The years of the record.
        y: Their maxima.
        record_levels: The return levels in each of those years, of shape (year, period).
        adjusted: Each maximum with the trend taken out: the flow that is as rare in the year `at`.
        empirical_periods: The return period of each, by Cunnane's plotting position.
    """

    fit: FitResult
    periods: np.ndarray
    at: np.ndarray
    return_levels: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    alpha: float
    resamples: int
    years: np.ndarray
    y: np.ndarray
    record_levels: np.ndarray
    adjusted: np.ndarray
    empirical_periods: np.ndarray


def flood_frequency(
    y: ArrayLike,
    years: ArrayLike | None = None,
    *,
    family: type[GEV | PearsonIII] = GEV,
    log: bool = False,
    trend: str | None = None,
    score: Score = crps,
    periods: ArrayLike = _PERIODS,
    at: ArrayLike | None = None,
    alpha: float = 0.05,
    resamples: int = 500,
    seed: int = 0,
    weights: Any = None,
    dim: Dims = None,
) -> FloodFrequency:
    """Fit a `FloodModel` to annual maxima, and give its quantiles at 1 − 1 / T with intervals.

    The method follows Vrugt (2023, section 8.0.2). It needs at least 10 years; leave out those with
    long gaps. Zero flows, historical floods and regional skew get no special treatment.

    The intervals are a parametric bootstrap: records are simulated from the fit and refitted, and
    each level's error is divided by the width of the distribution up to that level. They assume the
    right family and independent years, and are somewhat too narrow.

    Args:
        y: The greatest flow of each year.
        years: Those years, or any other covariate of the trend. By default 0, 1, 2, ...
        family: `GEV` or `PearsonIII`.
        log: Whether to fit the family to the logarithm of the flow, as for log-Pearson III. The
            parameters and the loss are then those of the natural logarithm, so its CRPS cannot be
            compared with a GEV's. Only `log_score`, and so the AIC, is always that of the flow.
        trend: What is linear in the years: None, `"loc"`, the logarithm of the `"scale"`, or
            `"both"`. The T-year level is then the flow exceeded with chance 1 / T in the year `at`.
        score: The score to minimise; `log_score` gives maximum likelihood. A fit by the CRPS can
            put an upper bound below an observed flood, and a `FitWarning` then says so.
        periods: Return periods in years, above 1.
        at: The year or years for which to give levels; by default the last of the record.
        alpha: One less the coverage of the intervals.
        resamples: How many records to simulate; 0 for no intervals.
        seed: Fixes the simulated records.
    """
    model = FloodModel(family, log=log, trend=trend)
    alpha = check_fraction("flood_frequency", "alpha", alpha)
    resamples = check_whole("flood_frequency", "resamples", resamples, least=0)
    seed = check_seed("flood_frequency", seed)
    periods = np.atleast_1d(np.array(as_floats(periods, "periods"), float))
    if periods.ndim > 1 or not periods.size or not (np.isfinite(periods) & (periods > 1)).all():
        raise ValueError(f"periods must be a list of finite numbers above 1, but got {periods}")

    def count(tally: Tally, y: Any, years: Any) -> None:
        tally.hold(y=as_floats(y, "y"), years=years if years is None else as_floats(years, "years"))

    def summary(totals: Totals) -> FloodFrequency:
        years, y, counts = _record(totals, log)
        return _frequency(model, years, y, counts, score, periods, at, alpha, resamples, seed)

    return reduced("flood_frequency", count, summary, {"y": y, "years": years}, weights, dim)


def _frequency(
    model: FloodModel,
    years: np.ndarray,
    y: np.ndarray,
    counts: dict[str, Any],
    score: Score,
    periods: np.ndarray,
    at: Any,
    alpha: float,
    resamples: int,
    seed: int,
) -> FloodFrequency:
    log = model.log
    at = np.array(as_floats(years.max() if at is None else at, "at"), float)
    if not np.isfinite(at).all():
        raise ValueError(f"at must hold finite years, but got {at}")

    z, back = (np.log(y), np.exp) if log else (y, np.asarray)
    if log and score is log_score:
        result = fit(model, years, y, score)
    else:
        result = fit(replace(model, log=False), years, z, score)
    fitted = replace(result.model, log=False)
    result = dataclasses.replace(result, model=replace(fitted, log=log), skipped=counts["skipped"])
    if (beyond := _law(fitted, years).sf(z) == 0).any():
        message = f"the fitted distribution ends below the observed flow of {y[beyond].max():g}"
        warnings.warn(message, FitWarning, stacklevel=5)

    law = _law(fitted, at[..., None])
    lower = upper = np.full((*at.shape, len(periods)), np.nan)
    if resamples:
        size, rng = (resamples, len(y)), np.random.default_rng(seed)
        records = _law(fitted, years).rvs(size, random_state=rng)
        refits = fit_many(fitted, np.broadcast_to(years, size), records, score)
        lower, upper, resamples = _interval(fitted, refits, at, periods, alpha)
    loc, scale = _loc_and_scale(fitted, years)
    new_loc, new_scale = _loc_and_scale(fitted, at[..., None])
    standard = (z - loc) / scale
    return FloodFrequency(
        fit=result,
        periods=periods,
        at=at,
        return_levels=back(law.isf(1 / periods)),
        lower=back(lower),
        upper=back(upper),
        alpha=alpha,
        resamples=resamples,
        years=years,
        y=y,
        record_levels=back(_law(fitted, years[:, None]).isf(1 / periods)),
        adjusted=back(new_loc + new_scale * standard),
        empirical_periods=(len(y) + 0.2) / (stats.rankdata(-standard, "ordinal") - 0.4),
        **counts,
    )


def _record(totals: Totals, log: bool) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    y, years = totals.held["y"], totals.held["years"]
    years = np.arange(y.size) if years is None else years
    if y.ndim != 1 or years.shape != y.shape:
        raise ValueError(
            f"y and years must be lists of one length, but have shapes {y.shape} and {years.shape}"
        )
    found = complete("flood_frequency", totals.held["weights"], years=years, y=y)
    found.equally_weighted("flood_frequency")
    years, y = found.arrays
    if np.isinf(found.arrays).any():
        raise ValueError("y and years must be finite; mark a gap with NaN")
    if len(y) < _FEWEST:
        raise ValueError(f"flood_frequency needs at least {_FEWEST} years, but has {len(y)}")
    if np.ptp(y) == 0:
        raise ValueError("the flows are all the same, so no distribution can be fitted")
    if log and y.min() <= 0:
        raise ValueError(f"log=True needs positive flows, but got {y.min():g}")
    return years, y, found.counts


def _loc_and_scale(model: FloodModel, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    time = years - float(model.origin)
    loc = np.asarray(model.loc) + np.asarray(model.loc_trend) * time
    return loc, np.asarray(model.scale) * np.exp(np.asarray(model.scale_trend) * time)


def _law(model: FloodModel, years: np.ndarray) -> Any:
    """The model's forecast in SciPy, which compiles nothing."""
    shape = np.asarray(model.shape)
    if model.family is GEV:
        return stats.genextreme(-shape, *_loc_and_scale(model, years))
    return stats.pearson3(shape, *_loc_and_scale(model, years))


def _interval(
    model: FloodModel, refits: FitResult, at: np.ndarray, periods: np.ndarray, alpha: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """A bootstrap of each level's error, in units of the width of the distribution up to it.

    That ratio depends far less on the true parameters than the error itself, which grows with the
    estimate, so its quantiles carry over from the fit to the truth.
    """
    good = np.asarray(refits.converged)
    if good.mean() < 0.9:
        message = f"only {good.sum()} of {len(good)} refits converged, so intervals may be wrong"
        warnings.warn(message, FitWarning, stacklevel=6)
    if not good.any():
        nothing = np.full((*at.shape, len(periods)), np.nan)
        return nothing, nothing, 0

    def level_and_width(model: FloodModel) -> tuple[np.ndarray, np.ndarray]:
        law, chance = _law(model, at[..., None]), 1 / periods
        width = law.isf(np.minimum(chance, 0.25)) - law.isf(np.maximum(chance, 0.75))
        return law.isf(chance), width

    values = {k: v[good].reshape(-1, *[1] * (at.ndim + 1)) for k, v in refits.params.items()}
    level, width = level_and_width(model)
    levels, widths = level_and_width(replace(model, **values))
    high, low = np.quantile((levels - level) / widths, [1 - alpha / 2, alpha / 2], 0)
    return level - high * width, level - low * width, int(good.sum())
