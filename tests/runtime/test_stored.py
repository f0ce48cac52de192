"""Programs that are found on disk with no tracing. The data are simulated."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import scorefit as sf
from scorefit.runtime import stored
from scorefit.runtime.cache import caching, configured
from scorefit.runtime.jit import _CACHES

JOB = """
import json, jax, numpy as np, scorefit as sf
from scorefit.models import EMOS
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, _, **k: events.append(name))
folder = sf.enable_cache()
assert sf.enable_cache() == folder
x = np.random.default_rng(0).normal(size=(200, 4))
result = sf.fit(EMOS(), x[:, 1:], x[:, 0])
scores = sf.crps(result.predict(x[:, 1:]), x[:, 0])
compiling = [name for name in events if "/compile/" in name]
print(json.dumps([result.params, np.asarray(scores).tolist(), str(folder), len(compiling)]))
"""


@pytest.mark.slow
def test_a_second_process_neither_traces_nor_compiles_and_gives_the_same(tmp_path):
    env = os.environ | {"SCOREFIT_CACHE": str(tmp_path)}
    first, second = (
        json.loads(subprocess.check_output([sys.executable, "-c", JOB], env=env)) for _ in range(2)
    )
    assert first[:3] == second[:3] and first[2] == str(tmp_path / "compiled")
    assert first[3] > 0 == second[3]


@pytest.fixture
def anew(tmp_path, monkeypatch):
    """Calls a function as a new process would, and gives its value and the programs on disk."""
    monkeypatch.setenv("SCOREFIT_CACHE", str(tmp_path))
    monkeypatch.setitem(_CACHES, True, _CACHES[True].__wrapped__)

    def call(function):
        with configured(jax_enable_compilation_cache=True), caching():
            return np.asarray(function()), set(tmp_path.glob("compiled/*.program"))

    return call


def test_whatever_changes_a_program_changes_its_file(anew, monkeypatch):
    members, y = np.array([0.0, 1.0, 5.0]), np.array(2.0)
    forecast, single = sf.Ensemble(members), sf.Ensemble(members.astype(np.float32))
    calls = [
        (lambda: sf.crps(forecast, y), 8 / 9),
        (lambda: sf.crps(forecast, y, estimator="fair"), 1 / 3),
        (lambda: sf.squared_error(forecast, y + 1), 1),
        (lambda: sf.crps(single, y.astype(np.float32)), 8 / 9),
        (lambda: sf.crps(sf.Ensemble(members[:2]), y), 5 / 4),
    ]
    for count, (function, expected) in enumerate(calls, 1):
        for _ in range(2):
            value, files = anew(function)
            assert (value, len(files)) == (pytest.approx(expected), count)
    monkeypatch.setattr(stored, "installation", lambda: b"another version")
    assert len(anew(calls[0][0])[1]) == len(calls) + 1
    with jax.enable_x64(False):
        assert anew(calls[0][0])[0].dtype == np.float32


def test_a_users_code_is_always_traced(anew):
    for shift in (1.0, 3.0):

        def score(shift=shift):
            return sf.threshold_weighted_crps(sf.Ensemble([1.0]), 0.0, chain=lambda x: shift * x)

        assert anew(score) == (shift, set())


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b[:98:-1]])
def test_a_damaged_program_is_replaced(damage, anew, compilations):
    def score():
        return sf.squared_error(3.0, 1.0)

    (path,) = anew(score)[1]
    path.write_bytes(damage(path.read_bytes()))
    assert anew(score) == (4, {path})
    compilations.clear()
    assert anew(score)[0] == 4 and compilations == []
