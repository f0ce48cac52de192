"""Isotonic distributional regression (Henzi, Ziegel and Gneiting 2021; Walz et al. 2024)."""

import numbers
from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import Ensemble
from scorefit.fitting.inputs import Inputs, column, is_table, names_in
from scorefit.fitting.model import PADDED
from scorefit.runtime.arrays import replace, whole_number
from scorefit.scores.rule import Score

from ..fields import fitted, setting
from ..tabular import columns
from ..tabular.roles import TableModel
from .solver import PoolAdjacentViolators

_INSTEAD = {
    "station": "fit it at each station with fit_local",
    "lead": "fit it at each station and lead with fit_local",
    "time": "to follow the seasons, use fit_rolling",
}


class Isotonic(TableModel):
    """A distribution from one forecast, assuming only that a higher forecast means higher outcomes.

    This is isotonic distributional regression, also called EasyUQ (Henzi, Ziegel and Gneiting
    2021; Walz et al. 2024). The forecast is a weighted `Ensemble` of the training observations,
    so it never goes beyond them. Between two training forecasts the distribution functions are
    interpolated linearly, and outside their range the nearest is used. The fit is the best one by
    the CRPS, and by every quantile and Brier score at once: `score` only sets the reported loss.

    `x` is a vector, an array of members whose mean is taken, or a table. A table with one column
    of numbers needs no names. For several stations or leads, use `fit_local`.

    The fit is exact up to 2²³ pairs of a distinct forecast and a distinct observation (2,896 cases
    without ties; fewer with subsamples), and 150,000 stored steps (a file of about 4 MB). Beyond
    that, both are put in bins, at most 1,448 each, and the summary says so.

    Args:
        predictors: The column that holds the forecast.
        members: Or the columns whose mean is the forecast. NaN members are left out.
        subsamples: Average the fits to this many random subsamples, which the fit's `seed` fixes.
            That smooths the forecast. By default there is one fit, to all the cases.
        share: The share of the cases in each subsample.

    Example:
        >>> import scorefit as sf
        >>> result = sf.fit(Isotonic(), [1.0, 2.0, 3.0, 4.0], [0.0, 5.0, 3.0, 9.0])
        >>> result.predict([2.0, 3.5]).cdf(3.0).tolist()
        [0.5, 0.25]
    """

    subsamples: int | None = setting(None)
    share: float = setting(0.5)

    # The fields of `estimation.Table`.
    thresholds: Any = fitted(metadata=PADDED)
    spans: Any = fitted(metadata=PADDED)
    steps: Any = fitted(metadata=PADDED)
    levels: Any = fitted(metadata=PADDED)
    binned: Any = fitted()

    def __check_init__(self) -> None:
        for role, advice in _INSTEAD.items():
            if getattr(self, role) is not None:
                raise ValueError(f"Isotonic reads one forecast, and would ignore {role}=; {advice}")
        if len(self.predictors or ()) + bool(self.members) > 1:
            raise ValueError(
                "Isotonic reads one forecast: give one column as predictors=, or several as "
                "members= for their mean, but not both"
            )
        if self.subsamples is not None:
            whole_number("subsamples", self.subsamples, 1)
        if not (isinstance(self.share, numbers.Real) and 0 < float(self.share) <= 1):
            raise ValueError(f"share must be above 0 and at most 1, but got {self.share!r}")
        if self.subsamples is None and self.share != 0.5:
            raise ValueError("share is that of each subsample, so it needs subsamples=")

    def __inputs__(self) -> Inputs:
        named = bool(self.members or self.predictors)
        return replace(super().__inputs__(), others=not named)

    def _as_table(self, x: Any) -> Any:
        if is_table(x):
            return x
        several = hasattr(x, "batch_shape") or np.shape(x)[1:] > (1,)
        return {"members" if several else "x": x}

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        table = self._as_table(xs[0])
        members, predictors = self.members or (), self.predictors or ()
        if not (members or predictors):
            members = ("members",) if "members" in names_in(table) else ()
            predictors = () if members else (_only_forecast(table),)
        if predictors and np.shape(column(table, predictors[0]))[1:] > (1,):
            raise ValueError(
                f"Isotonic reads one forecast, but {predictors[0]!r} holds several; name it as "
                "members= for their mean"
            )
        return replace(self, members=members, predictors=predictors), ys

    def __encode__(self, x: Any) -> np.ndarray:
        if self.members is None or self.predictors is None:
            raise ValueError("this Isotonic has learnt nothing yet; fit it first")
        table = self._as_table(x)
        values: Any = columns.numbers(table, self.members or self.predictors)
        present = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            return np.where(present, values, 0.0).sum(1, dtype=float) / present.sum(1)

    def _made_up_inputs(self) -> np.ndarray:
        return np.ones(1)

    def params(self) -> dict[str, Any]:
        return {"least forecast": self.spans[0, 0], "greatest forecast": self.spans[-1, 1]}

    def start(self, x: Array, y: Array, weights: Array) -> Self:
        if self.thresholds is not None:
            return self
        # A holder is traced before the solver has run, and needs some forecast to work on.
        return replace(
            self,
            thresholds=(weights @ y / weights.sum())[None],
            spans=jnp.zeros((1, 2)),
            steps=jnp.zeros((1, 1), jnp.int32),
            levels=jnp.ones((1, 1)),
            binned=jnp.asarray(False),
        )

    def __forecast__(self, x: Array) -> Ensemble:
        if self.thresholds is None:
            raise ValueError("this Isotonic has learnt nothing yet; fit it first")
        least, greatest = jnp.asarray(self.spans).T
        missing, x = jnp.isnan(x), jnp.clip(jnp.nan_to_num(x), least[0], greatest[-1])
        below = jnp.maximum(jnp.searchsorted(least, x, "right") - 1, 0)
        above = jnp.minimum(below + 1, len(least) - 1)
        past, gap = x - greatest[below], least[above] - greatest[below]
        onward = jnp.where(past > 0, past, 0.0) / jnp.where(gap > 0, gap, 1.0)
        runs, shares = jnp.stack([below, above], 1), jnp.stack([1 - onward, onward], 1)
        values = jnp.asarray(self.thresholds)[jnp.asarray(self.steps)[runs]]
        weights = jnp.diff(jnp.asarray(self.levels)[runs], prepend=0.0) * shares[..., None]
        shape = len(x), 2 * values.shape[-1]
        values = jnp.where(missing[:, None], jnp.nan, values.reshape(shape))
        return Ensemble(values, weights.reshape(shape))

    def __solver__(self, score: Score) -> PoolAdjacentViolators:
        return PoolAdjacentViolators()

    def __summary__(self) -> list[str]:
        source = "the members' mean" if self.members else repr(self.predictors[0])
        spans, thresholds = np.unique(self.spans, axis=0), np.unique(self.thresholds)
        lines = [
            f"forecast: {source}, from {spans[0, 0]:.6g} to {spans[-1, 1]:.6g}",
            f"outcomes: {len(thresholds):,}, from {thresholds[0]:.6g} to {thresholds[-1]:.6g}",
            f"distinct distributions: {len(spans):,}",
        ]
        if self.subsamples:
            lines.append(f"the mean of {self.subsamples:,} fits to {self.share:.0%} of the cases")
        return lines + ["close values were binned, to limit the size"] * bool(self.binned)


def _only_forecast(table: Any) -> Any:
    """The name of a table's one column that holds neither ids nor dates."""
    names = [name for name in names_in(table) if name != "station"]
    names = [name for name in names if not columns.holds_categories(column(table, name))]
    if len(names) != 1:
        shown = f" ({', '.join(map(repr, names[:5]))}{', ...' * (len(names) > 5)})" * bool(names)
        raise ValueError(
            f"Isotonic reads one forecast, but x has {len(names)} columns of numbers{shown}; name "
            "one as predictors=, or several as members= for their mean"
        )
    return names[0]
