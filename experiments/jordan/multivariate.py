"""The four quarters together (section 5).

The sample of GDP growth above is scored as one forecast of four variables, with tolerances made in
the same way.
"""

from typing import Any

import numpy as np

import scorefit as sf
from experiments.jordan.gdp import BATCHES, posterior_and_outcome, tolerance
from experiments.record import Record

PAPER: list[tuple[str, Any, float]] = [
    ("energy score", sf.energy_score, 4.11),
    ("variogram score of order 0.5", sf.variogram_score, 7.22),
]


def run(record: Record) -> None:
    posterior, y = posterior_and_outcome(record.quick)
    normals = posterior.forecast(4).components
    sample = np.random.default_rng(1).normal(normals.loc, normals.scale).T
    whole, paths = sf.MultivariateEnsemble(sample), posterior.paths(4)
    batches = sf.MultivariateEnsemble(sample.reshape(BATCHES, -1, 4))
    for name, score, paper in PAPER:
        allowed = tolerance(score(batches, y), len(sample), 0.005)
        record.compare(name, score(whole, y), paper, allowed)

    apart, joined = (np.corrcoef(each.members.T)[0, 1] for each in (whole, paths))
    record.note(f"""The paper draws each quarter on its own, given the parameters, so its sample
        lacks the model's dependence: Q1 and Q2 have a correlation of {apart:.2f}, against
        {joined:.2f} in simulated paths. The paths have an energy score of
        {sf.energy_score(paths, y):.2f} and a variogram score of {sf.variogram_score(paths, y):.2f}.
        One case cannot rank the two forecasts.""")
