"""Decompositions of a score (Table E.1, Tables 12 and 13).

A mean score is reliability − resolution + uncertainty. The first example is the Brier score of 346
rain forecasts for Tampere. In the second, the outcome is which of eight Leaf River models comes
closest on a day, given the closest of the day before.
"""

from typing import Any

import numpy as np

import scorefit as sf
from experiments.record import Record
from experiments.vrugt.categories import DAYS, QUOTED, WET
from scorefit import datasets
from scorefit.verification import CategoricalDecomposition, decompose_brier, decompose_score

MODELS = ["ABC", "GR4J", "HYMOD", "TOPMO", "AWBM", "NAM", "HBV", "SAC-SMA"]
OVERALL = [0.064, 0.148, 0.088, 0.101, 0.080, 0.142, 0.175, 0.203]
AGAIN = [0.267, 0.534, 0.343, 0.383, 0.442, 0.609, 0.608, 0.531]
AFTER_ABC = [0.267, 0.157, 0.099, 0.099, 0.037, 0.099, 0.105, 0.136]


def decompose_weights(weights: Any, x: np.ndarray, y: np.ndarray) -> CategoricalDecomposition:
    """The quadratic score of weights, given which corrected member was closest the day before."""
    corrected = np.stack([np.polyval(np.polyfit(member, y, 1), member) for member in x.T], -1)
    best = np.abs(corrected - y[:, None]).argmin(-1)
    before = np.concatenate([[np.nan], best[:-1]])
    return decompose_score(sf.Categorical(weights), best, score=sf.quadratic_score, by=before)


def run(record: Record) -> None:
    rain = np.concatenate([np.arange(days) < wet for days, wet in zip(DAYS, WET, strict=True)])
    brier = decompose_brier(np.repeat(QUOTED, DAYS), rain)
    murphy = {"reliability": 0.0249145, "resolution": 0.0601748, "uncertainty": 0.1792993}
    for term, exact in murphy.items():
        record.compare(f"Tampere, {term}", getattr(brier, term), None, 5e-8, exact=exact)

    table = datasets.load("leaf_river_ensemble")[:3000]
    x, y = table.iloc[:, 1:9].to_numpy(), table.observed.to_numpy()
    terms = decompose_weights(np.full(8, 1 / 8), x, y)
    record.compare("Table 13, entropy, as a reward", -terms.uncertainty, 0.142, 5e-4)
    record.compare("Table 13, resolution", terms.resolution, 0.162, 5e-4)
    rows = []
    for label, ours, paper, tolerance in [
        # The first day has no day before it, which moves an overall frequency by up to 1/3000.
        ("overall", terms.climatology, OVERALL, 8.4e-4),
        ("after itself", np.diag(terms.frequencies), AGAIN, 5e-4),
        ("after ABC", terms.frequencies[0], AFTER_ABC, 5e-4),
    ]:
        gap = np.abs(ours - paper).max()
        record.compare(f"Table 12, {label}: largest difference", gap, None, tolerance, exact=0)
        rows.append([label, *(f"{a:.3f} ({b:.3f})" for a, b in zip(ours, paper, strict=True))])
    record.table(["share of days closest (paper)", *MODELS], rows)
    record.note(
        f"""The paper does not decompose Tampere's score, so we check against Murphy's formulas.
        Table 12 needs each model to be corrected by least squares first. The rest of Table 13
        depends on the forecast, a BMA model's weights: its score is in the section on Table 9, and
        its reliability is {-terms.potential:.3f} less that score."""
    )
