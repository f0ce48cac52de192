"""Sensitivity indices, against a closed form and against SALib driven by a plain loop."""

import sys

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from SALib.analyze import morris, sobol
from SALib.sample import morris as morris_design
from SALib.sample import sobol as sobol_design

import scorefit as sf
from scorefit.models import CemaNeige, sensitivity
from tests.models.watershed.test_glue import FORCING, MODEL, SEEN, Tank, Y, tank


class Ishigami(sf.Model):
    sequential = True
    angles: np.ndarray = sf.parameter(
        sf.domains.interval(-np.pi, np.pi), default_factory=lambda: np.zeros(3)
    )

    def __call__(self, x):
        a, b, c = self.angles
        return sf.Ensemble((jnp.sin(a) * (1 + 0.1 * c**4) + 7 * jnp.sin(b) ** 2 + x)[:, None])


def test_the_indices_of_ishigamis_function_are_the_exact_ones():
    table = sensitivity(Ishigami(), np.zeros(2), output=np.mean, samples=4096)
    alone = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
    joint = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    assert list(table.index) == ["angles[0]", "angles[1]", "angles[2]"]
    for name, part in {"first": alone, "total": alone + joint * np.array([1, 0, 1])}.items():
        exact = part / (alone.sum() + joint)
        assert_allclose(table[name], exact, atol=0.01)
        assert ((table[f"{name}_low"] < exact) & (exact < table[f"{name}_high"])).all()


def problem():
    return {"num_vars": 2, "names": ["share", "rate"], "bounds": [[0, 1], np.log([0.01, 2])]}


def test_sobol_is_salibs_on_a_plain_loop_and_leaves_the_global_generator_alone():
    design = sobol_design.sample(problem(), 64, calc_second_order=False, seed=0)
    errors = [np.sqrt(np.nanmean((tank(share, np.exp(k)) - Y) ** 2)) for share, k in design]
    expected = sobol.analyze(problem(), np.array(errors), calc_second_order=False, seed=1)
    table = sensitivity(MODEL, FORCING, Y, samples=64)
    assert_allclose(table[["first", "total"]].T, [expected["S1"], expected["ST"]], rtol=1e-8)
    assert_allclose(table.total_high - table.total, expected["ST_conf"], rtol=1e-8)
    assert table.equals(sensitivity(MODEL, FORCING, Y, samples=64))
    assert not table.equals(sensitivity(MODEL, FORCING, Y, samples=64, seed=1))


def test_morris_is_salibs_on_a_plain_loop():
    linear = problem() | {"bounds": [[0, 1], [0.01, 2]]}
    design = morris_design.sample(linear, 20, seed=3)
    values = [1 - np.nanmean((tank(*each) - Y) ** 2) / Y[SEEN].var() for each in design]
    expected = morris.analyze(linear, design, np.array(values), seed=4)
    table = sensitivity(
        MODEL, FORCING, Y, score=sf.nse, method="morris", samples=20, log=False, seed=3
    )
    for name in ("mu_star", "mu", "sigma"):
        assert_allclose(table[name], expected[name], rtol=1e-8)
    assert_allclose(table.mu_star - table.mu_star_low, expected["mu_star_conf"], rtol=1e-8)


def test_bounds_and_fixed_hold_behind_a_snow_routine_that_sees_no_frost():
    model = CemaNeige(Tank(), bounds={"share": (0.2, 0.7)}, fixed=["rate", "inertia"])
    warm = FORCING | {"temperature": np.full(len(Y), 15.0)}
    table = sensitivity(model, warm, output=np.sum, method="morris", samples=8)
    assert list(table.index) == ["share", "melt_rate"]
    assert_allclose(table.mu, [0.5 * tank(1.0, 0.3).sum(), 0], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": Tank()}, "runs have no finite discharge or rmse, such as that with share=1"),
        ({"model": Tank(), "y": None, "output": lambda flow: 1.0}, "no finite discharge"),
        ({"y": None, "output": lambda flow: 1.0}, "is 1 in every run"),
        ({"y": None, "output": np.sort}, "one number for a run"),
        ({"y": None}, "needs the observations y, or"),
        ({"output": np.max}, "either it, or y and score"),
        ({"y": Y * np.nan}, "all 60 are missing"),
        ({"method": "fast"}, "'sobol' or 'morris'"),
        ({"samples": 100}, "power of 2, such as 128"),
        ({"model": sf.models.EMOS()}, "sensitivity needs a runoff model"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sensitivity(**{"model": MODEL, "x": FORCING, "y": Y, "samples": 16} | changes)


def test_without_salib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "SALib.sample.sobol", None)
    with pytest.raises(ImportError, match=r"scorefit\[sensitivity\]"):
        sensitivity(MODEL, FORCING, Y)
