"""A small simulated problem for each model: the model, x, y and the score."""

from typing import Any

import numpy as np
import pandas as pd

import scorefit as sf
from scorefit import models
from scorefit.verification import FloodModel

rng = np.random.default_rng(0)
DAYS = 500
SIGNAL = rng.normal(2, 4, DAYS)
SPREAD = rng.lognormal(0, 0.3, DAYS)
MEMBERS = SIGNAL[:, None] + SPREAD[:, None] * rng.normal([1, 0, -1], [1, 1.5, 2], (DAYS, 3))
Y = SIGNAL + SPREAD * rng.standard_t(8, DAYS)
WET, RAIN = np.maximum(MEMBERS, 0), np.maximum(Y, 0)
TABLE = pd.DataFrame(
    {"mean": MEMBERS.mean(1), "sd": SPREAD, "station": rng.choice(["a", "b"], DAYS)}
)

SEASON = np.cos(2 * np.pi * np.arange(DAYS) / 365)
FORCING = {
    "precip": rng.gamma(0.7, 15, DAYS) * (rng.random(DAYS) < 0.4),
    "pet": 2.5 - 1.8 * SEASON,
    "temperature": 8 - 10 * SEASON + rng.normal(0, 3, DAYS),
}
LAGS = np.arange(100)
RESPONSE = 0.08 * LAGS * np.exp(-LAGS / 2) + 0.005 * np.exp(-LAGS / 40)
FLOW = np.convolve(FORCING["precip"] * (1.4 - FORCING["pet"] / 5), RESPONSE)[:DAYS]
FLOW = np.where(np.arange(DAYS) < 100, np.nan, FLOW * rng.lognormal(0, 0.15, DAYS))


def runoff(model: Any, score: Any = sf.squared_error) -> tuple[Any, ...]:
    return model, FORCING, FLOW, score


PROBLEMS: dict[str, tuple[Any, ...]] = {
    "EMOS": (models.EMOS(), MEMBERS + 280, Y + 280, sf.crps),
    "censored EMOS": (models.EMOS(sf.Logistic, lower=0), WET, RAIN, sf.log_score),
    "Student EMOS": (models.EMOS(sf.StudentT), MEMBERS, Y, sf.log_score),
    "gamma EMOS": (models.EMOS(sf.Gamma, lower=0, spread="variance"), WET, RAIN, sf.log_score),
    "Regression": (models.Regression("~ mean + station | log(sd)"), TABLE, Y, sf.crps),
    "NeuralRegression": (
        models.NeuralRegression(),
        {"members": MEMBERS, "station": TABLE.station.to_numpy()},
        Y,
        sf.crps,
    ),
    "BMA": (models.BMA(bias="joint"), MEMBERS, Y, sf.crps),
    "PrecipitationBMA": (models.PrecipitationBMA(), WET, RAIN, sf.log_score),
    "FloodModel": (FloodModel(), np.arange(DAYS) + 1500.0, rng.gumbel(300, 80, DAYS), sf.log_score),
    "Hymod": runoff(models.Hymod()),
    "Hmodel": runoff(models.Hmodel()),
    "SacSma": runoff(models.SacSma()),
    "GR4J": runoff(models.GR4J()),
    "HBV": runoff(models.HBV()),
    "CemaNeige": runoff(models.CemaNeige(models.GR4J(), smooth=True)),
    "Probabilistic": runoff(models.Probabilistic(models.GR4J(), lower=0), sf.crps),
    "EnsembleOfRuns": runoff(models.EnsembleOfRuns(models.GR4J(), members=5), sf.crps),
}

DATED = pd.DataFrame(MEMBERS, columns=["m1", "m2", "m3"]).assign(
    date=pd.date_range("2001", periods=DAYS)
)
BASINS = {
    "forcing": pd.concat(
        [pd.DataFrame(FORCING).assign(basin=i, date=DATED.date) for i in (0, 1)]
    ).reset_index(drop=True),
    "attributes": pd.DataFrame({"basin": [0, 1], "slope": [0.1, 0.3]}),
}
# These have solvers of their own, and not one training step that could be lowered.
OTHERS: dict[str, tuple[Any, ...]] = {
    "Boosting": (models.Boosting(sf.Normal), {"members": MEMBERS}, Y, sf.crps),
    "Isotonic": (models.Isotonic(), {"members": MEMBERS}, Y, sf.crps),
    "MemberByMember": (models.MemberByMember(), MEMBERS, Y, sf.crps),
    "Auto": (models.Auto(members=["m1", "m2", "m3"], time="date"), DATED, Y, sf.crps),
    "Adaptive": (
        models.Adaptive(models.EMOS(), ["m1", "m2", "m3"], observed="y", time="date", lead="1D"),
        DATED.assign(y=Y),
        Y,
        sf.crps,
    ),
    "Regional": (models.Regional(), BASINS, np.append(FLOW, 0.7 * FLOW), sf.crps),
}
MOST_STEPS = {"Regional": 20}
