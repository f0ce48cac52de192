import jax
import numpy as np
import pandas as pd
import pytest

from scorefit.models.watershed import Hymod

WEATHER = {"precip": np.array([30.0, 0.0, 5.0]), "pet": np.array([1.0, 4.0, 2.0])}
EMPTY = dict.fromkeys(Hymod.stores, 0.0)
DATED = pd.DataFrame({"precip": [1, None], "pet": [1, 1]}, index=["2001-05-01", "2001-05-02"])


@pytest.mark.parametrize(
    ("forcing", "message"),
    [
        ({"precip": [1.0]}, "no column 'pet'; its columns are: precip"),
        ({**WEATHER, "pet": [1.0]}, "precip has 3 rows, pet has 1 rows"),
        ({**WEATHER, "precip": [0, -999, -1]}, "got -999 at row 1, the first of 2"),
        ({**WEATHER, "pet": [0, 0, np.inf]}, "pet must be .* got inf at row 2"),
        ({**WEATHER, "pet": np.ones((3, 2))}, r"pet must have one value a time step"),
        ({"precip": [], "pet": []}, "no rows"),
        (DATED, r"precip is missing at row 1 \(labelled 2001-05-02\)"),
    ],
)
def test_bad_forcing_is_named(forcing, message):
    with pytest.raises(ValueError, match=message):
        Hymod().simulate(forcing)


def test_an_array_is_not_a_forcing():
    with pytest.raises(TypeError, match="DataFrame or a mapping with precip and pet"):
        Hymod().simulate(np.ones((3, 2)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"su_max": -1}, "su_max must be positive"),
        ({"a": 1.5}, r"a must be in \[0, 1\]"),
        ({"b": np.nan}, "b must be .* got nan"),
        ({"timestep": 0}, "timestep must be positive"),
        ({"refine": 0}, "refine must be positive"),
        ({"fixed": "k"}, "no parameter 'k'; it has su_max, b, a, ks, kf"),
        ({"bounds": {"b": (2, 1)}}, "lower < upper"),
        ({"bounds": {"a": (0, 2)}}, "a bound of a must be"),
        ({"b": [1, 2]}, "use jax.vmap"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Hymod(**options).simulate(WEATHER)


@pytest.mark.parametrize(
    ("state", "message"),
    [({"soil": 1.0}, "must map each of soil, slow"), ({**EMPTY, "slow": -1}, "state's slow must")],
)
def test_a_bad_state_is_named(state, message):
    with pytest.raises(ValueError, match=message):
        Hymod().simulate(WEATHER, state)


def test_vmap_runs_several_basins_and_bad_traced_values_give_nan():
    precip = np.array([[30.0, 0, 5], [0, 90, 0], [30, -1, 5], [30, 0, 5]])
    shares = np.array([0.7, 0.2, 0.7, 1.5])

    def run(a, precip):
        return Hymod(a=a).simulate({**WEATHER, "precip": precip})

    runs = jax.vmap(run)(shares, precip)
    for basin in (0, 1):
        alone = run(shares[basin], precip[basin])
        np.testing.assert_allclose(runs.discharge[basin], alone.discharge, rtol=1e-10)
    for series in (runs.discharge, runs.evaporation):
        np.testing.assert_array_equal(np.isnan(series[2:]), [[False, True, True], [True] * 3])


def test_the_forecast_is_the_simulated_discharge():
    np.testing.assert_allclose(Hymod()(WEATHER).mean(), Hymod().simulate(WEATHER).discharge)


def test_fixed_parameters_and_own_bounds_set_the_search():
    model = Hymod(fixed=["a", "kf"], bounds={"su_max": (10, 40), "ks": (0, 0.5)})
    domains = model.domains()
    assert list(domains) == ["su_max", "b", "ks"]
    assert (domains["su_max"].upper, domains["su_max"].log, domains["ks"].log) == (40, True, False)
    assert model.start(WEATHER, None, None).su_max == 40
