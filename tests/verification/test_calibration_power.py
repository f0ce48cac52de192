"""Rejections at the 5% level in seeded simulations. `pytest -s` prints the manual's table."""

import numpy as np
import pytest
from scipy import signal, stats

import scorefit as sf
from scorefit.verification.calibration.independence import christoffersen_test, kendall_test
from scorefit.verification.calibration.pit import probability_plot, rank_histogram

N = 600
NORMAL = sf.Normal(0.0, 1.0)
RAIN = sf.Censored(NORMAL, lower=0.0)
RUNS = [150, pytest.param(2000, marks=pytest.mark.exhaustive)]


def series(rng, persistence=0.0, lead=1):
    """Standard normal errors: an AR(1), summed over the steps that forecasts overlap by."""
    noise = rng.normal(size=N + 99 + lead) * (1 - persistence**2) ** 0.5
    steps = signal.lfilter([1], [1, -persistence], noise)[100:]
    return np.convolve(steps, np.ones(lead) / lead**0.5, "valid")


def rain_members(rng):
    return sf.Ensemble(rng.normal(size=(N, 11)).clip(0))


def rates(forecast, draw, runs, lead=1):
    rng, rows = np.random.default_rng(0), []
    for seed in range(runs):
        cases = forecast(rng) if callable(forecast) else forecast, draw(rng)
        intervals = christoffersen_test(*cases, lead=lead, seed=seed)
        tests = {
            "kolmogorov": probability_plot(*cases, lead=lead, seed=seed),
            "kendall": kendall_test(*cases, lead=lead, seed=seed),
            "unconditional": intervals.unconditional,
            "independence": intervals.independence,
            "conditional": intervals.conditional,
        }
        if callable(forecast):
            tests["ranks"] = rank_histogram(*cases, seed=seed)
        rows.append([test.p_value < 0.05 for test in tests.values()])
    found = dict(zip(tests, np.mean(rows, 0).tolist(), strict=True))
    print(found)
    return found


@pytest.mark.parametrize("runs", RUNS)
@pytest.mark.parametrize(
    ("forecast", "least", "lead"),
    [(NORMAL, -np.inf, 1), (RAIN, 0, 1), (rain_members, 0, 1), (NORMAL, -np.inf, 3)],
    ids=["normal", "censored", "ensemble", "three steps ahead"],
)
def test_each_test_holds_its_size(forecast, least, lead, runs):
    found = rates(forecast, lambda rng: series(rng, lead=lead).clip(least), runs, lead)
    # Bonferroni's bound lets the size fall towards alpha / lead.
    low, high = stats.binom.ppf([0.001, 0.999], runs, [0.05 / lead, 0.05]) / runs
    assert {name: rate for name, rate in found.items() if not low <= rate <= high} == {}


@pytest.mark.parametrize("runs", [20, pytest.param(200, marks=pytest.mark.exhaustive)])
@pytest.mark.parametrize(
    ("forecast", "draw", "lead", "tests"),
    [
        (NORMAL, lambda rng: series(rng) + 0.2, 1, "kolmogorov"),
        (NORMAL, lambda rng: series(rng) * 1.25, 1, "unconditional conditional"),
        (NORMAL, lambda rng: series(rng, 0.15), 1, "kendall"),
        (NORMAL, lambda rng: series(rng, 0.7), 1, "independence conditional"),
        (rain_members, lambda rng: (series(rng) * 1.5).clip(0), 1, "ranks"),
        (NORMAL, lambda rng: series(rng, 0.6, 3), 3, "kendall"),
    ],
    ids=["biased", "narrow", "persistent", "very persistent", "narrow ensemble", "three steps"],
)
def test_each_test_has_power(forecast, draw, lead, tests, runs):
    found = rates(forecast, draw, runs, lead)
    assert min(found[name] for name in tests.split()) >= 0.8


def test_kendalls_test_holds_its_size_when_many_values_are_tied_at_0_and_1():
    rng = np.random.default_rng(1)
    tests = [kendall_test(NORMAL, 100 * series(rng), seed=seed) for seed in range(200)]
    assert stats.kstest([test.p_value for test in tests], "uniform").pvalue > 0.01
