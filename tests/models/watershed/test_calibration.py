import numpy as np
import pandas as pd
import pytest

import scorefit as sf
from scorefit.models.watershed.runoff.hmodel import Hmodel
from scorefit.models.watershed.runoff.hymod import Hymod
from scorefit.models.watershed.runoff.sacsma import SacSma


@pytest.fixture(scope="module")
def leaf_river(data_dir):
    table = pd.read_csv(data_dir / "leaf_river_forcing.csv")
    return table, table["discharge"].mask(table.index < 65).to_numpy()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* ended on its")
@pytest.mark.parametrize(
    ("kind", "best", "allowed"),
    [
        (Hymod, 0.91951, 0.005),
        pytest.param(Hmodel, 1.27533, 0.005, marks=pytest.mark.exhaustive),
        pytest.param(SacSma, 0.90446, 0.01, marks=pytest.mark.exhaustive),
    ],
)
def test_default_fit_reaches_the_best_known_error_from_five_seeds(leaf_river, kind, best, allowed):
    forcing, y = leaf_river
    for seed in range(5):
        fitted = sf.fit(kind(), forcing, y, score=sf.squared_error, seed=seed)
        rmse = np.sqrt(np.nanmean((fitted.model.simulate(forcing).discharge - y) ** 2))
        assert fitted.converged
        assert rmse == pytest.approx(best, rel=allowed)
        assert fitted.loss == pytest.approx(rmse**2, rel=1e-10)
        assert fitted.model.refine == 1


def test_basins_of_unequal_length_are_fitted_in_one_call(leaf_river):
    forcing, y = leaf_river
    truth = {"su_max": 90.0, "b": 2.0, "a": 0.4, "ks": 0.05, "kf": 2.5}
    simulated = np.asarray(Hymod(**truth).simulate(forcing).discharge)
    many = sf.fit_many(Hymod(), [forcing[:500], forcing], [simulated[:500], y], sf.squared_error)
    assert many.converged.all()
    assert many.cases.tolist() == [500, len(y) - 65]
    assert many[0].params == pytest.approx(truth, rel=1e-4)
    assert many[1].params == sf.fit(Hymod(), forcing, y, score=sf.squared_error).params


def test_a_parameter_that_ends_on_its_bound_is_named(leaf_river):
    forcing, _ = leaf_river
    y = Hymod(kf=8).simulate(forcing).discharge
    with pytest.warns(sf.FitWarning, match="^kf ended on its upper bound, 5:"):
        assert sf.fit(Hymod(), forcing, y, score=sf.squared_error).params["kf"] == 5


def test_only_searched_parameters_are_reviewed_against_their_own_bounds():
    assert Hymod(a=0, fixed="a").review() == []
    assert Hymod(kf=5, bounds={"kf": (1, 9)}).review() == []
    (remark,) = Hymod(a=0, b=2, bounds={"b": (1, 2)}).review()
    assert remark.startswith("b ended on its upper bound, 2; a ended on its lower bound, 0:")
