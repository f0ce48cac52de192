"""Weigh basins so that those with much flow do not decide a fit."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .model import Regional

# As a share of the median basin's size. It keeps a nearly dry basin from deciding the fit instead.
_FLOOR = 0.2


def fair_weights(
    model: "Regional", score: Any, basin: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Divide the weights of each basin's rows by the size of its scores.

    That size is the mean absolute deviation of the scores of a forecast that has only the mean
    and the standard deviation of the basin's flow. It has the units of any score: those of the
    flow for the CRPS, their square for the squared error, and none for the log score.
    """
    rows = np.flatnonzero(weights)
    own, flow, shares = np.unique(basin[rows], return_inverse=True)[1], y[rows], weights[rows]

    def by_basin(values: np.ndarray) -> np.ndarray:
        return np.bincount(own, shares * values) / np.bincount(own, shares)

    mean = by_basin(flow)[own]
    sd = np.sqrt(by_basin((flow - mean) ** 2))[own]
    # Gauges do not tell flows below 0.001 mm/day apart.
    usual = {"center": np.maximum(mean, 1e-3), "scale": np.maximum(sd, 1e-3), "df": 5 + 0 * sd}
    scores = np.asarray(
        score(model._distribution({k: v.astype(y.dtype) for k, v in usual.items()}), flow)
    )
    if (wrong := ~np.isfinite(scores)).any():
        row = rows[wrong.argmax()]
        raise ValueError(
            f"the score is {scores[wrong][0]} at row {row}, where y is {y[row]:g}: "
            f"a {model.family.__name__} cannot give that flow. Use crps, another family, or lower="
        )
    sizes = by_basin(np.abs(scores - by_basin(scores)[own]))
    sizes += _FLOOR * np.median(sizes[sizes > 0]) if sizes.any() else 1
    fair = np.zeros(len(y), np.float32)
    fair[rows] = shares / shares.mean() / sizes[own]
    return fair
