"""One model for many basins, on MOPEX and on 63 basins of CAMELS-US.

Run `python -m experiments.studies.regional`, or name some parts. In SCOREFIT_DATA, the folder
`benchmarks` holds `mopex_baselines.csv`, with each basin's role, and for CAMELS
`camels_daymet.parquet`, `camels_attributes.csv` and `published/camels_kratzert2019.csv`. Each part
runs in a fresh process, whose time and memory include reading the data, compiling, training and
forecasting. It exits with 1 if a target is missed.
"""

import argparse
import resource
import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import scorefit as sf
from experiments.benchmarks.measure import fresh_process
from experiments.studies import benchmark_file
from scorefit import datasets
from scorefit.io import read_basins
from scorefit.models import HBV, LSTM, CemaNeige, Probabilistic, Regional
from scorefit.verification import basin_skill

SETTINGS = {
    "default": Regional,
    "best": lambda: Regional([LSTM(), LSTM(*Regional().model, hidden=32), None], seeds=2),
}
PARTS = [f"mopex-{each}" for each in (*SETTINGS, "alone")]
PARTS += [f"camels-{each}" for each in (*SETTINGS, "ungauged")]
# The least median NSE of the gauged and the ungauged basins, and the most seconds.
TARGETS = {"mopex-default": (0.78, 0.68, 300), "mopex-best": (0.80, 0.70, 900)}


def _each_alone(rows: pd.DataFrame, flow: pd.Series, training: pd.Series) -> pd.DataFrame:
    """The skill of an error model and a runoff model that are fitted to each basin."""
    records = [record for _, record in rows.groupby("basin") if flow[record.index].notna().any()]
    xs = [record[training[record.index]] for record in records]
    fits = sf.fit_many(
        Probabilistic(CemaNeige(HBV()), sf.LogNormal), xs, [flow[x.index] for x in xs]
    )
    return pd.concat(
        basin_skill(fits[i].predict(each), each.discharge.mask(training[each.index]), each.basin)
        for i, each in enumerate(records)
    )


def run(part: str) -> tuple[pd.DataFrame, float, float]:
    """Each basin's skill in the test years, the seconds that it took, and the peak memory in GB."""
    start, (data, setting) = time.perf_counter(), part.split("-")
    if data == "mopex":
        rows, table = datasets.load("mopex"), datasets.load("mopex_attributes")
        # With `index_col`, pandas 2 would drop the ids' leading zeros.
        listing = pd.read_csv(benchmark_file("mopex_baselines.csv"), dtype=str)
        roles = listing.set_index("basin").role
        warnings.filterwarnings("ignore", "the observed flow may be")  # Some basins are arid.
        first, test = "1970-10-01", "1980-10-01"
    else:
        warnings.filterwarnings("ignore", "observed flow went into|.*Oudin|.*lie far outside")
        rows, table = read_basins(
            benchmark_file("camels_daymet.parquet"), benchmark_file("camels_attributes.csv")
        )
        roles = pd.Series("ungauged" if setting == "ungauged" else "gauged", table.basin)
        first, test = "1981-10-01", "1995-10-01"
    training = rows.date < test
    unseen = roles.index[roles == "ungauged"] if data == "mopex" else []
    flow = rows.discharge.where(training & (rows.date >= first) & ~rows.basin.isin(unseen))
    x, truth = {"forcing": rows, "attributes": table}, rows.discharge.mask(training)
    if setting == "alone":
        skill = _each_alone(rows, flow, training)
    elif setting == "ungauged":
        forecast = sf.cross_validate(Regional(), x, flow, blocks=4, by=rows.basin).forecast
        skill = basin_skill(forecast, truth, rows.basin)
    else:
        result = sf.fit(SETTINGS[setting](), x | {"forcing": rows[training]}, flow[training])
        skill = basin_skill(result.predict(x), truth, rows.basin)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return skill.assign(role=roles), time.perf_counter() - start, peak


def missed(found: dict[str, Any]) -> list[str]:
    """The targets that the parts which were run do not meet."""
    met = {}
    for part in found.keys() & TARGETS.keys():
        (skill, seconds, peak), (*least, longest) = found[part], TARGETS[part]
        gauged, ungauged = (skill[skill.role == role] for role in ("gauged", "ungauged"))
        covered = [np.average(each.coverage, weights=each.days) for each in (gauged, ungauged)]
        met[f"{part}: NSE"] = gauged.nse.median() >= least[0] and ungauged.nse.median() >= least[1]
        met[f"{part}: coverage"] = 0.85 <= covered[0] <= 0.95 and covered[1] > 0.8
        met[f"{part}: time"] = seconds <= longest
        met[f"{part}: memory"] = peak <= 3 or part != "mopex-default"
        if "mopex-alone" in found:
            alone = found["mopex-alone"][0].crps
            print(f"{part} has a lower CRPS than each alone in {(gauged.crps < alone).mean():.0%}")
            met[f"{part}: CRPS"] = gauged.crps.mean() < alone.mean()
    return sorted(name for name, holds in met.items() if not holds)


def main() -> int:
    """Print a row for each part and role."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(PARTS))
    options, found = parser.parse_args(), {}
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is named {', '.join(unknown)}")
    print("| part | basins | NSE | KGE | CRPS | in 90% | s | GB |\n|---|---|" + "--:|" * 6)
    for part in options.parts or PARTS:
        with fresh_process() as process:
            skill, seconds, peak = found[part] = process.submit(run, part).result()
        for role, own in skill.groupby("role"):
            crps, covered = (np.average(own[k], weights=own.days) for k in ("crps", "coverage"))
            figures = (
                f"{own.nse.median():.3f} | {own.kge.median():.3f} | {crps:.3f} | {covered:.1%}"
            )
            print(
                f"| {part} | {len(own)} {role} | {figures} | {seconds:.0f} | {peak:.1f} |",
                flush=True,
            )
    if any(part.startswith("camels") for part in found):
        published = pd.read_csv(benchmark_file("published/camels_kratzert2019.csv"))
        for name, nse in published.groupby("model").nse:
            print(
                f"| Kratzert et al. (2019): {name} | {len(nse)} | {nse.median():.3f} |" + " |" * 5
            )
    failed = missed(found)
    print(f"Missed: {', '.join(failed)}" if failed else "No target is missed.")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
