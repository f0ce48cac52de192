"""Figures A1 and B1: Wasserstein distances between distributions of log scores.

The truth is `Normal(0, 2)`, observed with an error of variance 1. Each contour holds the normal
forecasts whose scores are within 0.1 of the perfect forecast's: the smaller it is, the better
forecasts are told apart.
"""

import numpy as np
from scipy import integrate

import scorefit as sf
from experiments.record import Record
from scorefit import verification as vf

KINDS = ("plain", "corrected", "ideal")


def run(record: Record) -> None:
    cases, steps = (2000, 13) if record.quick else (10_000, 31)
    truth, perfect = sf.AdditiveGaussian(0.0, 2.0, error_scale=1.0), sf.Normal(0.0, 2.0)
    x, y = vf.simulate_observations(truth, cases)

    def scores(forecast: sf.Normal) -> dict[str, np.ndarray]:
        return vf.score_distributions(forecast, y, truth=truth, score=sf.log_score, exact=x).scores

    means, sds, base = np.linspace(-1.5, 1.5, steps), np.linspace(1.2, 3.8, steps), scores(perfect)
    distance, difference = np.empty((2, len(KINDS), steps, steps))
    for row, column in np.ndindex(steps, steps):
        own = scores(sf.Normal(means[column], sds[row]))
        found = [vf.score_distance(own[kind], base[kind]) for kind in KINDS]
        distance[:, row, column] = [each.distance for each in found]
        difference[:, row, column] = [abs(each.difference) for each in found]
    axes = record.figure("Contours at 0.1 of the distance and of the mean difference", columns=3)
    for kind, ax, apart, gap in zip(KINDS, axes, distance, difference, strict=True):
        ax.contourf(means, sds, apart, [0, 0.1], colors="#56B4E9")
        ax.contour(means, sds, gap, [0.1], colors="black", linestyles="dashed")
        ax.plot(0, 2, "k+")
        ax.set(title=f"{kind.capitalize()} score", xlabel="Forecast's mean", ylabel="Forecast's sd")

    cell = (means[1] - means[0]) * (sds[1] - sds[0])
    by_distance, by_mean = (cell * (each < 0.1).sum((1, 2)) for each in (distance, difference))
    rows = [["distance (shaded)", *by_distance], ["mean difference (dashed)", *by_mean]]
    record.table(["area within 0.1", *KINDS], rows, ".2f")
    record.claim("The distance leaves a smaller area than the mean", (by_distance < by_mean).all())
    record.note("""The paper also says that the corrected score has the smallest contours. We do not
        find that: by the distance, its contour at 0.1 is the largest of the three.""")

    other, grid = sf.Normal(1.0, 3.0), np.linspace(1, 30, 30_000)
    laws = [vf.log_score_laws(forecast, truth=truth)["corrected"] for forecast in (other, perfect)]
    exact = integrate.trapezoid(np.abs(laws[0].cdf(grid) - laws[1].cdf(grid)), grid)
    ours = vf.score_distance(scores(other)["corrected"], base["corrected"]).distance
    tolerance = round(4 * np.sqrt((laws[0].var() + laws[1].var()) / cases), 3)
    label = "corrected distance of `Normal(1, 3)`, against the exact laws"
    record.compare(label, ours, None, tolerance, exact=exact)
