"""Small results of every kind, from simulated data, and the inputs to forecast with them.

`python -m tests.fitting.samples` writes those that saved/ lacks. It never replaces one: they stand
for the files that users hold.
"""

import dataclasses
import functools
import json
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import scorefit as sf
from scorefit import models
from scorefit.runtime.arrays import replace
from scorefit.verification import flood_frequency

FOLDER = Path(__file__).parent / "saved"
EXPECTED = FOLDER / "predictions.json"
MEMBERS = ["m1", "m2", "m3"]
NEW = pd.DataFrame(
    {
        "m1": [0.5, 4.0, 1.5],
        "m2": [1.0, 2.0, 0.0],
        "m3": [3.0, 2.5, 1.0],
        "station": ["007", "hill", "007"],
        "day": [3, 4, 5],
        "date": pd.date_range("2003", periods=3, freq="100D"),
        "precip": [20.0, 0.0, 35.0],
        "pet": [1.0, 3.0, 2.0],
        "temperature": [-4.0, 6.0, 9.0],
        "y": [1.0, 3.0, 0.5],
    }
)
KINDS = ["emos", "bma", "precipitation", "regression", "neural", "local", "rolling", "watershed"]
KINDS += ["glue", "posterior", "flood", "weighted", "smooths", "boosting", "isotonic", "members"]
# These read long tables, and take too long to compile for every test of the kinds above.
OF_BASINS = ["regional", "network"]
# So do these, which read the table `NEW`.
SLOW = [*OF_BASINS, "auto", "mixture"]
# These have a state or an archive, and go on from it through the last rows of `ROWS`.
ONLINE = ["dated", "assimilating", "adaptive", "leads"]
KINDS += ["dated", "leads"]
SLOW += ["assimilating", "adaptive", "validated", "local_leads"]
# These were saved after an update, and forecast the rows that follow.
UPDATED = ["lagged", "lstm", "glue_updated", "posterior_updated"]
SLOW += UPDATED
_DAYS = np.arange(800)
ROWS = pd.DataFrame(
    {
        "basin": np.repeat(["007", "hill"], 400),
        "date": np.tile(pd.date_range("2001", periods=400), 2),
        "precip": 30 * np.sin(_DAYS * 1.1) ** 8,
        "pet": 2 + np.sin(_DAYS / 58),
        "temperature": 4 + 9 * np.sin(_DAYS / 58),
    }
)
BASINS = {"forcing": ROWS, "attributes": pd.DataFrame({"basin": ["007", "hill"], "slope": [1, 3]})}
RIVERS = {"downstream": {"007": "hill", "hill": None}, "areas": {"007": 50, "hill": 80}}

DAILY = ROWS[:75].assign(
    discharge=(1 + np.sin(_DAYS[:75] / 9) ** 2).round(2),
    lead=1 + _DAYS[:75] % 2,
    **{name: (np.sin(_DAYS[:75] / 9 + i / 3) ** 2).round(2) for i, name in enumerate(MEMBERS)},
)
DAILY = DAILY.round({"precip": 1, "pet": 1, "temperature": 1})


def _rows_for(kind, rows):
    if kind != "leads":
        return [rows], {}
    return [rows[MEMBERS], rows.discharge], {"time": rows.date, "lead": rows.lead}


def _gone_on(kind, result):
    """The first rows are given again, so that their digests are checked too."""
    data, labels = _rows_for(kind, DAILY[:73])
    result = result.update(*data, **labels)
    data, labels = _rows_for(kind, DAILY[73:])
    return result.predict(data[0], **labels)


def _online(kind):
    rows = DAILY[:70]
    data, labels = _rows_for(kind, rows)
    if kind == "leads":
        return sf.fit_rolling(models.EMOS(), *data, window=68, min_cases=33, **labels)
    roles = {"observed": "discharge", "time": "date", "lead": "lead", "station": "basin"}
    model = {
        "dated": models.Probabilistic(models.GR4J(), persistence=True),
        "assimilating": models.Assimilating(models.GR4J(), leads=2),
        "adaptive": models.Adaptive(models.EMOS(), MEMBERS, **roles),
    }[kind]
    return sf.fit(model, rows, rows.discharge, starts=1, max_steps=3)


def _days_of(kind, days):
    if kind.endswith("_updated"):
        return DAILY[days]
    rows = ROWS[ROWS.date.isin(ROWS.date[days])].round({"precip": 1, "pet": 1, "temperature": 1})
    return BASINS | {"forcing": rows} if kind == "lstm" else rows


def _updated(kind):
    """Over 60 days are taken in, so that the file holds a state from before its recent rows."""
    x, flow = _days_of(kind, slice(64)), np.tile(DAILY.discharge[:64], 2)
    if kind == "glue_updated":
        result = models.glue(models.GR4J(), x, x.discharge, runs=8, sizes=[2])
    elif kind == "posterior_updated":
        model = models.Probabilistic(models.Hymod())
        result = models.sample_posterior(model, x, x.discharge, draws=10, warmup=50, chains=2)
    elif kind == "lstm":
        model = models.Regional(models.LSTM(hidden=2), seeds=1)
        result = _with_short_weights(sf.fit(model, x, flow, max_steps=2))
    else:
        model = models.RiverNetwork(models.GR4J(), routing=models.Lag(1.25), **RIVERS)
        result = sf.fit(model, x, flow, sf.squared_error, starts=1, max_steps=2)
    return result.update(_days_of(kind, slice(64, 66)))


def path_of(kind):
    return FOLDER / f"version1_{kind}.json"


def predict(kind, result):
    if kind in ONLINE:
        return _gone_on(kind, result)
    if kind in UPDATED:
        return result.predict(_days_of(kind, slice(66, 68)))
    if kind == "validated":
        return result.forecast[::20]
    if kind == "local_leads":
        return result.predict(NEW[MEMBERS].to_numpy(), NEW.station, ["1d", "36h", "36h"])
    if kind in OF_BASINS:
        return result.predict(BASINS if kind == "regional" else ROWS)[::100]
    if kind in ("regression", "neural", "smooths", "boosting", "auto", "mixture"):
        return result.predict(NEW)
    if kind in ("watershed", "glue", "posterior"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the run starts from the model's default stores")
            return result.predict(NEW[["precip", "pet", "temperature"]])
    if kind == "flood":
        return result.predict(np.array([1990.0, 2020.0, 2050.0]))
    labels = {"local": [NEW.station], "rolling": [NEW.day, NEW.station]}.get(kind, [])
    return result.predict(NEW[MEMBERS].to_numpy(), *labels)


def moments(forecast):
    return np.asarray(jax.jit(lambda: (forecast.mean(), forecast.variance()))()).tolist()


def _regional(flow):
    model = models.Regional(models.LSTM(*models.Regional().model, hidden=2), seeds=1, components=2)
    return _with_short_weights(sf.fit(model, BASINS, flow.where(ROWS.basin == "007"), max_steps=50))


def _with_short_weights(result):
    """Two decimals keep the file small."""
    weights = jax.tree.map(lambda array: array.astype(float).round(2), result.model.weights)
    return dataclasses.replace(result, model=replace(result.model, weights=weights))


def _rounded(result):
    """Every candidate counts, so that the sample guards them all. Two decimals keep it small."""
    model = result.model
    network = model.candidates["quantile network"]
    layers, shortcut = jax.tree.map(lambda a: a.round(2), (network.layers, network.shortcut))
    candidates = model.candidates | {
        "quantile network": replace(network, layers=layers, shortcut=shortcut)
    }
    weights = dict.fromkeys(model.weights, np.float64(1 / len(model.weights)))
    return dataclasses.replace(result, model=replace(model, candidates=candidates, weights=weights))


def _network(flow):
    model = models.RiverNetwork(models.GR4J(), routing={"007": models.Muskingum()}, **RIVERS)
    return sf.fit(model, ROWS, flow, sf.squared_error, starts=1)


def _make(kind):
    if kind in ONLINE:
        return _online(kind)
    if kind in UPDATED:
        return _updated(kind)
    if kind in OF_BASINS:
        return (_regional if kind == "regional" else _network)(ROWS.precip.ewm(5).mean() / 2)
    rng = np.random.default_rng(0)
    draws = np.maximum(1 + rng.normal(size=(120, 1)) + rng.normal(size=(120, 4)) / 2, 0)
    x, y = draws[:, 1:], draws[:, 0]
    station, day = np.tile(["007", "hill"], 60), np.repeat(np.arange(4), 30)
    table = pd.DataFrame(x, columns=MEMBERS).assign(y=y, station=station)
    rich = table.assign(date=pd.date_range("2001", periods=120, freq="4D"), pet=1 + day / 2)
    roles = {"predictors": ["pet"], "station": "station", "time": "date"}
    weather = {
        "precip": rng.gamma(0.5, 12, 120),
        "pet": rng.uniform(1, 3, 120),
        "temperature": rng.normal(3, 6, 120),
    }
    snowy = models.CemaNeige(models.GR4J(), fixed=list(models.GR4J().params()))
    flow = functools.cache(lambda: snowy.simulate(weather).discharge * rng.lognormal(0, 0.1, 120))
    network = models.NeuralRegression(
        members=MEMBERS, predictors=["m1"], station="station", hidden=(3,)
    )
    return {
        "weighted": lambda: sf.fit(
            models.EMOS(lower=0), x, y, functools.partial(sf.threshold_weighted_crps, lower=1.0)
        ),
        "bma": lambda: sf.fit(models.BMA(), x, y, sf.log_score),
        "precipitation": lambda: sf.fit(models.PrecipitationBMA(), x, y, sf.log_score),
        "regression": lambda: sf.fit(models.Regression("y ~ bs(m1, 4) + station | m2"), table),
        "neural": lambda: sf.fit(network, table, y + 3 * (station == "hill"), max_steps=200),
        "smooths": lambda: sf.fit(
            models.Regression("y ~ s(mean, m1, k=4) + re(station) | m2", members=MEMBERS), table
        ),
        "boosting": lambda: sf.fit(
            models.Boosting(lower=0, members=MEMBERS, **roles),
            rich,
            y + 1.0 * (x[:, 0] > 1),
            max_steps=3,
        ),
        "isotonic": lambda: sf.fit(models.Isotonic(), x[:20], y[:20]),
        "members": lambda: sf.fit(models.MemberByMember(lower=0), x, y),
        "auto": lambda: _rounded(
            sf.fit(models.Auto(MEMBERS, lower=0, effort=0.05, **roles), rich, y**2)
        ),
        "mixture": lambda: sf.fit(
            models.NeuralRegression(sf.Mixture, members=MEMBERS, hidden=2, seeds=2, **roles),
            rich,
            y,
            max_steps=50,
        ),
        "local": lambda: sf.fit_local(models.EMOS(), x, y, station=station),
        "local_leads": lambda: sf.fit_local(
            models.EMOS(), x, y, station=station, lead=np.repeat(["1d", "36h"], 60)
        ),
        "validated": lambda: sf.cross_validate(models.EMOS(), x[:60], y[:60], blocks=2),
        "rolling": lambda: sf.fit_rolling(
            models.EMOS(), x[::3], y[::3], time=day[::3], window=3, lead=1, station=station[::3]
        ),
        "watershed": lambda: sf.fit(models.Probabilistic(snowy), weather, flow(), starts=1),
        "glue": lambda: models.glue(models.GR4J(), weather, flow(), runs=16),
        "posterior": lambda: models.sample_posterior(
            models.Probabilistic(snowy), weather, flow(), draws=10, warmup=50, chains=2
        ),
        "flood": lambda: (
            flood_frequency(rng.gumbel(100, 30, 50), np.arange(1970, 2020), trend="loc").fit
        ),
    }[kind]()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", sf.FitWarning)
    expected = json.loads(EXPECTED.read_text()) if EXPECTED.exists() else {}
    for kind in [kind for kind in KINDS + SLOW if kind not in expected]:
        if path_of(kind).exists():
            result = sf.load(path_of(kind))
        else:
            result = _make(kind)
            result.save(path_of(kind))
        expected[kind] = moments(predict(kind, result))
        EXPECTED.write_text(json.dumps(expected) + "\n")
