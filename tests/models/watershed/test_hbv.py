import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from scorefit.models.watershed.runoff.hbv import HBV

RNG = np.random.default_rng(0)
WEATHER = {"precip": RNG.gamma(0.6, 30, 300) * (RNG.random(300) < 0.4), "pet": RNG.random(300) * 6}
BOX = {name: st.floats(domain.lower, domain.upper) for name, domain in HBV().domains().items()}


def by_loop(span, fc, lp, beta, perc, uzl, k0, k1, k2, maxbas):
    soil, upper, lower, runoff = fc / 2, 0.0, 0.0, []
    for rain, demand in zip(WEATHER["precip"] * span, WEATHER["pet"] * span, strict=True):
        recharge = max(rain * (soil / fc) ** beta, soil + rain - fc)
        soil += rain - recharge
        soil -= min(demand * min(soil / (lp * fc), 1), soil)
        moved = min(perc * span, upper + recharge)
        upper, lower = upper + recharge - moved, lower + moved
        quick, slow = (k0 * max(upper - uzl, 0) + k1 * upper) * span, k2 * lower * span
        upper, lower = upper - quick, lower - slow
        runoff.append(quick + slow)
    shares = np.diff(stats.triang(0.5, scale=maxbas).cdf(np.arange(300) * span))
    return np.convolve(runoff, shares)[:300] / span


@pytest.mark.parametrize("timestep", [1, 1 / 24])
@given(st.fixed_dictionaries(BOX))
def test_a_run_equals_a_plain_loop(timestep, params):
    run = HBV(**params, timestep=timestep).simulate(WEATHER)
    np.testing.assert_allclose(run.discharge, by_loop(timestep, **params), rtol=1e-9, atol=1e-10)


def test_outlets_never_take_more_than_a_store_holds():
    run = HBV(fc=2, lp=0.1, uzl=0, k0=1, k1=1, k2=1).simulate(WEATHER)
    left = sum(np.sum(level) for level in run.state.values())
    assert np.sum(run.discharge + run.evaporation) + left == pytest.approx(
        WEATHER["precip"].sum() + 1
    )
