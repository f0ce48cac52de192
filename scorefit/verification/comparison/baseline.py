"""The forecast to beat: the distribution of the observations themselves."""

import numpy as np
from numpy.typing import ArrayLike

from scorefit.distributions import Ensemble
from scorefit.runtime.arrays import as_floats
from scorefit.runtime.missing_codes import screened
from scorefit.verification.inputs.options import check_whole


def climatology(y: ArrayLike, *, members: int = 500) -> Ensemble:
    """The empirical distribution of all of `y`, as one forecast for any number of cases.

    Missing values are left out. If more than `members` remain, the ensemble holds their quantiles
    at the levels (i − ½) / `members`, which keeps point masses such as dry days.

    Example:
        >>> import scorefit as sf
        >>> sf.crps(climatology([1.0, 3.0, float("nan")]), [1.0, 5.0]).tolist()
        [0.5, 2.5]
    """
    members = check_whole("climatology", "members", members)
    values = screened(np.asarray(as_floats(y, "y"), float), "y")
    values = np.sort(values[~np.isnan(values)])
    if not len(values) or np.isinf(values).any():
        raise ValueError("climatology needs at least one observation, and no infinite one")
    if len(values) > members:
        values = values[(2 * np.arange(members) + 1) * len(values) // (2 * members)]
    return Ensemble(values)
