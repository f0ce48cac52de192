"""Single reaches, against recursions written in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from scorefit.models import Lag, Muskingum
from scorefit.models.watershed.network.reaches import passage_of
from scorefit.models.watershed.network.routing import route
from scorefit.models.watershed.network.sub_basins import stacked

ROWS = 400
FLOOD = np.r_[0, np.random.default_rng(0).gamma(0.3, 50, ROWS - 1)]
PULSE = np.eye(ROWS)[0]


@jax.jit
def _routed(reach, inflow, timestep):
    runoff, passages = jnp.stack([inflow, 0 * inflow]), stacked([passage_of(reach, timestep)])
    flows, stored, _ = route(runoff, [(0, 1)], passages, jnp.zeros((1, 43)))
    return flows[1], stored[0]


def routed(reach, inflow, timestep=1.0):
    return map(np.asarray, _routed(reach, inflow, timestep))


@pytest.mark.parametrize(
    ("k", "x", "dt"), [(2.3, 0.15, 1), (0.6, 0.1, 1), (1, 0.5, 1), (10, 0, 1), (0.5, 0.2, 0.25)]
)
def test_muskingum_is_the_usual_recursion_where_that_has_no_negative_coefficient(k, x, dt):
    c = np.array([dt - 2 * k * x, dt + 2 * k * x, 2 * k * (1 - x) - dt]) / (2 * k * (1 - x) + dt)
    expected = np.zeros(ROWS)
    for t in range(1, ROWS):
        expected[t] = c @ [FLOOD[t], FLOOD[t - 1], expected[t - 1]]
    outflow, stored = routed(Muskingum(k, x), FLOOD, dt)
    assert_allclose(outflow, expected, rtol=1e-12, atol=1e-12)
    # K (X I + (1 − X) O) holds in the middle of a row, and the reach is read at its end.
    wedge = k / dt * (x * FLOOD + (1 - x) * expected)
    assert_allclose(stored - (FLOOD - expected) / 2, wedge, atol=1e-9)


@pytest.mark.parametrize(("days", "dt"), [(0, 1), (0.3, 1), (2, 1), (3.75, 1), (10, 0.25)])
def test_a_lag_shifts_the_cumulative_flow(days, dt):
    ends = np.arange(ROWS + 1)
    arrived = np.interp(ends - days / dt, ends, np.r_[0, FLOOD.cumsum()])
    assert_allclose(next(routed(Lag(days), FLOOD, dt)), np.diff(arrived), atol=1e-10)


@settings(max_examples=200)
@given(st.floats(0, 10), st.floats(0, 0.5))
@example(0, 0.5)
@example(10, 0.5)
@example(10, 0)
def test_muskingum_keeps_water_and_travel_time_and_is_never_negative(k, x):
    outflow, stored = routed(Muskingum(k, x), FLOOD)
    assert outflow.min() >= 0 and stored.min() >= 0 and outflow.max() <= FLOOD.max() * (1 + 1e-12)
    assert_allclose(stored, np.cumsum(FLOOD - outflow), atol=1e-9)
    response, rows = next(routed(Muskingum(k, x), PULSE)), np.arange(ROWS)
    assert_allclose([response.sum(), response @ rows], [1, k], atol=1e-12)
    # Sharing water between two rows adds a variance of up to a quarter.
    assert -1e-9 < response @ (rows - k) ** 2 - k**2 * (1 - 2 * x) < 0.25 + 1e-9


@pytest.mark.parametrize(("k", "x"), [(0.625, 0.2), (2.5, 0.2), (1, 0.5)])
def test_muskingum_is_continuous_where_a_coefficient_reaches_zero(k, x):
    below, above = (next(routed(Muskingum(k + step, x), PULSE)) for step in (-1e-9, 1e-9))
    assert_allclose(below, above, atol=1e-8)


@pytest.mark.parametrize(("k", "x"), [(0, 0.2), (0.3, 0.2), (1.7, 0.1), (6.2, 0.4), (3, 0)])
def test_slopes_equal_finite_differences(k, x):
    def loss(point):
        return _routed(Muskingum(*point), FLOOD, 1.0)[0] @ np.sin(np.arange(ROWS))

    point, step = np.array([k, x], float), 1e-7
    expected = [(loss(point + step * unit) - loss(point)) / step for unit in np.eye(2)]
    assert_allclose(jax.grad(loss)(point), expected, rtol=1e-4, atol=1e-4)


def test_a_traced_parameter_outside_its_limits_gives_nan():
    flows = jax.vmap(lambda days: _routed(Lag(days), FLOOD, 1.0)[0])(jnp.array([-1.0, 1.0, 11.0]))
    assert np.isnan(flows).all(1).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Lag(-1), r"days.* must be in \[0, 10\], but got -1"),
        (lambda: Lag(12), "longest=10"),
        (lambda: Lag(np.nan), "but got nan"),
        (lambda: Lag([1, 2]), "one number"),
        (lambda: Lag(longest=0), "longest must be"),
        (lambda: Muskingum(1, 0.6), r"weighting must be in \[0, 0.5\]"),
        (lambda: Lag(fixed="weighting"), "no parameter 'weighting'"),
    ],
)
def test_a_bad_reach_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
