"""Bayesian model averaging (Tables 9 and 13).

Ten mixtures of eight Leaf River models are fitted to the first 3,000 days, by likelihood as in the
paper, and by the CRPS. Days 5,001 to 7,000 are held out. The paper's figures are in brackets.
"""

from typing import Any

import numpy as np

import scorefit as sf
from experiments.record import Record
from experiments.vrugt.decomposition import decompose_weights
from scorefit import datasets
from scorefit.models import BMA

# The best known log-likelihood; then the paper's, its CRPS, and its score in Table 13.
PUBLISHED: dict[tuple[Any, str], tuple[float, str, float, float]] = {
    (sf.Normal, "common"): (-2416.01, "-2416", 0.265, 0.027),
    (sf.Normal, "member"): (-602.24, "-604.8", 0.238, 0.100),
    (sf.LogNormal, "common"): (301.40, "300.7", 0.220, 0.031),
    (sf.LogNormal, "member"): (319.59, "318.0", 0.220, 0.033),
    (sf.GeneralizedNormal, "common"): (-547.54, "-550.1", 0.236, 0.108),
    (sf.GeneralizedNormal, "member"): (-528.99, "-534.5", 0.236, 0.108),
    (sf.Gamma, "common"): (-2965.19, "-2966", 0.261, 0.073),
    (sf.Gamma, "member"): (-828.46, "-847.8", 0.237, 0.116),
    (sf.Weibull, "common"): (215.84, "215.2", 0.221, 0.066),
    (sf.Weibull, "member"): (226.37, "223.8", 0.220, 0.071),
}
CLAIMS = (
    "Every fit converged",
    "No log-likelihood is more than 0.01 below the best known",
    "Each CRPS fit has a lower training CRPS than its likelihood fit",
)


def mean(score: Any, result: sf.FitResult, x: np.ndarray, y: np.ndarray) -> float:
    return float(np.mean(score(result.predict(x), y)))


def run(record: Record) -> None:
    table = datasets.load("leaf_river_ensemble")
    (x, y), held_out = (
        (days.iloc[:, 1:9].to_numpy(), days.observed.to_numpy())
        for days in (table[:3000], table[5000:7000])
    )
    by_likelihood, by_both, findings = [], [], {}
    for family, spread in list(PUBLISHED)[: 1 if record.quick else None]:
        name, model = f"{family.__name__}, {spread}", BMA(family, spread)
        best, paper, paper_crps, paper_13 = PUBLISHED[family, spread]
        fits = likely, sharp = [sf.fit(model, x, y, score=s) for s in (sf.log_score, sf.crps)]
        ours, crps = -likely.loss * len(y), mean(sf.crps, likely, x, y)
        table_13 = -decompose_weights(likely.params["weights"], x, y).score
        cells = f"{crps:.4f} ({paper_crps:.3f})", f"{table_13:.3f} ({paper_13:.3f})"
        by_likelihood.append([name, f"{ours:.2f} ({paper})", best, *cells])
        later = [mean(score, fit, *held_out) for score in (sf.crps, sf.log_score) for fit in fits]
        by_both.append([name, crps, sharp.loss, *later])
        findings[name] = likely.converged and sharp.converged, ours > best - 0.01, sharp.loss < crps

    header = ["fit by likelihood", "log-likelihood", "best known", "CRPS", "score of Table 13"]
    record.table(header, by_likelihood, ".2f")
    record.note(
        """The best known values are from an independent search. The paper's fits stop short of
        them, so its weights differ from ours, and with them Table 13's quadratic score (a reward)
        of the weights as a forecast of the day's closest model."""
    )
    columns = ("training CRPS", "held-out CRPS", "held-out log score")
    header = [f"{column}, {fit} fit" for column in columns for fit in ("likelihood", "CRPS")]
    record.table(["", *header], by_both, ".4f")
    for i, statement in enumerate(CLAIMS):
        failed = [name for name, holds in findings.items() if not holds[i]]
        record.claim("; not ".join([statement, *failed]), not failed)
    record.compare("least CRPS: Normal, common", by_both[0][2], None, 1e-7, exact=0.2345977)
    if not record.quick:
        searched = mean(sf.crps, sf.fit(BMA(spread="member"), x, y, starts=50), x, y)
        record.claim(
            f"The default CRPS fit of Normal, member is a local optimum, {by_both[1][2]:.5f}. With "
            f"`starts=50` it is {searched:.5f}, and no higher than the best known, 0.23364",
            searched < 0.2336368 + 1e-7,
        )
