"""Fit `sqrt(rain) ~ mean | log(sd)` at Innsbruck, beside the figures of the R package crch 1.2-2.

Run `python -m experiments.studies.innsbruck_regression`.
The data are from crch (Messner, Mayr and Zeileis).
"""

import sys
from typing import Any

import numpy as np

import scorefit as sf
from experiments.studies.innsbruck import RAIN
from scorefit import datasets
from scorefit.models import Regression


def main() -> int:
    """Print the figures, and return 1 unless each fit is crch's or trains to a lower score."""
    table = datasets.load("innsbruck_rain")
    members = np.sqrt(table.filter(like="rainfc").to_numpy())
    table = table.assign(mean=members.mean(1), sd=members.std(1, ddof=1)).query("sd > 0")
    train, test, passed = table[table.date <= "2004-11-30"], table[table.date >= "2005-01-01"], True
    rows: list[Any] = RAIN
    for family, score, coefficients, loss, test_crps in rows:
        model = Regression("sqrt(rain) ~ mean | log(sd)", family, lower=0)
        result = sf.fit(model, train, score=score)
        ours = list(result.params.values())
        crps = float(sf.crps(result.predict(test), model.response(test)).mean())
        same = np.allclose(ours, coefficients, rtol=0, atol=1e-3) and result.loss < loss + 1e-7
        verdict = "reproduced" if same else "bettered" if result.loss < loss else "MISSED"
        passed &= result.converged and verdict != "MISSED"
        print(f"{family.__name__}, {result.score}: {verdict}")
        for name, values, training, testing in (
            ("scorefit", ours, result.loss, crps),
            ("crch", coefficients, loss, test_crps),
        ):
            listed = "".join(f"{value:10.5f}" for value in values)
            print(f"  {name:9}{listed:52}training {training:.7f}  test CRPS {testing:.6f}")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
