import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import scorefit as sf
from scorefit.models.watershed.diagnostics.flow_losses import flow_duration_loss, on_transformed
from scorefit.models.watershed.runoff.gr4j import GR4J

RNG = np.random.default_rng(0)
SIMULATED, OBSERVED = RNG.lognormal(size=(2, 40)) * (RNG.random((2, 40)) < 0.8)
RAIN = RNG.exponential(3, 500) * (RNG.random(500) < 0.7)


class Rating(sf.Model):
    """Flow as a power of the rain, so that it is exactly zero on a dry day."""

    gain: float = sf.parameter(sf.domains.interval(0.01, 5, log=True), default=1.0)
    power: float = sf.parameter(sf.domains.interval(0.2, 3), default=1.0)

    def __call__(self, x):
        return sf.Ensemble((self.gain * (x > 0) * (x + (x == 0)) ** self.power)[:, None])

    def __solver__(self, score):
        return sf.solvers.Newton(exact=False)


@pytest.mark.parametrize(
    ("transform", "offset", "function"),
    [
        ("sqrt", None, np.sqrt),
        ("log", None, lambda q: np.log(q + 0.01)),
        ("log", 0.5, lambda q: np.log(q + 0.5)),
        (sf.BoxCox(0.2), None, lambda q: special.boxcox(q, 0.2)),
    ],
)
def test_a_transformed_score_is_the_score_of_transformed_flows(transform, offset, function):
    squares = (function(SIMULATED) - function(OBSERVED)) ** 2
    each = on_transformed(sf.squared_error, transform, offset=offset)(SIMULATED, OBSERVED)
    np.testing.assert_allclose(each, squares, atol=1e-12)
    whole = on_transformed(sf.nse, transform, offset=offset)(SIMULATED, OBSERVED)
    assert whole == pytest.approx(1 - squares.mean() / function(OBSERVED).var())


@pytest.mark.parametrize("x64", [True, False])
def test_slopes_are_finite_at_and_near_zero_flow(x64):
    scores = [on_transformed(sf.squared_error, t) for t in ("sqrt", "log", sf.BoxCox(0.2))]
    flows = np.array([-1e-13, 0, 1e-300, 1e-35, 1e-30, 1e-13, 1.0])
    with jax.enable_x64(x64):
        slope = jax.grad(lambda q: sum(score(q, 1.0).sum() for score in scores))
        found = jax.jit(lambda q: jax.jvp(slope, (q,), (q * 0 + 1,)))(flows)
    assert np.isfinite(found).all()


@pytest.mark.parametrize(
    ("score", "name"),
    [
        (on_transformed(sf.squared_error, "log"), "squared_error of log flow"),
        (on_transformed(functools.partial(sf.kge, version=2012), "sqrt"), "kge_loss of sqrt flow"),
    ],
)
def test_a_fit_on_transformed_flows_recovers_simulated_parameters(score, name):
    y = np.where(np.arange(500) % 9 == 0, np.nan, 0.4 * RAIN**1.5)
    result = sf.fit(Rating(), RAIN, y, score=score)
    assert (result.converged, result.score) == (True, name)
    assert result.params == pytest.approx({"gain": 0.4, "power": 1.5}, rel=1e-4)


@given(st.integers(0, 2**31), st.floats(0, 1), st.floats(1.5, 9))
def test_the_flow_duration_loss_is_half_the_squared_energy_distance(seed, lower, upper):
    rng = np.random.default_rng(seed)
    (simulated, y), weights = rng.lognormal(size=(2, 40)).round(1), rng.integers(1, 4, 40) * 1.0
    simulated[:3] = y[2:7] = np.nan
    kept = [np.clip(flows[7:], lower, upper) for flows in (simulated, y)]
    expected = stats.energy_distance(*kept, weights[7:], weights[7:]) ** 2 / 2
    found = flow_duration_loss(simulated, y, weights=weights, lower=lower, upper=upper)
    assert found == pytest.approx(expected)


def test_members_are_pooled_and_series_are_batched():
    members, y = RNG.lognormal(size=(2, 40, 3)), np.stack([OBSERVED, np.full(40, np.nan)])
    expected = [stats.energy_distance(members[0].ravel(), OBSERVED) ** 2 / 2, np.nan]
    np.testing.assert_allclose(flow_duration_loss(sf.Ensemble(members), y), expected)


def test_a_fit_of_the_flow_duration_curve_needs_no_timing():
    y = np.random.default_rng(1).permutation(0.4 * RAIN**1.5)
    result = sf.fit(Rating(), RAIN, y, score=on_transformed(flow_duration_loss, "sqrt"))
    assert result.converged
    assert result.params == pytest.approx({"gain": 0.4, "power": 1.5}, rel=1e-3)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore:.*bound")
def test_gr4j_matches_a_simulated_flow_duration_curve():
    x = {"precip": 2 * RAIN, "pet": np.full(500, 2.0)}
    y = np.array(GR4J(x1=150, x2=-1, x3=40, x4=1.4).simulate(x).discharge)
    y[:60] = np.nan
    # The curve hardly depends on the lag, and the search can stall on its kinks at whole days.
    result = sf.fit(GR4J(x4=1.4, fixed="x4"), x, y, score=flow_duration_loss)
    assert result.converged
    assert result.loss < 0.02 * flow_duration_loss(GR4J()(x), y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: on_transformed(sf.nse, "log", offset=0), "not finite at zero flow"),
        (lambda: on_transformed(sf.nse, "sqrt", offset=-1), "offset must be"),
        (lambda: on_transformed(sf.nse, "square"), "must be 'sqrt'"),
        (lambda: on_transformed(sf.nse, "sqrt")([1, 2], [1, -999]), "-999 at index 1"),
        (lambda: on_transformed(sf.crps, "sqrt")(sf.Normal(0, 1), 1), "got a Normal"),
        (lambda: flow_duration_loss([1, 2, 3], [1, 2]), "shapes do not match"),
        (lambda: flow_duration_loss(1, [1, 2]), "two series of one length"),
        (lambda: flow_duration_loss([1], [1], lower=2, upper=1), "less than upper"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
