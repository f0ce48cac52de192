"""`scorefit demo`."""

from pathlib import Path
from typing import Annotated, Any

import scorefit as sf
from scorefit.cli import options
from scorefit.cli.console import say, working

_REPORT = Path("scorefit-demo.html")
_TRAINING_DAYS = 1095
_TEST_DAYS = 730
_WARMUP_DAYS = 90


def run(
    report: Annotated[Path, options.value("FILE", "Where to write the report on EMOS.")] = _REPORT,
) -> None:
    """Fit EMOS, BMA and a watershed model to simulated data, and write a report."""
    import numpy as np

    from scorefit.cli import simulated
    from scorefit.cli.compared_forecasts import RAW
    from scorefit.models import BMA, EMOS, Hymod
    from scorefit.verification import write_report

    options.check_output(report, option="--report")
    rng, days = np.random.default_rng(0), _TRAINING_DAYS + _TEST_DAYS
    with working("Fitting EMOS to an 11-member rain ensemble"):
        emos, rain = _postprocess(EMOS(sf.Logistic, lower=0), *simulated.rain_ensemble(rng, days))
    with working("Fitting BMA to four temperature forecasts"):
        bma, _ = _postprocess(BMA(), *simulated.temperature_models(rng, days))
    with working("Fitting Hymod to a basin's discharge"):
        hymod = _calibrate(Hymod(), *simulated.basin(rng, days))

    print(f"\nSimulated data: fitted on {_TRAINING_DAYS} days, scored on the next {_TEST_DAYS}.\n")
    print(f"{'model':<7}{'forecast of':<14}{'held-out score':<17}{'before':>7}{'after':>8}")
    for name, quantity, score, (before, after) in [
        ("EMOS", "rain", "CRPS (mm)", emos),
        ("BMA", "temperature", "CRPS (K)", bma),
        ("Hymod", "discharge", "RMSE (mm/day)", hymod),
    ]:
        print(f"{name:<7}{quantity:<14}{score:<17}{before:>7.3f}{after:>8.3f}")
    print("\nLower is better. Before is the raw ensemble, or Hymod's default parameters.")
    print("To fit your own table, see: scorefit fit --help\n", flush=True)

    with working("Verifying EMOS"):
        title = "EMOS on simulated rain"
        write_report(report, *rain, reference=RAW, quantity="rain", unit="mm", title=title)
    say(f"Wrote a report to {report}; open it in a browser")


def _postprocess(model: Any, members: Any, y: Any) -> tuple[list[float], Any]:
    """The held-out CRPS before and after, and the forecasts and observations behind it."""
    from scorefit.cli.compared_forecasts import RAW

    train, test = slice(_TRAINING_DAYS), slice(_TRAINING_DAYS, None)
    result = sf.fit(model, members[train], y[train], score=sf.crps)
    raw, fitted = sf.Ensemble(members[test]), result.predict(members[test])
    scores = [float(sf.crps(forecast, y[test]).mean()) for forecast in (raw, fitted)]
    return scores, ({type(model).__name__: fitted, RAW: raw}, y[test])


def _calibrate(model: Any, forcing: dict[str, Any], discharge: Any) -> tuple[float, float]:
    import numpy as np

    y = discharge[:_TRAINING_DAYS].copy()
    y[:_WARMUP_DAYS] = np.nan
    past = {name: series[:_TRAINING_DAYS] for name, series in forcing.items()}
    result = sf.fit(model, past, y, score=sf.squared_error)

    def held_out_rmse(model: Any) -> float:
        # The run covers the training days too, so that the stores are full when the test begins.
        error = np.asarray(model.simulate(forcing).discharge) - discharge
        return float(np.sqrt(np.mean(error[_TRAINING_DAYS:] ** 2)))

    return held_out_rmse(model), held_out_rmse(result.model)
