"""Scores of densities, and the improper linear score (Figs 8 and 10, Table 7).

Scores are rewards here, as in the paper. Fig 10 scores a Gamma(3, 1) forecast of an outcome of 4.
Table 7 has the expected scores of the forecasts of Table 4.
"""

from typing import Any

import numpy as np
from scipy import optimize, special

import scorefit as sf
from experiments.record import Record
from experiments.vrugt.categories import FORECASTS

# For each forecast, the printed value and that of an independent numerical integration.
TABLE_7 = {
    "CRPS": (
        [-0.649, -0.653, -0.663, -0.666, -0.642, -0.638],
        [-0.6515, -0.6555, -0.6600, -0.6654, -0.6434, -0.6378],
    ),
    "log score in bits": (
        [-6.520, -2.422, -2.190, -2.260, -2.479, -2.132],
        [-np.inf, -2.2866, -2.1820, -2.2946, -np.inf, -2.1234],
    ),
}


def gamma_forecast(record: Record, ax: Any) -> None:
    y, density, norm = np.arange(4, 201) / 20, 8 * np.exp(-4), np.sqrt(3) / 4
    rows = [
        ("quadratic", sf.quadratic_score, 0.2912, 2 * density - norm**2),
        ("spherical", sf.spherical_score, 3.375, density / norm),
        ("log", sf.log_score, -1.9206, None),
        ("CRPS", sf.crps, -0.7585, None),
    ]
    for name, score, paper, exact in rows[:1] if record.quick else rows:
        reward = -np.asarray(score(sf.Gamma(3.0, 1.0), y))
        record.compare(f"Fig 10, {name}", reward[y == 4].item(), paper, 5e-5, exact=exact)
        ax.plot(y, reward, label=name)
    ax.set(title="Fig 10: a Gamma(3, 1) forecast", xlabel="Outcome", ylabel="Reward")
    ax.legend()


def expected_scores(record: Record) -> None:
    truth = FORECASTS["Q, gamma"]
    for label, score, unit in zip(TABLE_7, (sf.crps, sf.log_score), (1, np.log(2)), strict=True):
        for name, paper, exact in zip(FORECASTS, *TABLE_7[label], strict=True):
            ours = -sf.expected_score(score, FORECASTS[name], truth) / unit
            record.compare(f"Table 7, {label}: {name}", ours, paper, 5e-5, exact=exact)


def linear_score(record: Record, ax: Any) -> None:
    half, truth = np.arange(1, 601) / 200, sf.Normal(0.0, 1.0)
    expected = sf.expected_score(sf.linear_score, sf.Uniform(-half, half), truth)
    own = sf.entropy(sf.linear_score, truth)
    # The share of the squared density that lies within ±ε is erf(ε).
    whole, printed = expected - own, expected - own * special.erf(half)
    root = optimize.brentq(lambda e: special.erf(e / 2**0.5) / e - np.pi**-0.5, 1, 2)
    for label, curve, paper, exact in [
        ("Eq 55", printed, 1.6221, None),
        ("whole line", whole, None, root),
    ]:
        zero = np.interp(0, curve, half)
        record.compare(f"Fig 8, ε of no divergence: {label}", zero, paper, 5e-5, exact=exact)
        ax.plot(half, curve, label=label)
    ax.axhline(0, color="grey", linewidth=0.8)
    ax.set(title="Fig 8: the linear score", xlabel="Half-width ε", ylabel="Divergence")
    ax.legend()


def run(record: Record) -> None:
    left, right = record.figure("Four proper scores, and the linear score's divergence", columns=2)
    gamma_forecast(record, left)
    if not record.quick:
        expected_scores(record)
    linear_score(record, right)
    record.note(
        """The paper's quadratic and spherical scores depend on the grid on which it sums the norm
        of the density. We integrate, check Fig 10 against closed forms, and leave those rows of
        Table 7 out. Its other rows are means of 10,000 draws, so we check against independent
        integrals. Sampling does not explain three printed log scores: P1 and P5 rule out outcomes
        that occur, so theirs are infinite, and we do not know why that of P2 is lower than ours."""
    )
    record.note(
        """The linear score is improper: a uniform forecast on ±ε beats the true standard normal
        wherever the divergence is negative. Eq 55 counts the truth's own score only within ±ε."""
    )
