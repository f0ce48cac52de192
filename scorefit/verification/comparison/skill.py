"""Whether one forecast scores better than another."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from scorefit.verification.inputs.cases import Counted
from scorefit.verification.inputs.options import ALTERNATIVES, check_choice, check_whole
from scorefit.verification.inputs.periods import independent_pieces
from scorefit.verification.reduction.ledger import Tally, Totals
from scorefit.verification.reduction.route import Dims, reduced


class Skill(Counted):
    """The result of `skill_score`.

    Attributes:
        skill: The skill score, which `float` of the result also gives.
        mean: The forecast's mean score.
        reference_mean: That of the reference.
    """

    skill: float
    mean: float
    reference_mean: float

    def __float__(self) -> float:
        return self.skill


class DieboldMariano(Counted):
    """The result of `diebold_mariano`.

    Attributes:
        statistic: `difference` over `standard_error`.
        p_value: From Student's t with `df` degrees of freedom.
        difference: The mean of scores − reference: negative if the forecast is the better.
        standard_error: That of `difference`.
        df: The degrees of freedom.
    """

    statistic: float
    p_value: float
    difference: float
    standard_error: float
    df: int


def count_scores(tally: Tally, **scores: Any) -> None:
    """`add_scores`, as `reduced` calls it."""
    add_scores(tally, scores)


def add_scores(tally: Tally, scores: dict[str, Any]) -> None:
    """Add up each of the named scores, over the cases that have them all."""
    for name, values in zip(scores, tally.keep(**scores).arrays, strict=True):
        tally.add(name, values)


def skill_score(
    scores: ArrayLike,
    reference: ArrayLike,
    *,
    perfect: float = 0.0,
    weights: Any = None,
    dim: Dims = None,
) -> Skill:
    """1 − (mean score − perfect) / (mean reference score − perfect), on the cases that have both.

    It is 1 for a perfect forecast, 0 for one as good as the reference, and negative for a worse
    one. The log score of a density has no perfect value: compare its differences instead.

    Args:
        scores: The forecast's score in each case.
        reference: The reference forecast's score in each case.
        perfect: The least possible score, such as −1 for the quadratic score of classes.

    Example:
        >>> skill_score([1.0, 2.0, float("nan")], [2.0, 4.0, 9.0]).skill
        0.5
    """

    def summary(totals: Totals) -> Skill:
        mean, base = totals.mean("scores"), totals.mean("reference")
        if not (base > perfect and mean >= perfect):
            raise ValueError(
                f"skill_score: the reference's mean score ({base:g}) must be above that of a "
                f"perfect forecast ({perfect:g}), and the forecast's ({mean:g}) not below it"
            )
        skill = 1 - (mean - perfect) / (base - perfect)
        return Skill(skill=skill, mean=mean, reference_mean=base, **totals.counts)

    inputs = {"scores": scores, "reference": reference}
    return reduced("skill_score", count_scores, summary, inputs, weights, dim)


def diebold_mariano(
    scores: ArrayLike,
    reference: ArrayLike,
    *,
    time: Any = None,
    lead: int = 1,
    alternative: Literal["two-sided", "less", "greater"] = "two-sided",
    method: Literal["cosine", "classic"] = "cosine",
    weights: Any = None,
    dim: Dims = None,
) -> DieboldMariano:
    """Diebold and Mariano's (1995) test that two forecasts have the same expected score.

    The statistic is the mean difference over a standard error that allows for autocorrelation.
    Gaps in time are closed up. It is NaN if a score is infinite.

    Args:
        scores: The forecast's score in each case, with time on the first axis.
        reference: The other forecast's.
        time: A label for each case that sorts in time. Cases of one time may then depend on each
            other in any way, and come in any order.
        lead: How many time steps ahead the forecasts are, so how far their errors overlap.
        alternative: `"less"` is that the forecast's expected score is the lower.
        method: `"cosine"` takes the variance from the lowest cosine components of the differences
            (Lazarus, Lewis, Stock and Watson 2018), fewer the more persistent they are.
            `"classic"` assumes no correlation beyond `lead` − 1 steps, and has the small-sample
            correction of Harvey, Leybourne and Newbold (1997); it is NaN if that variance is
            negative.

    Example:
        >>> test = diebold_mariano([1, 2, 1, 3, 2], [2, 4, 2, 3, 3], method="classic")
        >>> test.difference, round(test.p_value, 4)
        (-1.0, 0.0341)
    """
    owner = "diebold_mariano"
    lead = check_whole(owner, "lead", lead)
    check_choice(owner, "alternative", alternative, ALTERNATIVES)
    check_choice(owner, "method", method, ("cosine", "classic"))

    def count(tally: Tally, **pair: Any) -> None:
        with np.errstate(invalid="ignore"):
            tally.add("difference", np.subtract(*tally.keep(**pair).arrays))

    def summary(totals: Totals) -> DieboldMariano:
        (sums, counts), steps = totals.by_time("difference"), totals.steps(lead)
        if len(counts) <= 2 * steps:
            raise ValueError(
                f"{owner} needs more than {2 * steps} times at lead {steps}, but got {len(counts)}"
            )
        difference, error, statistic, df = (a[0] for a in t_ratios(sums, counts, steps, method))
        return DieboldMariano(
            statistic=float(statistic),
            p_value=float(p_values(statistic, df, alternative)),
            difference=float(difference),
            standard_error=float(error),
            df=int(df),
            **totals.counts,
        )

    inputs = {"scores": scores, "reference": reference}
    return reduced(owner, count, summary, inputs, weights, dim, time=time)


def t_ratios(
    totals: np.ndarray, counts: np.ndarray, lead: int, method: str = "cosine"
) -> tuple[np.ndarray, ...]:
    """For each row of totals by time: the mean, its standard error, their ratio and its df."""
    times, cases = len(counts), counts.sum()
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = totals.sum(-1) / cases
        finite = np.isfinite(mean)
        residuals = np.where(finite[:, None], totals - mean[:, None] * counts, 0.0)
        if method == "cosine":
            df = np.maximum(independent_pieces(residuals, lead), 2).astype(int)
            cosines = fft.dct(residuals, norm="ortho")[:, 1 : df.max() + 1]
            variance = times * np.cumsum(cosines**2, -1)[np.arange(len(df)), df - 1] / df
        else:
            df = np.full(len(totals), times - 1)
            lagged = [np.sum(residuals[:, k:] * residuals[:, : times - k], -1) for k in range(lead)]
            variance = (2 * sum(lagged) - lagged[0]) * times**2
            variance /= (times - lead) * (times - lead + 1)
        error = np.where(finite, np.sqrt(variance) / cases, np.nan)
        return mean, error, np.where((mean == 0) & (error == 0), 0.0, mean / error), df


def p_values(statistic: Any, df: Any, alternative: str = "two-sided") -> np.ndarray:
    """The tail of Student's t."""
    if alternative == "two-sided":
        return 2 * special.stdtr(df, -np.abs(statistic))
    return special.stdtr(df, statistic if alternative == "less" else -statistic)
