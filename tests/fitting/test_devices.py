"""Fits on several devices, and as an accelerator would run them. The data are simulated.

JAX fixes its devices when it starts, so one test runs this file as a script.
"""

import importlib
import json
import os
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import scorefit as sf
from experiments.accelerator import counting_launches
from scorefit.fitting.problem import programs
from scorefit.fitting.solvers import BFGS, Newton, gradient
from scorefit.models import GR4J
from scorefit.runtime import devices
from tests.xla_flags import quick_flags

GLUE = importlib.import_module("scorefit.models.watershed.uncertainty.glue")


class Wave(sf.Model):
    """Its loss has many minima, of which the default start does not find the least."""

    pace: float = sf.parameter(sf.domains.interval(0.1, 4.0), default=0.2)
    height: float = sf.parameter(sf.domains.real, default=1.0)
    plan: Newton = eqx.field(default=Newton(), static=True)

    def __call__(self, x):
        return sf.Ensemble(self.height * jnp.sin(self.pace * x)[:, None])

    def __solver__(self, score):
        return self.plan


class SortedWave(Wave):
    def __call__(self, x):
        return sf.Ensemble(jnp.sort(super().__call__(x).members, axis=0))


def waves(count, pace=0.3):
    rng = np.random.default_rng(0)
    x = np.tile(np.linspace(0, 5, 40), (count, 1))
    return x, rng.uniform(1, 2, (count, 1)) * np.sin(pace * x) + rng.normal(0, 0.01, x.shape)


def fitted(fit, plan, x, y):
    result = fit(Wave(plan=plan), x, y, sf.squared_error)
    assert np.all(result.converged)
    return np.ravel([result.loss, *result.params.values()])


def by_glue():
    rain = np.random.default_rng(0).gamma(0.5, 10, 60)
    forcing = {"precip": rain, "pet": np.full(60, 2.0)}
    return GLUE.glue(
        GR4J(), forcing, rain / 4, runs=301, score=sf.squared_error, sizes=[3]
    ).log_likelihood


ONE = [part[0] for part in waves(1, pace=2.5)]
JOBS = {
    "problems": lambda: fitted(sf.fit_many, Newton(), *waves(11)),
    "starts": lambda: fitted(sf.fit, Newton(starts=7), *ONE),
    "race": lambda: fitted(sf.fit, Newton(starts=7, race=True), *ONE),
    "both": lambda: fitted(sf.fit_many, Newton(starts=7), *waves(2, pace=2.5)),
    "secant": lambda: fitted(sf.fit, BFGS(starts=7), *ONE),
    "glue": by_glue,
}


def report():
    """Print each job's answer, and the devices that worked out a part of it alone."""
    busy = set()

    def watch(module, name):
        function = getattr(module, name)

        def watched(*args):
            result = function(*args)
            for shard in jax.tree.leaves(result)[0].addressable_shards:
                if shard.replica_id == 0 and np.any(shard.data):
                    busy.add(shard.device.id)
            return result

        setattr(module, name, watched)

    watch(programs, "expand")
    watch(gradient, "value_and_gradient")
    watch(GLUE, "discharge")
    found = {}
    for name, job in JOBS.items():
        busy.clear()
        found[name] = job().tolist(), sorted(busy)
    print(json.dumps(found))


@pytest.mark.slow
def test_four_devices_share_the_work_and_agree_with_one():
    settings = {
        "JAX_PLATFORMS": "cpu",
        "JAX_ENABLE_X64": "1",
        "XLA_FLAGS": f"--xla_force_host_platform_device_count=4 {quick_flags()}",
    }
    command = [sys.executable, "-m", "tests.fitting.test_devices"]
    with subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.PIPE) as process:
        expected = {name: job() for name, job in JOBS.items()}
        found = json.loads(process.communicate()[0])
    for name, (answer, busy) in found.items():
        assert busy == [0, 1, 2, 3], name
        np.testing.assert_allclose(answer, expected[name], rtol=1e-9, err_msg=name)
    assert found["starts"][0][1] == pytest.approx(2.5, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "searches"), [("problems", 2), ("race", 2)])
def test_an_accelerator_runs_each_search_as_one_program(name, searches, monkeypatch):
    with counting_launches() as on_a_cpu:
        expected = JOBS[name]()
    monkeypatch.setattr(devices, "side_by_side", lambda: True)
    with counting_launches() as launches:
        np.testing.assert_allclose(JOBS[name](), expected, rtol=1e-9)
    assert launches.count("search") == searches
    assert set(launches) == {"_prepare", "search", "_finish"}
    assert len(launches) <= 5 < on_a_cpu.count("_expand")


@pytest.mark.parametrize("model", [Wave(), SortedWave()], ids=["plain", "sorting"])
def test_a_large_block_finds_the_least_squares_of_each_problem(model):
    from scipy.optimize import curve_fit

    x, y = waves(33)
    result = sf.fit_many(model, x, y, sf.squared_error)
    expected = [curve_fit(lambda x, a, b: b * np.sin(a * x), x[0], row, [0.3, 1])[0] for row in y]
    assert result.converged.all()
    np.testing.assert_allclose(np.transpose(list(result.params.values())), expected, rtol=1e-5)


if __name__ == "__main__":
    report()
