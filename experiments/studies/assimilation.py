"""Hindcasts with the gauge assimilated, beside persistent errors and no updating.

Run `python -m experiments.studies.assimilation`. Each model is fitted by the CRPS to the first part
of a record, after a year of warm-up, and issues from every later day with the observed weather.
It exits with 1 if assimilation is on average worse than persistence one day ahead, or saves under
10% of the CRPS without updating at five days.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import scorefit as sf
from scorefit import datasets
from scorefit.models import GR4J, Assimilating, CemaNeige, Probabilistic, hindcast

WARM_UP = 365
LEADS = [1, 2, 5, 10]


def basins() -> Iterator[tuple[str, Any, pd.DataFrame, str]]:
    """Each basin's name, runoff model and record, and the first day of its test."""
    yield "Durance", CemaNeige(GR4J()), datasets.load("durance"), "2006-01-01"
    yield "Leaf River", GR4J(), datasets.load("leaf_river_forcing"), "1958-10-01"
    for name, record in list(datasets.load("mopex").groupby("basin"))[7::15]:
        yield str(name), CemaNeige(GR4J()), record.reset_index(drop=True), "1980-10-01"


def held_out(model: Any, record: pd.DataFrame, test: str) -> pd.DataFrame:
    """By lead: the mean CRPS, and the share of flows within the members' central 90%."""
    past = record[record.date < test]
    start = time.process_time()
    result = sf.fit(model, past, past.discharge.where(past.index >= WARM_UP))
    seconds = time.process_time() - start
    table = hindcast(result, record, issues=record.date >= test).dropna()
    members, y = table.filter(regex=r"^m\d").to_numpy(), table.discharge.to_numpy()
    # The third and the 48th of 50 members are the quantiles at 5% and 95%.
    low, high = np.sort(members)[:, [2, -3]].T
    figures = {"crps": np.asarray(sf.crps(sf.Ensemble(members), y)), "seconds": seconds}
    figures["coverage"] = (low <= y) & (y <= high)
    return pd.DataFrame(figures).groupby(table.lead.to_numpy()).mean()


def main() -> int:
    argparse.ArgumentParser(
        prog="python -m experiments.studies.assimilation", description=__doc__
    ).parse_args()
    warnings.simplefilter("ignore", sf.FitWarning)  # Some parameters end on their bounds.
    print(
        "| basin | CRPS, 1 day | saved over persistence | CRPS, 5 days | saved over no updating |"
    )
    print("|---|--:|--:|--:|--:|")
    found = {}
    for name, runoff, record, test in basins():
        ours = held_out(Assimilating(runoff), record, test)
        for label, persistence in (("persistence", True), ("no updating", False)):
            other = held_out(Probabilistic(runoff, persistence=persistence), record, test)
            ours[label] = 1 - ours.crps / other.crps
        found[name] = ours
        print(
            f"| {name} | {ours.crps[1]:.3f} | {ours['persistence'][1]:.0%} "
            f"| {ours.crps[5]:.3f} | {ours['no updating'][5]:.0%} |",
            flush=True,
        )
    every = pd.concat(found)
    means = every.groupby(level=1).mean()
    print(f"\n| mean of {len(found)} basins at lead | {' | '.join(map(str, LEADS))} |")
    print("|---|" + "--:|" * len(LEADS))
    for label in ("persistence", "no updating", "coverage"):
        title = "share in the 90% interval" if label == "coverage" else f"CRPS saved over {label}"
        print(f"| {title} | {' | '.join(f'{means[label][lead]:.1%}' for lead in LEADS)} |")
    print(f"\nA fit took a median of {every.seconds.median():.1f} s of processor time.")
    return 0 if means["persistence"][1] >= 0 and means["no updating"][5] >= 0.1 else 1


if __name__ == "__main__":
    sys.exit(main())
