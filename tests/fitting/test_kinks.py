"""Minima that lie on kinks."""

import warnings

import numpy as np
import pytest
from scipy.optimize import minimize

import scorefit as sf
from scorefit.fitting.problem.coordinates import Box
from scorefit.fitting.solvers import bfgs
from scorefit.models import GR4J, HBV, CemaNeige

BOX = Box(np.zeros(2), np.ones(2), np.ones(2, bool), np.zeros(2, bool))


def valley(point):
    """Its floor is a kink, on which it gives one side's slope. The least is at (0.7, 0.7)."""
    across, along = point[0] - point[1], point.sum() - 1.4
    slope = (1 if across >= 0 else -1) * np.array([1.0, -1.0]) + 0.2 * along
    return 1 + abs(across) + 0.1 * along**2, 1.0, slope


@pytest.mark.parametrize("curvature", [None, np.full((2, 2), 0.2)])
@pytest.mark.parametrize("start", [(0.0, 0.0), (0.3, 0.3), (0.9, 0.1)])
def test_the_test_passes_at_the_bottom_of_a_kink_and_not_on_its_way_down(start, curvature):
    found = bfgs.minimize(valley, np.array(start), BOX, 1e-10, 200, curvature)
    assert found.converged
    np.testing.assert_allclose(found.theta, 0.7, atol=1e-4)
    assert not bfgs.minimize(valley, np.array(start), BOX, 1e-10, 0, curvature).converged


@pytest.fixture
def basin(data_dir):
    table = sf.io.read_basin(sf.datasets.camels_us(), "03015500", forcing="nldas").data
    table = table.query("'2000' <= date < '2003'")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* ended on its", sf.FitWarning)
        yield table, table["discharge"].mask(np.arange(len(table)) < 366)


@pytest.mark.slow
def test_a_search_without_slopes_gains_nothing_near_a_converged_fit_of_hbv(basin):
    result = sf.fit(HBV(), *basin, score=sf.nse)
    domains, weather = HBV().domains(), {name: basin[0][name].to_numpy() for name in HBV.columns}
    ends = np.array([(each.lower, each.upper) for each in domains.values()])

    def loss(steps):
        values = np.clip(np.multiply(list(result.params.values()), np.exp(steps)), *ends.T)
        return float(sf.nse_loss(HBV(*values)(weather), basin[1].to_numpy()))

    near = {"initial_simplex": np.vstack([np.zeros(9), 1e-3 * np.eye(9)]), "maxfev": 400}
    found = minimize(loss, np.zeros(9), method="Nelder-Mead", options=near | {"fatol": 0})
    assert result.converged
    assert found.fun == pytest.approx(result.loss, rel=1e-5)


@pytest.mark.slow
def test_five_seeds_agree_where_snow_makes_many_minima(basin):
    model = CemaNeige(GR4J())
    found = [1 - sf.fit(model, *basin, score=sf.kge, seed=seed).loss for seed in range(5)]
    # From a single search, seeds end at 0.8550, 0.8582 or 0.8629.
    assert min(found) > 0.863 and np.ptp(found) < 0.001
