"""Fit `sqrt(rain) ~ mean | log(sd)` at Innsbruck, beside the figures of the R package crch 1.2-2.

Run `python -m experiments.studies.innsbruck_regression`.
The data are from crch (Messner, Mayr and Zeileis).
"""

import sys
from typing import Any

import numpy as np

import scorefit as sf
from experiments.studies.innsbruck import RAIN, judge
from scorefit import datasets
from scorefit.models import Regression


def main() -> int:
    """Print the figures, and return 1 unless each fit is crch's or trains to a lower score."""
    table = datasets.load("innsbruck_rain")
    members = np.sqrt(table.filter(like="rainfc").to_numpy())
    table = table.assign(mean=members.mean(1), sd=members.std(1, ddof=1)).query("sd > 0")
    train, test, passed = table[table.date <= "2004-11-30"], table[table.date >= "2005-01-01"], True
    rows: list[Any] = RAIN
    for row in rows:
        family, score = row[:2]
        model = Regression("sqrt(rain) ~ mean | log(sd)", family, lower=0)
        result = sf.fit(model, train, score=score)
        ours = list(result.params.values())
        crps = float(sf.crps(result.predict(test), model.response(test)).mean())
        passed &= judge(row, result, ours, crps)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
