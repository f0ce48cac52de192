"""Bayes factors from log scores (Table 14).

The five forecasts of Figure 4a, and the truth Q, are scored on 10,000 simulated outcomes. The
difference between two sums of log scores is the logarithm of a Bayes factor B.
"""

import numpy as np

from experiments.record import Record
from experiments.vrugt import categories
from experiments.vrugt.densities import TABLE_7
from scorefit import verification as vf

FORECASTS = {name.split(",")[0]: forecast for name, forecast in categories.FORECASTS.items()}
# About three standard errors of the most variable of these means.
TOLERANCE = 0.05


def run(record: Record) -> None:
    y = np.random.default_rng(0).gamma(3.36, 0.64, 10_000)
    result = vf.bayes_factors(FORECASTS, y)
    place = {name: result.names.index(name) for name in FORECASTS}
    for name, paper, exact in zip(FORECASTS, *TABLE_7["log score in bits"], strict=True):
        bits = result.prequential[-1, place[name]] / len(y) / np.log(2)
        record.compare(f"{name}, mean log score in bits", bits, -paper, TOLERANCE, exact=-exact)
    record.note(
        """The values to meet are the expected scores, by numerical integration. P1 and P5 give no
        probability to some outcomes, so their scores are infinite, and one such outcome rules them
        out. The printed score of P2 is further from its expectation than sampling explains."""
    )

    def factor(one: str, other: str) -> float:
        return result.log_factors[place[one], place[other]]

    record.table(
        ["ln B, against", *FORECASTS],
        [[one, *(factor(one, other) for other in FORECASTS)] for one in ("P2", "P3", "P4", "Q")],
        ".0f",
    )
    record.claim(
        "The evidence for P3 against each other forecast is decisive (B > 75)",
        all(factor("P3", other) > np.log(75) for other in ("P1", "P2", "P4", "P5")),
    )
    record.claim("So is that for the truth against P3", factor("Q", "P3") > np.log(75))
    record.note(
        """The paper also finds decisive evidence for P4 against P2. Their expected scores differ by
        only 0.008 bits, in favour of P2, so that verdict depends on the sample."""
    )
