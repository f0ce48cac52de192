"""What every runoff model must do. A new model is one line in `MODELS`."""

import functools
import json
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from scorefit.fitting.problem.coordinates import pack, unpack
from scorefit.models.watershed.runoff.gr4j import GR4J
from scorefit.models.watershed.runoff.hbv import HBV
from scorefit.models.watershed.runoff.hmodel import Hmodel
from scorefit.models.watershed.runoff.hymod import Hymod
from scorefit.models.watershed.runoff.sacsma import SacSma
from scorefit.models.watershed.runoff.snow import CemaNeige

ODE_MODELS = [Hymod, Hmodel, SacSma]
MODELS = [*ODE_MODELS, GR4J, HBV]
SETS, DAYS = 1000, 40
# The length of the reference cases. Single runs all take it, so that each model compiles once.
LONG = 1096


def simulated_weather(seed):
    rng = np.random.default_rng(seed)
    precip = rng.gamma(0.7, 25, DAYS) * (rng.random(DAYS) < 0.45)
    precip[[5, 6, 30]] = rng.uniform(40, 150, 3)
    precip[12:24] = 0
    return {"precip": precip, "pet": rng.uniform(0, 7, DAYS)}


WEATHER = simulated_weather(0)
CLIMATES = jax.tree.map(lambda *rows: np.stack(rows), *map(simulated_weather, range(SETS)))


def lengthened(weather):
    return {name: np.resize(series, LONG) for name, series in weather.items()}


def single_run(model, weather=WEATHER):
    return np.asarray(model.simulate(lengthened(weather)).discharge)[:DAYS]


def relative_error(discharge, reference):
    return np.sqrt(np.mean((discharge - reference) ** 2)) / np.std(reference)


def loss(discharge):
    return ((discharge - np.convolve(WEATHER["precip"], [0.1, 0.3, 0.2])[:DAYS]) ** 2).mean(-1)


class Box:
    """A model at 1,000 points of its box, each in a basin of its own. The last 100 are corners."""

    def __init__(self, kind):
        self.model = model = kind()
        self.points = np.random.default_rng(0).uniform(1e-3, 1 - 1e-3, (SETS, len(model.domains())))
        self.points[-100:] = self.points[-100:].round()

        def run(point, weather):
            moved = unpack(model, point)
            return moved.simulate(weather), moved.initial_state(), moved.params()

        self.run_all = jax.jit(jax.vmap(run))
        self.runs, self.starts, self.params = jax.device_get(self.run_all(self.points, CLIMATES))
        self.held = sum(level.reshape(SETS, -1).sum(1) for level in self.starts.values())

    def at(self, index):
        return type(self.model)(**{name: values[index] for name, values in self.params.items()})


box_of = functools.cache(Box)


def models(exhaustive):
    return [pytest.param(k, marks=[pytest.mark.exhaustive] * (k in exhaustive)) for k in MODELS]


@pytest.fixture(scope="module", params=MODELS, ids=lambda kind: kind.__name__)
def box(request):
    return box_of(request.param)


def test_water_is_conserved_every_day(box):
    run, rain = box.runs, CLIMATES["precip"]
    net = np.cumsum(rain + run.exchange - run.discharge - run.evaporation, axis=1)
    imbalance = sum(run.stores.values()) - box.held[:, None] - net
    assert (np.abs(imbalance) < 1e-10 * rain.sum(axis=1, keepdims=True)).all()


def test_no_store_or_flux_is_negative(box):
    run = box.runs
    for series in jax.tree.leaves((run.discharge, run.evaporation, run.stores, run.state)):
        assert (series >= 0).all()


def test_vmap_over_sets_and_basins_equals_single_runs(box):
    for index in (0, 1, SETS - 1):
        alone = single_run(box.at(index), simulated_weather(index))
        np.testing.assert_allclose(box.runs.discharge[index], alone, 1e-7, 1e-9)


@pytest.mark.parametrize("kind", models(exhaustive=[Hmodel, SacSma]))
def test_vmap_over_an_ensemble_of_forcings_equals_single_runs(kind):
    box = box_of(kind)
    points = np.broadcast_to(np.asarray(jax.jit(pack)(box.model)), box.points.shape)
    members = np.asarray(box.run_all(points, CLIMATES)[0].discharge)
    np.testing.assert_allclose(members[7], single_run(box.model, simulated_weather(7)), 1e-7, 1e-9)


def test_a_run_continues_exactly_from_its_state(box):
    model, table, half = box.at(2), pd.DataFrame(lengthened(WEATHER)), LONG // 2
    whole, start = model.simulate(table), {name: each[2] for name, each in box.starts.items()}
    first = model.simulate(table[:half], start)
    second = model.simulate(table[half:], first.state)
    joined = np.r_[first.discharge, second.discharge]
    if type(model) in ODE_MODELS:
        np.testing.assert_array_equal(joined, whole.discharge)
    # A unit hydrograph adds the same terms in another order.
    np.testing.assert_allclose(joined, whole.discharge, 1e-12, 1e-13)
    for name, level in whole.state.items():
        np.testing.assert_allclose(second.state[name], level, 1e-12, 1e-13)


# Hymod's and GR4J's gradients are also checked in test_hymod.py and test_recursions.py.
@pytest.mark.parametrize("kind", models(exhaustive=[Hymod, Hmodel, SacSma, GR4J]))
def test_gradients_are_finite_and_match_differences(kind):
    box = box_of(kind)

    def gradient(case):
        point, weather = case
        return jax.grad(lambda x: loss(unpack(box.model, x).simulate(weather).discharge))(point)

    gradients = np.asarray(jax.jit(lambda *a: jax.lax.map(gradient, a))(box.points, CLIMATES))
    assert np.isfinite(gradients).all()

    # One random direction for each set checks all 900 inner ones with two more runs.
    steps = 1e-7 * np.random.default_rng(1).normal(size=box.points.shape)
    steps[-100:] = 0
    up, down = (
        loss(np.asarray(box.run_all(box.points + s, CLIMATES)[0].discharge))
        for s in (steps, -steps)
    )
    error = np.abs((gradients * steps).sum(axis=1) - (up - down) / 2)
    scale = np.linalg.norm(gradients, axis=1) * np.linalg.norm(steps, axis=1)
    assert (error <= 1e-4 * scale).all()


@pytest.mark.parametrize("kind", ODE_MODELS)
def test_hourly_steps_add_up_to_the_daily_run(kind):
    hourly = {name: np.repeat(series, 24) for name, series in WEATHER.items()}
    run = jax.device_get(kind(timestep=1 / 24).simulate(hourly))
    daily = run.discharge.reshape(DAYS, 24).mean(axis=1)
    assert relative_error(daily, single_run(kind(refine=8))) < 5e-4
    left = (run.discharge + run.evaporation).sum() / 24 + sum(run.state.values())
    assert left == pytest.approx(WEATHER["precip"].sum(), rel=1e-11)


@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", [Hmodel, SacSma])
def test_single_precision_agrees_with_double(kind):
    def gradient(weather):
        return jax.grad(lambda x: loss(unpack(kind(), x).simulate(weather).discharge))(pack(kind()))

    with jax.enable_x64(False):
        single = gradient(jax.tree.map(jnp.float32, WEATHER))
    double = gradient(WEATHER)
    assert single.dtype == np.float32
    assert np.linalg.norm(np.asarray(single) - double) < 0.01 * np.linalg.norm(double)


@pytest.mark.parametrize("kind", ODE_MODELS)
def test_matches_the_reference_cases(kind, data_dir, reference_dir):
    forcing = pd.read_csv(data_dir / "leaf_river_forcing.csv", nrows=LONG)
    cases = json.loads((reference_dir / "watershed.json").read_text())
    cases = [case for case in cases if case["model"] == kind.__name__]
    assert len(cases) == 5
    for case in cases:
        run = kind(**case["params"]).simulate(forcing)
        assert relative_error(np.asarray(run.discharge), np.array(case["discharge"])) < 0.005


def test_hmodel_is_smooth_where_its_curves_are_straight():
    below, straight, above = (
        single_run(Hmodel(alpha_e=0, alpha_f=alpha)) for alpha in (-2e-4, 0, 2e-4)
    )
    np.testing.assert_allclose(straight, (below + above) / 2, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("kind", [*MODELS, CemaNeige])
def test_the_docstring_has_each_parameters_bounds_and_default(kind):
    model = CemaNeige(GR4J()) if kind is CemaNeige else kind()
    text = kind.__doc__.replace("−", "-").replace(",", "")
    for name in model.domains().keys() - {"model"}:
        listed = re.search(rf" {name}: [^(]*\((\S+) to (\S+); default (\S+)\)", text).groups()
        domain = model.domains()[name]
        assert list(map(float, listed)) == [domain.lower, domain.upper, getattr(model, name)]
