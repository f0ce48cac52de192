import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import scorefit as sf
from scorefit.models.watershed import Fluxes, Pace, WatershedModel
from scorefit.models.watershed.stepping.stores import drain_linear, drain_nonlinear
from scorefit.numerics.domains import interval

WEATHER = {
    "precip": np.array([0, 0, 30, 5, 0, 0, 0, 80, 20, 0, 0, 1, 0, 0, 15.0]),
    "pet": np.linspace(1, 6, 15),
}


class Spillway(WatershedModel):
    """A stiff store with a sharp overflow, whose leak slows as the store below it fills."""

    capacity: float = sf.parameter(interval(0.1, 100, log=True), default=20.0)
    leak: float = sf.parameter(interval(0.01, 100, log=True), default=0.5)

    stores = ("upper", "lower")

    def from_upper(self, level, lower, precip, pet, exp=jnp.exp):
        x = level / self.capacity
        return pet * x, precip * (exp(30 * (x - 1)) - exp(-30.0)), self.leak * level / (1 + lower)

    def fluxes(self, step, weather):
        lower = step.level("lower")
        evaporation, spill, leak = step.store(
            "upper", weather["precip"], lambda level: self.from_upper(level, lower, **weather)
        )
        return Fluxes(spill + step.linear("lower", leak, 0.3), evaporation)


def solve_equations(model):
    def slopes(_, state, precip, pet):
        evaporation, spill, leak = model.from_upper(*state[:2], precip, pet, np.exp)
        return precip - evaporation - spill - leak, leak - 0.3 * state[1], spill + 0.3 * state[1]

    state, totals = np.zeros(3), [0.0]
    for day in zip(*WEATHER.values(), strict=True):
        state = solve_ivp(slopes, (0, 1), state, "LSODA", args=day, rtol=1e-9, atol=1e-11).y[:, -1]
        totals.append(state[2])
    return np.diff(totals)


def error(model):
    reference = solve_equations(model)
    return np.sqrt(np.mean((model.simulate(WEATHER).discharge - reference) ** 2)) / reference.std()


@pytest.mark.parametrize("values", [(20, 0.5), (0.1, 0.01), (0.1, 100), (100, 0.1), (5, 10)])
def test_stiff_stores_match_an_implicit_solver_and_conserve_water(values):
    model = Spillway(*values)
    assert error(model) < 0.005
    run = model.simulate(WEATHER)
    net = np.cumsum(WEATHER["precip"] - run.discharge - run.evaporation)
    np.testing.assert_allclose(sum(run.stores.values()), net, rtol=0, atol=1e-11)
    assert all((series >= 0).all() for series in jax.tree.leaves(run))


def test_the_error_is_of_second_order():
    assert error(Spillway(refine=4)) < error(Spillway()) / 10


@pytest.mark.slow
def test_reverse_gradients_of_parameters_weather_and_state_match_differences():
    @jax.jit
    def loss(x):
        weather = {"precip": WEATHER["precip"] * x[2], "pet": WEATHER["pet"] * x[3]}
        run = Spillway(x[0], x[1]).simulate(weather, {"upper": x[4], "lower": 2.0})
        return (run.discharge**2).mean() + run.state["upper"]

    gradient = jax.jit(jax.grad(loss))
    for x in np.array([[20, 0.5, 1.01, 1, 3], [0.2, 50, 1.01, 1, 0.1]]):
        differences = [(loss(x + d) - loss(x - d)) / (2 * d.sum()) for d in np.diag(1e-5 * x)]
        np.testing.assert_allclose(gradient(x), differences, rtol=1e-5, atol=1e-6)


@pytest.mark.slow
def test_second_derivatives_match_differences():
    class Basin(WatershedModel):
        capacity: float = sf.parameter(sf.domains.positive)
        stores = ("only",)

        def fluxes(self, step, weather):
            (outflow,) = step.store("only", weather["precip"], lambda x: [x * x / self.capacity])
            return Fluxes(outflow, 0.0)

    @jax.jit
    def loss(capacity):
        return (Basin(capacity).simulate(WEATHER).discharge ** 2).mean()

    difference = (loss(20.01) - 2 * loss(20.0) + loss(19.99)) / 1e-4
    np.testing.assert_allclose(jax.jit(jax.grad(jax.grad(loss)))(20.0), difference, rtol=1e-3)


@given(rate=st.floats(0, 50), inflow=st.floats(0, 100), level=st.floats(0, 1000))
def test_linear_stores_match_the_matrix_exponential(rate, inflow, level):
    # The rows are the inflow, three stores and the water released.
    matrix = np.diag([1, rate, rate, rate], -1) - np.diag([0, rate, rate, rate, 0])
    expected = expm(matrix * 0.5) @ [inflow, level, 2.0, 0.0, 0.0]
    levels, outflow = jax.jit(drain_linear)([level, 2.0, 0.0], inflow, rate, 0.5)
    np.testing.assert_allclose([*levels, outflow * 0.5], expected[1:], rtol=1e-9, atol=1e-11)


@jax.jit
def after_cubic_step(level, inflow, span):
    (outflow,) = drain_nonlinear(level, inflow, lambda level: [level**3], span)
    return level + (inflow - outflow) * span


@given(level=st.floats(0, 100), inflow=st.floats(0, 1000), span=st.floats(1e-3, 10))
def test_no_step_is_long_enough_to_cross_the_equilibrium(level, inflow, span):
    low, high = sorted([level, inflow ** (1 / 3)])
    assert low - 1e-6 <= after_cubic_step(level, inflow, span) <= high + 1e-6


def test_a_daily_recursion_can_start_part_full_and_read_temperature():
    class Snow(WatershedModel):
        melt: float = sf.parameter(interval(0, 10), default=2.0)
        stores = ("snow",)
        columns = {"precip": sf.domains.nonnegative, "temperature": sf.domains.real}  # noqa: RUF012
        pace = Pace(1, 0, 1)

        def initial_state(self):
            return {"snow": 2.5 * self.melt}

        def fluxes(self, step, weather):
            wanted = self.melt * jnp.maximum(weather["temperature"], 0)
            (melted,) = step.exact("snow", weather["precip"], lambda level, span: [wanted])
            return Fluxes(melted, 0.0)

    run = Snow().simulate({"precip": [10, 0, 0, 1], "temperature": [-3, 2, 20, 20]})
    np.testing.assert_allclose(run.discharge, [0, 4, 11, 1])


@pytest.mark.parametrize(
    ("moved", "message"),
    [("a", "never move the store 'b'"), ("aba", "'a' twice"), ("abc", "'c' is not one of")],
)
def test_a_model_must_move_each_store_once(moved, message):
    class Careless(WatershedModel):
        stores = ("a", "b")

        def fluxes(self, step, weather):
            return Fluxes(sum(step.linear(name, weather["precip"], 1.0) for name in moved), 0.0)

    with pytest.raises(ValueError, match=message):
        Careless().simulate(WEATHER)


def test_a_model_must_name_its_stores_and_list_their_outflows():
    class Nameless(WatershedModel):
        def fluxes(self, step, weather):
            return Fluxes(step.store("a", weather["precip"], lambda level: level / 2), 0.0)

    class Single(Nameless):
        stores = ("a",)

    with pytest.raises(TypeError, match="must name its stores"):
        Nameless()
    with pytest.raises(TypeError, match="outflows of the store 'a' must be a list"):
        Single().simulate(WEATHER)
