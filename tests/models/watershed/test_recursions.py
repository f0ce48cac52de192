"""What GR4J, HBV and the snow routine must do for any parameters."""

import jax
import numpy as np
import pytest

from scorefit.fitting.problem.coordinates import pack, unpack
from scorefit.models.watershed.runoff.gr4j import GR4J
from scorefit.models.watershed.runoff.hbv import HBV
from scorefit.models.watershed.runoff.snow import CemaNeige

RNG, SEASON = np.random.default_rng(1), np.cos(np.arange(240) / 30)
WEATHER = {
    "precip": RNG.gamma(0.6, 25, 240) * (RNG.random(240) < 0.4),
    "pet": 2 - 2 * SEASON,
    "temperature": 4 - 10 * SEASON + RNG.normal(0, 4, 240),
}
SNOWY = CemaNeige(HBV(), snowfall=300, bands=[-400, 0, 600], smooth=True)
# GR4J's daily step can be chaotic where -x2 is many times x3, and differences then say nothing.
STABLE = CemaNeige(GR4J(bounds={"x3": (10, 20_000)}), snowfall=300)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        pytest.param(GR4J(), id="gr4j"),
        pytest.param(SNOWY, id="snow-hbv"),
        pytest.param(HBV(), id="hbv", marks=pytest.mark.exhaustive),
        pytest.param(STABLE, id="snow-gr4j", marks=pytest.mark.exhaustive),
    ],
)
def test_random_parameters_conserve_water_and_have_true_gradients(model):
    size = len(model.params())
    rng = np.random.default_rng(0)
    theta, weights = rng.uniform(1e-5, 1 - 1e-5, (1000, size)), rng.random(240)

    def total(theta):
        moved = unpack(model, theta)
        run = moved.simulate(WEATHER)
        before = sum(moved.initial_state()[name].sum() for name in run.stores)
        return run.discharge @ weights, (run, before)

    evaluate = jax.jit(jax.vmap(jax.value_and_grad(total, has_aux=True)))
    (value, (run, before)), gradient = jax.device_get(evaluate(theta))
    held = sum(run.stores.values()) - before[:, None]
    gained = np.cumsum(WEATHER["precip"] + run.exchange - run.discharge - run.evaporation, axis=1)
    assert np.abs(held - gained).max() < 1e-10 * WEATHER["precip"].sum()
    assert min(x.min() for x in jax.tree.leaves(run._replace(exchange=None))) >= 0
    for name, level in run.stores.items():
        np.testing.assert_allclose(
            run.state[name].reshape(1000, -1).sum(1), level[:, -1], atol=1e-9
        )

    assert np.isfinite(gradient).all()
    step = 1e-8 * rng.choice([-1, 1], theta.shape)
    totals = jax.jit(jax.vmap(lambda theta: total(theta)[0]))
    up, down = (np.asarray(totals(theta + sign * step)) for sign in (1, -1))
    error = np.abs((up - down) / 2 - (gradient * step).sum(1))
    assert (error < 1e-4 * np.abs(gradient * step).sum(1) + 1e-13 * value).all()


@pytest.mark.parametrize("model", [GR4J(x2=-2, x4=15), HBV(maxbas=9)], ids=["gr4j", "hbv"])
def test_a_run_continues_from_its_state_in_pieces_shorter_than_its_lag(model):
    state, pieces = jax.tree.map(np.array, model.initial_state()), []
    for first in range(0, 240, 6):
        run = model.simulate({name: x[first : first + 6] for name, x in WEATHER.items()}, state)
        state = run.state
        pieces.append(run.discharge)
    np.testing.assert_allclose(np.concatenate(pieces), model(WEATHER).mean(), atol=1e-11)


@pytest.mark.exhaustive
@pytest.mark.parametrize("model", [CemaNeige(GR4J(x4=2)), CemaNeige(HBV())], ids=["gr4j", "hbv"])
def test_single_precision_has_finite_second_derivatives(model):
    weather = {name: series.astype(np.float32) for name, series in WEATHER.items()}

    def total(theta):
        return unpack(model, theta)(weather).mean().sum()

    with jax.enable_x64(False):
        hessian = jax.jit(jax.hessian(total))(pack(model))
    assert hessian.dtype == np.float32
    assert np.isfinite(hessian).all()
