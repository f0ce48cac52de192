"""Two defaults that must be quick and sure: BMA of precipitation by the CRPS, and GR4J's search."""

import statistics
import time
import warnings
from typing import Any

import numpy as np

_MOST_RATIO, _MOST_SPREAD = 5.0, 0.001


def _crps_over_likelihood() -> bool:
    import scorefit as sf
    from scorefit.models import PrecipitationBMA

    table = sf.datasets.load("northwest_precipitation")[:2000]
    x, y = table.iloc[:, 3:], table["observation"]

    def seconds(score: Any) -> float:
        start = time.perf_counter()
        sf.fit(PrecipitationBMA(), x, y, score=score)
        return time.perf_counter() - start

    turns = [(seconds(sf.log_score), seconds(sf.crps)) for _ in range(5)]
    likelihood, crps = map(statistics.median, zip(*turns, strict=True))
    print(
        f"PrecipitationBMA of 2,000 cases: {crps:.2f} s by the CRPS, {likelihood:.2f} s by "
        f"likelihood; {crps / likelihood:.1f} times, and at most {_MOST_RATIO:g} is allowed"
    )
    return crps <= _MOST_RATIO * likelihood


def _seeds_agree() -> bool:
    import scorefit as sf
    from experiments.studies.held_out_basins import GAUGES, WARM_UP
    from scorefit.models import GR4J, CemaNeige

    spreads = []
    for forcing in ("daymet", "maurer", "nldas"):
        basins = (sf.io.read_basin(sf.datasets.camels_us(), g, forcing=forcing) for g in GAUGES)
        xs = [basin.data.query("'2000' <= date < '2003'") for basin in basins]
        ys = [x["discharge"].mask(np.arange(len(x)) < WARM_UP) for x in xs]
        for model in (GR4J(), CemaNeige(GR4J())):
            losses = [sf.fit_many(model, xs, ys, score=sf.kge, seed=i).loss for i in range(5)]
            spreads += list(np.ptp(losses, 0))
    print(
        f"GR4J by KGE, with and without snow, on 4 basins and 3 forcings: five seeds differ by up "
        f"to {max(spreads):.5f}, and at most {_MOST_SPREAD:g} is allowed"
    )
    return max(spreads) <= _MOST_SPREAD


def run() -> bool:
    """Print both figures, and return whether both targets are met."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return all([_crps_over_likelihood(), _seeds_agree()])
