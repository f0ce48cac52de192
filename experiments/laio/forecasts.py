"""Four kinds of forecast of the Leaf River, after those of the paper's section 4."""

from typing import Any

import numpy as np

import scorefit as sf
from scorefit import datasets
from scorefit.models import EMOS

LEADS = (1, 3, 6)
# The same days at every lead.
TRAIN, TEST = slice(max(LEADS), 3000), slice(3000, 6650)
# In mm/day, near the least observed flow. Some models run dry, and zero has no logarithm.
OFFSET = 0.05


def forecasts(lead: int) -> tuple[dict[str, Any], np.ndarray]:
    """The forecasts of the test days by name, from flows `lead` days old, and the observations."""
    table = datasets.load("leaf_river_ensemble")
    y, log_y = table.observed.to_numpy(), np.log(table.observed)
    columns = []
    for _, simulated in table.drop(columns=["date", "observed"]).items():
        log_q = np.log(simulated.clip(lower=0) + OFFSET)
        x = np.column_stack([np.ones(len(y)), log_q, log_q.shift(lead), log_y.shift(lead)])
        columns.append(x @ np.linalg.lstsq(x[TRAIN], log_y[TRAIN])[0])
    logs = np.column_stack(columns)
    members = np.exp(logs)
    best = np.abs(members - y[:, None])[TRAIN].mean(0).argmin()

    fitted = sf.fit(EMOS(sf.Logistic), logs[TRAIN], log_y.to_numpy()[TRAIN], score=sf.log_score)
    of_logs = fitted.predict(logs[TEST])
    found = {
        "best": members[TEST, best],
        "ensemble": sf.Ensemble(members[TEST]),
        "probabilistic": sf.LogLogistic(of_logs.loc, of_logs.scale),
        "median": np.exp(of_logs.loc),
    }
    return found, y[TEST]
