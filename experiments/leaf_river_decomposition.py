"""Vrugt's (2023) Tables 12 and 13: BMA weights as a forecast of the day's closest model.

Run `python -m experiments.leaf_river_decomposition`. Scores are printed as rewards, as in the
paper.
"""

import argparse
from typing import Any

import numpy as np

import scorefit as sf
from scorefit import datasets
from scorefit.models import BMA
from scorefit.verification.decomposition import CategoricalDecomposition, decompose_score

# The paper's quadratic score, with a common spread and with one for each member.
PUBLISHED = {
    "Normal": (0.027, 0.100),
    "LogNormal": (0.031, 0.033),
    "GeneralizedNormal": (0.108, 0.108),
    "Gamma": (0.073, 0.116),
    "Weibull": (0.066, 0.071),
}


def decompose_weights(weights: Any, x: np.ndarray, y: np.ndarray) -> CategoricalDecomposition:
    """The quadratic score of weights, given which corrected member was closest the day before."""
    corrected = np.stack([np.polyval(np.polyfit(member, y, 1), member) for member in x.T], -1)
    best = np.abs(corrected - y[:, None]).argmin(-1)
    before = np.concatenate([[np.nan], best[:-1]])
    return decompose_score(sf.Categorical(weights), best, score=sf.quadratic_score, given=before)


def main() -> None:
    """Print the frequencies, and our terms beside the paper's score."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spread", choices=["common", "member"], default="common")
    parser.add_argument("--family", action="append", choices=list(PUBLISHED))
    options = parser.parse_args()
    table = datasets.load("leaf_river_ensemble")[:3000]
    x, y = table.iloc[:, 1:9].to_numpy(), table.observed.to_numpy()
    terms = decompose_weights(np.full(8, 1 / 8), x, y)
    print(terms.climatology.round(3), terms.frequencies.T.round(3), sep="\n\n")
    print(f"\nentropy {-terms.uncertainty:.4f}, resolution {terms.resolution:.4f}")
    for family in options.family or PUBLISHED:
        paper = PUBLISHED[family][options.spread == "member"]
        fitted = sf.fit(BMA(getattr(sf, family), options.spread), x, y, score=sf.log_score)
        terms = decompose_weights(fitted.params["weights"], x, y)
        print(
            f"{family:18} paper {paper:.3f}  ours {-terms.score:.3f}"
            f"  reliability {terms.reliability:.3f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
