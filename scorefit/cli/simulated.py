"""Seeded simulated data for the demo."""

from typing import Any

import numpy as np

from scorefit.models import Hymod


def rain_ensemble(rng: np.random.Generator, days: int) -> tuple[np.ndarray, np.ndarray]:
    """Eleven members that are too wet and too confident, and the rain that fell, in mm."""
    signal = rng.normal(2.0, 4.0, days)
    uncertainty = rng.lognormal(0.5, 0.4, days)
    rain = signal + uncertainty * rng.logistic(size=days)
    noise = 0.7 * uncertainty[:, None] * rng.normal(size=(days, 11))
    return np.maximum(2.0 + 1.2 * signal[:, None] + noise, 0), np.maximum(rain, 0)


def temperature_models(rng: np.random.Generator, days: int) -> tuple[np.ndarray, np.ndarray]:
    """Four forecasts of unequal bias and skill, and the observed temperature, in °C."""
    temperature = 10 - 9 * _season(days) + rng.normal(0, 3, days)
    shared_error = rng.normal(0, 1.2, (days, 1))
    own_error = rng.normal([2.0, 0.5, 3.0, -1.0], [0.8, 1.2, 1.8, 3.0], (days, 4))
    return temperature[:, None] + shared_error + own_error, temperature


def basin(rng: np.random.Generator, days: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Daily weather, and the discharge of a Hymod basin gauged with 15% error, in mm/day."""
    forcing = {
        "precip": (rng.random(days) < 0.35) * rng.gamma(0.7, 15.0, days),
        "pet": 2.5 - 1.8 * _season(days),
    }
    params: dict[str, Any] = {"su_max": 140.0, "b": 1.2, "a": 0.85, "ks": 0.03, "kf": 1.4}
    truth = Hymod(**params).simulate(forcing)
    return forcing, np.asarray(truth.discharge) * rng.lognormal(0, 0.15, days)


def _season(days: int) -> np.ndarray:
    return np.cos(2 * np.pi * np.arange(days) / 365)
