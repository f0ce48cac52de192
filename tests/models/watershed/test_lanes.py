"""The short cuts of the watershed models change no flow and no slope. The weather is simulated."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from scorefit.models import GR4J, HBV, CemaNeige, Hymod

rng = np.random.default_rng(0)
WEATHER = {"precip": rng.gamma(0.7, 14, 60) * (rng.random(60) < 0.5), "pet": np.full(60, 2.0)}
WEATHER["temperature"] = np.linspace(-8, 4, 60)


def flow(x4):
    return GR4J(x4=x4).simulate(WEATHER).discharge


def test_many_runs_are_taken_in_groups_and_equal_single_runs():
    bases = np.linspace(0.5, 20, 91)
    np.testing.assert_allclose(jax.vmap(flow)(bases), [flow(x4) for x4 in bases], rtol=1e-12)


@pytest.mark.parametrize("shape", [(60,), (2, 60)])
def test_runs_side_by_side_have_their_own_slopes_even_if_as_many_as_the_rows(shape):
    def last_flow(rate):
        return CemaNeige(HBV(), melt_rate=rate).simulate(WEATHER).discharge[-1]

    rates = np.linspace(1, 4, np.prod(shape)).reshape(shape)
    many = jax.jit(jnp.vectorize(last_flow))
    slopes = jax.grad(lambda rates: many(rates).sum())(rates)
    np.testing.assert_allclose(slopes, (many(rates + 1e-7) - many(rates - 1e-7)) / 2e-7, 1e-4, 1e-7)
    assert np.ptp(slopes) > 0.1 * slopes.max() > 0


def test_no_ordinate_that_has_a_slope_is_skipped():
    # Just around where the unit hydrographs reach into another block of ordinates.
    bases = np.add.outer([5.0, 10.0, 15.0], [-0.01, 0.01, 0.6]).ravel()
    slope = jax.jit(jax.grad(lambda x4: jnp.square(flow(x4)).sum()))
    for x4 in bases:
        down, up = (np.square(flow(x4 + step)).sum() for step in (-1e-6, 1e-6))
        assert float(slope(x4)) == pytest.approx((up - down) / 2e-6, rel=1e-5)


def test_hymod_responds_to_rain_on_a_dry_day():
    def total(precip):
        return Hymod().simulate(WEATHER | {"precip": precip}).discharge.sum()

    day = np.flatnonzero(WEATHER["precip"] == 0)[8]
    shower = np.eye(60)[day]
    # Any rain at all adds a sub-step, so the difference is between two showers.
    less, more = (total(WEATHER["precip"] + size * shower) for size in (1e-6, 2e-6))
    slope = jax.jvp(total, (WEATHER["precip"],), (shower,))[1]
    assert float(slope) == pytest.approx(float(more - less) / 1e-6, rel=1e-2)


def test_hbvs_slope_at_no_threshold_is_that_of_the_side_that_exists():
    def squares(uzl):
        return jnp.square(HBV(uzl=uzl, k0=0.6, k1=0.4).simulate(WEATHER).discharge).sum()

    expected = float(squares(1e-7) - squares(0.0)) / 1e-7
    assert float(jax.grad(squares)(0.0)) == pytest.approx(expected, rel=1e-4)
