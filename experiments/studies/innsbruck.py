"""Fit EMOS to rain and temperature at Innsbruck, beside the figures of the R package crch 1.2-2.

Run `python -m experiments.studies.innsbruck`. The data are from the R packages crch and ensemblepp
(Messner, Mayr and Zeileis).
"""

import argparse
import sys
from typing import Any

import numpy as np

import scorefit as sf
from scorefit import datasets
from scorefit.models import EMOS

# The family and the score; then crch's a, b, c, d and any log df, mean training score, test CRPS.
RAIN = [
    (sf.Normal, sf.log_score, [-0.8049464, 0.7954903, 0.7041613, 0.1752062],
     3214.2208 / 1775, 0.875967),
    (sf.Logistic, sf.log_score, [-0.8226246, 0.8021532, 0.1415737, 0.1923506],
     3208.1662 / 1775, 0.875148),
    (sf.StudentT, sf.log_score, [-0.8196177, 0.7997411, 0.6188820, 0.1838081, 2.3878673],
     3207.5558 / 1775, 0.875091),
    (sf.Normal, sf.crps, [-0.5342385, 0.7366638, 0.6077018, 0.1675920],
     0.8852679, 0.875701),
    (sf.Logistic, sf.crps, [-0.5344647, 0.7361403, 0.0837643, 0.1743264],
     0.8849192, 0.875418),
    (sf.StudentT, sf.crps, [-0.5341930, 0.7361123, 0.5223350, 0.1740465, 1.9619],
     0.8849306, 0.875418),
]  # fmt: skip
TEMPERATURE = [
    (sf.Normal, sf.log_score, [8.0057572, 0.7193520, 1.2163309, 0.1988114], np.nan, 1.761191),
    (sf.Normal, sf.crps, [8.2146443, 0.7336244, 1.0845371, 0.2601563], 1.6167396, 1.755456),
]

# Forms that crch does not have, fitted to rain in mm.
OTHERS = {
    "censored logistic, sqrt, log score": (EMOS(sf.Logistic, 0, transform="sqrt"), sf.log_score),
    "censored shifted gamma, CRPS": (EMOS(sf.Gamma, 0, spread="variance"), sf.crps),
    "censored GEV, CRPS": (EMOS(sf.GEV, 0, spread="variance"), sf.crps),
}  # fmt: skip


def judge(row: Any, result: Any, ours: list[float], crps: float) -> bool:
    """Print a fit over crch's, and say whether it reproduces that or trains to a lower score."""
    family, _, coefficients, loss, test_crps = row
    same = np.allclose(ours, coefficients, rtol=0, atol=1e-3) and not result.loss > loss + 1e-7
    verdict = "reproduced" if same else "bettered" if result.loss < loss else "MISSED"
    print(f"{family.__name__}, {result.score}: {verdict}")
    for name, values, training, testing in (
        ("scorefit", ours, result.loss, crps),
        ("crch", coefficients, loss, test_crps),
    ):
        listed = "".join(f"{value:10.5f}" for value in values)
        print(f"  {name:9}{listed:52}training {training:.7f}  test CRPS {testing:.6f}")
    return result.converged and verdict != "MISSED"


def compare(rows: list[Any], lower: float | None, x: Any, y: Any, train: Any, test: Any) -> bool:
    """Fit EMOS for each row, and say whether all pass."""
    passed = True
    for row in rows:
        family, score = row[:2]
        result = sf.fit(EMOS(family, lower), x[train], y[train], score=score)
        ours = [np.log(value) if name == "df" else value for name, value in result.params.items()]
        crps = float(sf.crps(result.predict(x[test]), y[test]).mean())
        passed &= judge(row, result, ours, crps)
    return passed


def main() -> int:
    """Print the figures, and return 1 on a miss."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["crch", "others"], help="by default, both")
    part = parser.parse_args().part
    passed = True
    rain = datasets.load("innsbruck_rain")
    x, y = rain.filter(like="rainfc").to_numpy(), rain.rain.to_numpy()
    train, test = (rain.date <= "2004-11-30").to_numpy(), (rain.date >= "2005-01-01").to_numpy()
    if part != "others":
        print("Square root of rain, without ensembles of no spread")
        wet = x.std(1) > 0
        passed &= compare(RAIN, 0, np.sqrt(x), np.sqrt(y), train & wet, test & wet)
        print("Temperature")
        table = datasets.load("innsbruck_temperature")
        early = table.date < "2011-01-01"
        passed &= compare(TEMPERATURE, None, table.filter(like="tempfc"), table.temp, early, ~early)
    if part != "crch":
        raw = float(sf.crps(sf.Ensemble(x[test]), y[test]).mean())
        print(f"Test CRPS of rain in mm, all cases\n  {'raw ensemble':45}{raw:.4f}")
        for name, (model, score) in OTHERS.items():
            result = sf.fit(model, x[train], y[train], score=score)
            crps = float(sf.crps(result.predict(x[test]), y[test]).mean())
            print(f"  {name:45}{crps:.4f}  {result.status}", flush=True)
            passed &= result.converged and crps < raw
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
