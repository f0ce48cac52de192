"""`scorefit demo`."""

from pathlib import Path
from typing import Annotated, Any

import scorefit as sf
from scorefit.cli import options
from scorefit.cli.console import say, working

_REPORT = Path("scorefit-demo.html")
_TRAINING_DAYS, _TEST_DAYS = 1095, 730
_GAUGED, _UNGAUGED, _DONORS = 32, 8, 5
_WARMUP_DAYS = 180


def run(
    report: Annotated[Path, options.value("FILE", "Where to write the report on rain.")] = _REPORT,
) -> None:
    """Forecast simulated rain and ungauged rivers, and write a report. It needs no network."""
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    from scorefit.cli.compared_forecasts import RAW
    from scorefit.verification import write_report

    options.check_output(report, option="--report")
    # Most of the time goes to compiling, which two processes can do side by side.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with working("Fitting EMOS and Auto to an ensemble of rain"):
            rivers = pool.submit(_rivers)
            forecasts, test = _rain()
        title = f"Simulated rain (mm): fitted on {_TRAINING_DAYS} days, scored on {_TEST_DAYS} more"
        _show(title, _mean_crps(forecasts, test["rain"]))
        with working("Verifying those forecasts"):
            labels: dict[str, Any] = {"quantity": "rain", "unit": "mm", "title": "Simulated rain"}
            write_report(
                report, forecasts, test["rain"], reference=RAW, time=test["date"], **labels
            )
        with working(f"Fitting GR4J and Regional to {_GAUGED} basins"):
            scores = rivers.result()
    title = f"Simulated rivers (mm/day): fitted on {_GAUGED} basins, scored on {_UNGAUGED} ungauged"
    _show(title, scores)
    print("Lower is better. To fit your own table, see: scorefit fit --help\n", flush=True)
    say(f"Wrote a report to {report}; open it in a browser")


def _mean_crps(forecasts: dict[str, Any], y: Any) -> dict[str, float]:
    import numpy as np

    return {name: float(np.nanmean(sf.crps(forecast, y))) for name, forecast in forecasts.items()}


def _show(title: str, scores: dict[str, float]) -> None:
    """Print each forecast's mean CRPS, and the share that it saves of the last one's."""
    *_, reference = scores.values()
    print(f"\n{title}\n\n{'':<28}{'CRPS':>6}{'saved':>7}")
    for name, score in scores.items():
        print(f"  {name:<26}{score:>6.3f}{1 - score / reference:>7.0%}")
    print(flush=True)


def _rain() -> tuple[dict[str, Any], Any]:
    """The forecasts of the test days, and those days' rows."""
    import numpy as np

    from scorefit.cli.compared_forecasts import RAW
    from scorefit.cli.simulated import MEMBERS, rain_ensemble
    from scorefit.models import EMOS, Auto

    table = rain_ensemble(np.random.default_rng(0), _TRAINING_DAYS + _TEST_DAYS)
    train, test = table[:_TRAINING_DAYS], table[_TRAINING_DAYS:]
    emos = sf.fit(EMOS(sf.Logistic, lower=0), train[MEMBERS], train["rain"])
    model = Auto(MEMBERS, ["wind"], time="date", lower=0, effort=0.1)
    forecasts = {
        "Auto": sf.fit(model, train, train["rain"]).predict(test),
        "EMOS": emos.predict(test[MEMBERS]),
        RAW: sf.Ensemble(test[MEMBERS]),
    }
    return forecasts, test


def _rivers() -> dict[str, float]:
    """The mean CRPS of two forecasts of the ungauged basins, after the warm-up."""
    import numpy as np

    from scorefit.cli.simulated import region
    from scorefit.models import GR4J, Regional, RegionalTraining

    rows, attributes = region(np.random.default_rng(0), _GAUGED + _UNGAUGED, _TRAINING_DAYS)
    flow = rows["discharge"].where(rows.groupby("basin").cumcount() >= _WARMUP_DAYS)
    gauged = rows["basin"].isin(attributes["basin"][:_GAUGED])
    known, new = rows[gauged], rows[~gauged]

    model = Regional(GR4J(), seeds=1, components=1, varying=())
    training = RegionalTraining(steps=200, window=365, warmup=_WARMUP_DAYS, validation=0)
    x = {"forcing": known, "attributes": attributes}
    regional = sf.fit(model, x, flow[gauged], optimizer=training)

    # The usual alternative: an ungauged basin borrows the parameters of similar gauged ones.
    records = [record for _, record in known.groupby("basin")]
    fits = sf.fit_many(GR4J(), records, [flow[each.index] for each in records], sf.nse, starts=1)
    ranks, runs = attributes.set_index("basin").rank(), np.empty((len(new), _DONORS))
    for basin, record in new.groupby("basin"):
        distances = ((ranks[:_GAUGED] - ranks.loc[basin]) ** 2).sum(axis=1).to_numpy()
        flows = [fits[donor].predict(record).mean() for donor in distances.argsort()[:_DONORS]]
        runs[new["basin"] == basin] = np.stack(flows, axis=1)
    forecasts = {
        "Regional": regional.predict(x | {"forcing": new}),
        "GR4J of similar basins": sf.Ensemble(runs),
    }
    return _mean_crps(forecasts, flow[~gauged])
