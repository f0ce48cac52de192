"""Scores of categories (Tables 4 and 5).

The entropy H, expected score S and divergence d of three scores, as rewards, with the log score in
bits. The paper's figures are in brackets.
"""

import numpy as np

import scorefit as sf
from experiments.record import Record

SCORES = {
    "quadratic": (sf.quadratic_score, 1.0),
    "log": (sf.log_score, np.log(2)),
    "spherical": (sf.spherical_score, 1.0),
}

# Fig 4a, which gives the variance of the normal and of the lognormal's logarithm. Q is the truth.
FORECASTS = {
    "P1, uniform": sf.Uniform(0.11, 3.89),
    "P2, normal": sf.Normal(2.26, 1.52**0.5),
    "P3, GEV": sf.GEV(1.86, 1.0, 0.04),
    "P4, lognormal": sf.LogNormal(0.80, 0.26**0.5),
    "P5, Pareto": sf.GPD(0.73, 2.0, -0.28),
    "Q, gamma": sf.Gamma(3.36, 0.64),
}

# Table E.1: each chance of rain quoted for Tampere, on how many days, and how many were wet.
QUOTED = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
DAYS = np.array([46, 55, 59, 41, 19, 22, 22, 34, 24, 11, 13])
WET = np.array([1, 1, 5, 5, 4, 8, 6, 16, 16, 8, 11])

# H, S and d, for each forecast.
TABLE_4 = {
    "quadratic": [
        [0.026, 0.024, 0.026, 0.028, 0.029, 0.028],
        [0.022, 0.025, 0.027, 0.026, 0.025, 0.028],
        [0.005, 0.003, 0.001, 0.001, 0.003, 0.0],
    ],
    "log": [
        [-5.248, -5.522, -5.483, -5.389, -5.314, -5.392],
        [-np.inf, -5.493, -5.438, -5.542, -np.inf, -5.392],
        [np.inf, 0.102, 0.046, 0.150, np.inf, 0.0],
    ],
    "spherical": [
        [0.162, 0.156, 0.161, 0.167, 0.172, 0.166],
        [0.150, 0.158, 0.163, 0.162, 0.159, 0.166],
        [0.016, 0.009, 0.003, 0.004, 0.007, 0.0],
    ],
}
TABLE_5 = {
    "quadratic": [[0.1241, 0.1077], [0.1034, 0.1077], [0.0043, 0.0]],
    "log": [[-3.1557, -3.3054], [-3.3505, -3.3054], [0.0451, 0.0]],
    "spherical": [[0.3523, 0.3282], [0.3229, 0.3282], [0.0052, 0.0]],
}


def tabulate(record: Record, masses: dict, printed: dict, places: int, tolerances: list) -> None:
    """Score each row of masses against the last, once all sum to 1."""
    probs = np.array([mass / mass.sum() for mass in masses.values()])
    p, q = sf.Categorical(probs), sf.Categorical(probs[-1])
    rows, gaps = [], {}
    for name in ["log"] if record.quick else SCORES:
        score, unit = SCORES[name]
        terms = [-sf.entropy(score, p), -sf.expected_score(score, p, q), sf.divergence(score, p, q)]
        ours, paper = np.array(terms) / unit, np.array(printed[name])
        for term, *pairs in zip("HSd", ours, paper, strict=True):
            cells = [f"{a:z.{places}f} ({b:.{places}f})" for a, b in zip(*pairs, strict=True)]
            rows.append([f"{name}, {term}", *cells])
        gaps[name] = np.abs(ours[ours != paper] - paper[ours != paper]).max()
    record.table(["", *masses], rows)
    for name, tolerance in zip(SCORES, tolerances, strict=True):
        if name in gaps:
            record.compare(f"largest difference, {name}", gaps[name], None, tolerance, exact=0)


def run(record: Record) -> None:
    record.note(
        """**Table 4** takes the densities of Fig 4a at 60 points. Their parameters are printed to
        two decimals, which limits the agreement."""
    )
    points = np.arange(1, 120, 2) / 20
    masses = {name: np.exp(each.log_prob(points)) for name, each in FORECASTS.items()}
    tabulate(record, masses, TABLE_4, 3, [0.002, 0.015, 0.002])

    record.note(
        """**Table 5** has the rain forecasts for Tampere. The paper calls p and q probabilities of
        rain, but they are the quoted and observed chances of a *dry* day, scaled to sum to 1."""
    )
    tabulate(record, {"p": 1 - QUOTED, "q": 1 - WET / DAYS}, TABLE_5, 4, [5e-5] * 3)
