"""US GDP growth (section 4.2, Figure 4).

A Bayesian autoregression with two regimes of variance forecasts the quarters of 2014 from the data
known at its start. Its 5,000 draws are scored as a mixture of normals, and through one value drawn
from each normal. The paper's run is random too: each tolerance is four standard errors of the
difference of two runs, from batches of our draws, plus the paper's rounding.
"""

from typing import Any

import numpy as np

import scorefit as sf
from experiments.record import Record
from scorefit import datasets
from scorefit.models import MarkovSwitchingAR

PAPER = {
    "CRPS of the mixture": [3.472, 1.346, 1.699, 0.718],
    "CRPS of the sample": [3.456, 1.345, 1.714, 0.705],
    "log score of the mixture": [4.04, 2.28, 2.52, 1.95],
    "log score of the kernel density": [4.26, 2.29, 2.48, 1.96],
}
BATCHES = 10


def posterior_and_outcome(quick: bool, scale: float = 0.2) -> tuple[MarkovSwitchingAR, np.ndarray]:
    table = datasets.load("us_gdp").sort_values("dt")
    known = table.val[table.vint == "2014Q1"]
    outcome = table.val[(table.vint == "2015Q1") & table["dt"].str.startswith("2014")]
    draws = 1000 if quick else 5000
    posterior = MarkovSwitchingAR.sample(
        known, coefficient_scale=scale, variance_prior=(0.3, 3), draws=draws, warmup=draws // 2
    )
    return posterior, outcome.to_numpy()


def tolerance(batches: Any, draws: int, rounding: float) -> float:
    """For a run of `draws` against the paper's of 5,000, from the scores of its batches."""
    variance = np.var(batches, ddof=1) / BATCHES * (1 + draws / 5000)
    return float(f"{4 * np.sqrt(variance) + rounding:.2g}")


def scores(loc: Any, scale: Any, sample: Any, y: Any) -> np.ndarray:
    mixture = sf.Mixture(np.ones(loc.shape[-1]), sf.Normal(loc, scale))
    crps = [sf.crps(mixture, y), sf.crps(sf.Ensemble(sample), y)]
    return np.array([*crps, sf.log_score(mixture, y), sf.log_score(sf.KernelDensity(sample), y)])


def run(record: Record) -> None:
    posterior, y = posterior_and_outcome(record.quick)
    forecast = posterior.forecast(4)
    loc, scale = forecast.components.loc, forecast.components.scale
    sample = np.random.default_rng(1).normal(loc, scale)
    cut = (4, BATCHES, -1)
    batches = scores(loc.reshape(cut), scale.reshape(cut), sample.reshape(cut), y[:, None])
    ours = batches.mean(axis=-1) if record.quick else scores(loc, scale, sample, y)
    for row, (name, printed) in enumerate(PAPER.items()):
        for step, paper in enumerate(printed):
            allowed = tolerance(batches[row, step], loc.shape[1], 0.0005 if row < 2 else 0.005)
            record.compare(f"{name}, Q{step + 1}", ours[row, step], paper, allowed)
    if record.quick:
        return

    vague = posterior_and_outcome(False, scale=5.0)[0].forecast(4)
    listed = ", ".join(f"{value:.2f}" for value in sf.crps(vague, y))
    record.note(f"""The paper states no priors. Ours are the defaults in the manual of scoringRules,
        with its 25 for the coefficients read as a precision, so a standard deviation of 0.2. We
        chose that reading because it gives the printed scores. Read as a variance, it gives the
        mixture a CRPS of {listed}.""")
    axes, grid = record.figure("Forecasts of growth in 2014", 4), np.linspace(-10, 15, 200)
    density = np.exp(forecast.log_prob(grid[:, None]))
    for step, ax in enumerate(axes):
        ax.hist(sample[step], np.linspace(-10, 15, 51), density=True, color="0.8")
        ax.plot(grid, density[:, step], "k")
        ax.axvline(y[step], color="k", linestyle="--")
        ax.set(title=f"2014 Q{step + 1}", xlabel="growth in %", ylim=(0, 0.2))
