"""A user's jobs, each in a fresh process: `python whole_jobs.py JOB FILE`.

They use only what the first release had, so that `release.py` can time them with either version.
The clock starts when the names are imported and the data read. The output is one line of JSON.
"""

import json
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import scorefit as sf
from scorefit import Logistic, crps, fit, fit_many, kge, nse, squared_error
from scorefit.models import EMOS, GR4J, HBV, CemaNeige, SacSma

WARMUP = 365


def _flow(table: pd.DataFrame) -> np.ndarray:
    return np.where(np.arange(len(table)) < WARMUP, np.nan, table["discharge"])


def emos(table: pd.DataFrame) -> dict[str, Any]:
    x, y = table.filter(like="rainfc").to_numpy(), table["rain"].to_numpy()
    result = fit(EMOS(Logistic, lower=0), x[:3500], y[:3500])
    return {"loss": float(np.mean(np.asarray(crps(result.predict(x[3500:]), y[3500:]))))}


def gr4j(table: pd.DataFrame) -> dict[str, Any]:
    y = _flow(table)
    result = fit(GR4J(), table, y, score=kge)
    return {"loss": 1 - float(kge(result.predict(table), y))}


def sacsma(table: pd.DataFrame) -> dict[str, Any]:
    return {"loss": fit(CemaNeige(SacSma()), table, _flow(table), score=squared_error).loss}


def hbv(table: pd.DataFrame) -> dict[str, Any]:
    basins = [rows for _, rows in table.groupby("basin", observed=True)]
    result = fit_many(CemaNeige(HBV()), basins, [_flow(rows) for rows in basins], score=nse)
    losses = {"loss": float(np.median(result.loss)), "mean loss": float(np.mean(result.loss))}
    return losses | {"unconverged": int(np.sum(~result.converged))}


def main(job: str, file: str, cached: bool = False) -> None:
    table = pd.read_parquet(file)
    warnings.simplefilter("ignore", sf.FitWarning)
    wall, processor = time.perf_counter(), time.process_time()
    if cached:
        sf.enable_cache()
    found = globals()[job](table)
    times = {"wall": time.perf_counter() - wall, "processor": time.process_time() - processor}
    print(json.dumps(found | times))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], "--cached" in sys.argv)
