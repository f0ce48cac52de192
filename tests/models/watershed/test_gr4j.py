import json

import jax
import numpy as np
import pandas as pd
import pytest

import scorefit as sf
from scorefit.models.watershed.runoff.gr4j import GR4J


@pytest.fixture(scope="module")
def leaf(data_dir):
    return pd.read_csv(data_dir / "leaf_river_forcing.csv")


def test_the_reference_runs_are_reproduced(leaf, reference_dir):
    cases = json.loads((reference_dir / "watershed.json").read_text())
    cases = [case for case in cases if case["model"] == "GR4J"]
    assert len(cases) == 4
    for case in cases:
        run = GR4J(**case["params"]).simulate(leaf[:1096])
        np.testing.assert_allclose(run.discharge, case["discharge"], rtol=0, atol=1e-5)


def test_airgrs_parameters_give_its_rmse(leaf):
    run = GR4J(273.144, -0.77117, 60.3403, 3.51577)(leaf[:3365]).mean()
    rmse = np.sqrt(np.mean((np.asarray(run) - leaf.discharge[:3365])[365:] ** 2))
    assert rmse == pytest.approx(0.9383346, abs=5e-8)


@pytest.mark.exhaustive
def test_the_default_fit_matches_or_beats_airgr(leaf):
    y = leaf.discharge[:3365].where(np.arange(3365) >= 365)
    result = sf.fit(GR4J(), leaf[:3365], y, score=sf.squared_error)
    assert result.converged
    assert result.loss**0.5 <= 0.9383346


def test_the_unit_hydrographs_have_the_published_ordinates():
    # A minute production store passes on all the rain.
    state = GR4J(1e-9, 0, 90, 2).simulate({"precip": [1.0], "pet": [0.0]}).state
    np.testing.assert_allclose(state["uh1"][:2] / 0.9, [0.82322, 0], atol=5e-6)
    np.testing.assert_allclose(state["uh2"][:4] / 0.1, [0.41161, 0.41161, 0.08839, 0], atol=5e-6)


def test_hourly_rows_give_gr4h():
    # From hydrogr 1.2.2, with x2 = -0.5 mm/h and x4 = 9.6 h.
    rows = [0, 10, 30, 60, 119]
    expected = [0.30071843918, 0.45174974753, 0.13454991664, 0.65294876116, 0.48261382361]
    weather = {"precip": np.where(np.arange(120) % 50 < 6, 192.0, 0), "pet": np.full(120, 2.4)}
    run = GR4J(200, -12, 40, 0.4, timestep=1 / 24).simulate(weather)
    np.testing.assert_allclose(np.asarray(run.discharge)[rows] / 24, expected, rtol=1e-9)


def test_an_empty_routing_store_has_finite_derivatives():
    weather = {"precip": np.array([0.0, 0, 30, 0]), "pet": np.array([0.0, 3, 1, 3])}

    def flow(x):
        model = GR4J(*x[:4])
        state = model.initial_state() | {"production": x[4], "routing": x[5]}
        return model.simulate(weather, state).discharge.sum()

    gradient = jax.jit(jax.grad(flow))(np.array([300.0, -20, 5, 2, 0, 0]))
    assert np.isfinite(gradient).all()
    assert gradient[0] < 0


@pytest.mark.parametrize(
    ("options", "message"),
    [({"timestep": 0.25}, "must be 1 or 1/24"), ({"x4": 21}, r"x4 must be in \(0, 20\]")],
)
def test_what_gr4j_does_not_define_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        GR4J(**options)
