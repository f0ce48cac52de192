import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from scorefit.models.watershed import Hymod

NAMES = ("su_max", "b", "a", "ks", "kf")
LOWER, UPPER = np.array([50, 0.1, 0, 1e-4, 0.1]), np.array([1000, 10, 1, 1, 5])
CORNERS = np.array(list(itertools.product(*zip(LOWER, UPPER, strict=True))))
DAYS = 100


def simulated_weather():
    rng = np.random.default_rng(1)
    precip = rng.gamma(0.7, 25, DAYS) * (rng.random(DAYS) < 0.45)
    precip[[20, 21, 70]] = 120, 60, 90
    precip[40:62] = 0
    return {"precip": precip, "pet": rng.uniform(0, 7, DAYS)}


WEATHER = simulated_weather()


def random_sets(count):
    """Half uniform in the box, half crowded towards its lower ends."""
    shares = np.random.default_rng(0).random((count, 5))
    shares[::2] **= 4
    return LOWER + (0.001 + 0.998 * shares) * (UPPER - LOWER)


def simulate(values, weather=WEATHER):
    return Hymod(**dict(zip(NAMES, values, strict=True))).simulate(weather)


@jax.jit
def simulate_all(sets):
    return jax.vmap(simulate)(sets)


def solve_equations(sets):
    """Daily discharge of all the sets at once, by SciPy's adaptive Runge-Kutta solver."""
    su_max, b, a, ks, kf = sets.T

    def slopes(_, state, precip, pet):
        soil, slow, f1, f2, f3, _ = state.reshape(6, -1)
        x = np.clip(soil / su_max, 0, 1)
        # A chord over the last 0.1% of the soil keeps the slope, and so the cost, bounded.
        kept = np.maximum(1 - x, 1e-3) ** b * np.minimum((1 - x) / 1e-3, 1)
        runoff = precip * (1 - kept)
        change = precip - runoff - pet * 1.01 * x / (x + 0.01)
        fast = [a * runoff - kf * f1, kf * (f1 - f2), kf * (f2 - f3)]
        return np.concatenate([change, (1 - a) * runoff - ks * slow, *fast, ks * slow + kf * f3])

    state, totals = np.zeros(6 * len(sets)), [np.zeros(len(sets))]
    for day in zip(WEATHER["precip"], WEATHER["pet"], strict=True):
        state = solve_ivp(slopes, (0, 1), state, "RK23", args=day, rtol=1e-6, atol=1e-4).y[:, -1]
        totals.append(state[-len(sets) :])
    return np.diff(totals, axis=0).T


def relative_error(discharge, reference):
    return np.sqrt(np.mean((discharge - reference) ** 2, axis=-1)) / np.std(reference, axis=-1)


@pytest.fixture(scope="module")
def box():
    sets = np.vstack([CORNERS, random_sets(968)])
    return sets, jax.device_get(simulate_all(sets))


def test_matches_an_adaptive_solver_over_the_box(box):
    sets, run = box
    assert relative_error(run.discharge[:96], solve_equations(sets[:96])).max() < 0.005


def test_water_is_conserved_every_day(box):
    _, run = box
    net = np.cumsum(WEATHER["precip"] - run.discharge - run.evaporation, axis=1)
    np.testing.assert_allclose(sum(run.stores.values()), net, rtol=0, atol=1e-9)


def test_stores_and_fluxes_stay_in_range(box):
    sets, run = box
    assert all((series >= 0).all() for series in jax.tree.leaves(run))
    assert (run.stores["soil"] <= sets[:, :1] * (1 + 1e-12)).all()
    assert (run.evaporation <= WEATHER["pet"] * 1.001).all()


def test_gradients_match_finite_differences_also_at_small_b():
    sets = random_sets(100)
    sets[:30, 1] = np.linspace(0.1, 0.3, 30)
    sets[30:33, 1] = 1, 1 - 1e-9, 1 + 1e-4
    target = np.convolve(WEATHER["precip"], [0.1, 0.3, 0.2])[:DAYS]

    def loss(discharge):
        return ((discharge - target) ** 2).mean(axis=-1)

    gradient = jax.grad(lambda values: loss(simulate(values).discharge))
    gradients = jax.jit(lambda sets: jax.lax.map(gradient, sets))(np.vstack([sets, CORNERS]))
    assert np.isfinite(gradients).all()

    factors = 1 + 1e-6 * np.vstack([np.eye(5), -np.eye(5)])
    moved = simulate_all((factors[:, None] * sets).reshape(-1, 5)).discharge
    up, down = loss(np.asarray(moved)).reshape(2, 5, -1)
    differences = (up - down).T / 2e-6
    error = np.linalg.norm(gradients[:100] * sets - differences, axis=1)
    assert (error < 1e-4 * np.linalg.norm(differences, axis=1)).all()


def test_hourly_steps_add_up_to_the_daily_solution():
    values = np.array([80, 0.5, 0.8, 0.05, 2.0])
    hourly = {name: np.repeat(series, 24) for name, series in WEATHER.items()}
    run = jax.device_get(Hymod(*values, timestep=1 / 24).simulate(hourly))
    daily = run.discharge.reshape(DAYS, 24).mean(axis=1)
    assert relative_error(daily, solve_equations(values[None])[0]) < 5e-4


def test_single_precision_agrees_with_double():
    single = jax.tree.map(jnp.float32, WEATHER)
    with jax.enable_x64(False):
        discharge = Hymod().simulate(single).discharge
    assert discharge.dtype == np.float32
    assert relative_error(np.asarray(discharge), Hymod().simulate(WEATHER).discharge) < 1e-4


@given(
    values=st.tuples(*(st.floats(low, high) for low, high in zip(LOWER, UPPER, strict=True))),
    wetness=st.floats(0, 20),
    heat=st.floats(0, 10),
)
def test_any_climate_conserves_water(values, wetness, heat):
    weather = {"precip": WEATHER["precip"] * wetness, "pet": WEATHER["pet"] * heat}
    run = jax.device_get(simulate(values, weather))
    assert all((series >= 0).all() for series in jax.tree.leaves(run))
    left = run.discharge.sum() + run.evaporation.sum() + sum(run.state.values())
    assert left == pytest.approx(weather["precip"].sum(), rel=1e-11, abs=1e-9)
