"""Every ready-made model, alone and in a holder, through every entry point and through saving."""

import functools

import numpy as np
import pytest
import xarray as xr

import scorefit as sf
from scorefit import models, verification
from scorefit.fitting.model import is_sized_by_fit
from tests.models.simulated import FLOW, FORCING, MEMBERS, RAIN, TABLE, Y
from tests.models.watershed.tank import Tank

ONE = {"starts": 1}
RUNOFF = FORCING, FLOW, sf.squared_error, ONE
FAIR = functools.partial(sf.crps, estimator="fair")
YEARS = np.arange(1900.0, 2028.0)
CASES = {
    "EMOS": (models.EMOS(lower=0), MEMBERS, Y, sf.log_score, {}),
    "BMA": (models.BMA(spread="member"), MEMBERS, Y, sf.log_score, {}),
    "PrecipitationBMA": (models.PrecipitationBMA(), MEMBERS, RAIN, sf.log_score, {}),
    "Regression": (models.Regression("y ~ a + site | b"), TABLE.assign(y=Y), None, sf.crps, {}),
    "NeuralRegression": (
        models.NeuralRegression(members=list("abc"), predictors=[], station="site", hidden=2),
        *(TABLE, Y, sf.crps, {"max_steps": 40}),
    ),
    "Regression with smooths": (
        models.Regression("y ~ s(a) + b + re(site) | c", lasso="auto"),
        *(TABLE.assign(y=Y), None, sf.crps, {}),
    ),
    "Boosting": (models.Boosting(members=list("abc"), station="site"), TABLE, Y, sf.crps, {}),
    "Auto": (models.Auto(list("abc"), station="site"), TABLE[:24], Y[:24], sf.crps, {}),
    "Isotonic": (models.Isotonic(), MEMBERS, RAIN, sf.crps, {}),
    "MemberByMember": (models.MemberByMember(lower=0), MEMBERS, RAIN, sf.crps, {}),
    "Adaptive": (
        models.Adaptive(
            models.EMOS(), list("abc"), observed="y", time="day", lead=1, station="site"
        ),
        *(TABLE.assign(y=Y + np.sin(YEARS / 9), day=YEARS // 2), None, sf.crps, {}),
    ),
    "FloodModel": (verification.FloodModel(trend="loc"), YEARS, 10 + Y, sf.log_score, {}),
    "GR4J": (models.GR4J(), *RUNOFF),
    "HBV": (models.HBV(fixed=["lp", "perc", "uzl", "k0", "k2", "maxbas"]), *RUNOFF),
    "Hymod": (models.Hymod(fixed=["b", "a"]), *RUNOFF),
    "Hmodel": (models.Hmodel(fixed=list(models.Hmodel().domains())[:-2]), *RUNOFF),
    "SacSma": (models.SacSma(fixed=list(models.SacSma().domains())[2:]), *RUNOFF),
    "CemaNeige": (models.CemaNeige(Tank()), *RUNOFF),
    "Probabilistic": (
        models.Probabilistic(Tank(), persistence=True),
        *(FORCING | {"discharge": FLOW}, FLOW, sf.log_score, ONE),
    ),
    "EnsembleOfRuns": (models.EnsembleOfRuns(Tank(), 3), FORCING, FLOW, FAIR, ONE),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    # These two differ from Hymod only in their fluxes.
    [pytest.param(n, marks=[pytest.mark.exhaustive] * (n in ("Hmodel", "SacSma"))) for n in CASES],
)
def test_the_model_keeps_the_contract(name):
    model, x, y, score, options = CASES[name]
    made = sf.check_model(model, x, y, score, **options)
    wanted = {"fit", "refit", "fit_many", "cross_validate"}
    wanted |= {"advance"} if model.sequential else {"fit_local", "fit_rolling"}
    wanted |= (
        set()
        if name in ("Auto", "Adaptive") or "Regression" in name or is_sized_by_fit(model)
        else {"xarray.fit"}
    )
    assert set(made) == {"binding", *wanted, *(f"{each} in a holder" for each in wanted)}


def test_no_model_is_left_out():
    """The three that take long to compile have this check among their own tests."""
    found = [getattr(module, name) for module in (models, verification) for name in module.__all__]
    kinds = [each for each in found if isinstance(each, type) and issubclass(each, sf.Model)]
    assert {kind.__name__ for kind in kinds} == {
        *(name.split()[0] for name in CASES),
        "Assimilating",
        "Regional",
        "RiverNetwork",
    }


class Centred(sf.Model):
    """It claims that more rows change no forecast, which is false."""

    paddable = True
    slope: float = sf.parameter(default=1.0)

    def __call__(self, x):
        return sf.Normal(self.slope * (x - x.mean()), 1.0)


def test_a_model_that_breaks_the_contract_is_told_where():
    with pytest.raises(AssertionError, match=r"(?s)Centred fails fit:.*the loss of the saved"):
        sf.check_model(Centred(), np.arange(20.0), np.arange(20.0) - 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [models.NeuralRegression(hidden=2), models.Regression("~ a + b", ridge="auto")]
)
def test_a_solver_that_adds_to_the_model_fits_on_a_grid(model):
    table = TABLE[["a", "b"]].fillna(1.0)
    x = xr.Dataset({name: (("site", "case"), [table[name]] * 2) for name in table})
    y = xr.DataArray([Y, np.nan * Y], dims=("site", "case"))
    found = sf.xarray.fit(model, x, y, max_steps=40).predict(x).mean()
    alone = sf.fit_many(model, [table], [Y], max_steps=40)[0].predict(table)
    np.testing.assert_allclose(found, [alone.mean(), np.nan * Y], 1e-6)
