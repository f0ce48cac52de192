"""Whatever callable a user passes acts as it is now, and few programs are kept."""

import concurrent.futures
import dataclasses
import functools
import gc
import itertools
import os
import threading
import types
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scorefit as sf
from scorefit.models import EMOS, GR4J
from scorefit.runtime import jit, xla_hints
from scorefit.runtime.compiled import compiled

ENSEMBLE = sf.Ensemble(np.arange(-1.0, 4))
LEVEL, ARRAY, TABLE = 0.0, np.zeros(2), {"deep": [0.0]}
SETTINGS = types.ModuleType("a_users_settings")


@dataclasses.dataclass
class Floor:
    level: float = 0.0
    shared = 0.0

    def __call__(self, x):
        return jnp.maximum(x, self.level)

    def of_class(self, x):
        return jnp.maximum(x, self.through)

    @property
    def through(self):
        return type(self).shared


class Unpicklable:
    def __init__(self):
        self.level = 0.0

    def __reduce_ex__(self, _):
        raise TypeError

    def __call__(self, x):
        return jnp.maximum(x, self.level)


FLOOR, OPAQUE = Floor(), Unpicklable()


def from_global(x):
    return jnp.maximum(x, LEVEL)


def from_default(x, level=0.0):
    return jnp.maximum(x, level)


def closed_over(level=0.0):
    return lambda x: jnp.maximum(x, level)


CLOSURE = closed_over()
CHAINS = {
    "global": from_global,
    "helper": lambda x: from_global(x),
    "closure": CLOSURE,
    "default": from_default,
    "array": lambda x: jnp.maximum(x[..., None], ARRAY).mean(-1),
    "partial": functools.partial(jnp.maximum, ARRAY[:1].reshape(())),
    "container": lambda x: jnp.maximum(x, TABLE["deep"][0]),
    "module": lambda x: jnp.maximum(x, SETTINGS.level),
    "environment": lambda x: jnp.maximum(x, float(os.environ["A_LEVEL"])),
    "object": FLOOR,
    "method": FLOOR.of_class,
    "wrapped": jnp.vectorize(from_global),
    "unpicklable": OPAQUE,
}


def set_level(patch, level):
    patch.setitem(globals(), "LEVEL", level)
    patch.setenv("A_LEVEL", repr(level))
    ARRAY[:] = TABLE["deep"][0] = SETTINGS.level = FLOOR.level = Floor.shared = OPAQUE.level = level
    CLOSURE.__closure__[0].cell_contents, from_default.__defaults__ = level, (level,)


@pytest.mark.parametrize("name", CHAINS)
def test_a_chain_reads_its_values_as_they_are_now(name, monkeypatch):
    for level, expected in ((0.0, 0.86), (1.0, 0.70), (2.0, 0.34), (0.0, 0.86)):
        set_level(monkeypatch, level)
        found = sf.threshold_weighted_crps(ENSEMBLE, 2.5, chain=CHAINS[name])
        assert found == pytest.approx(expected)


@given(st.lists(st.sampled_from([-1.0, 0.5, 2.0]), min_size=2, max_size=5))
def test_no_history_of_calls_changes_a_result(levels):
    for level in levels:
        FLOOR.level = level
        found = sf.threshold_weighted_crps(ENSEMBLE, 2.5, chain=FLOOR)
        assert found == pytest.approx(sf.threshold_weighted_crps(ENSEMBLE, 2.5, lower=level))


def test_an_unchanged_function_is_not_compiled_again(compilations):
    lock, calls = threading.Lock(), []

    def chain(x):
        with lock:
            return jnp.maximum(x, ARRAY[0] + len(calls))

    for _ in range(3):
        sf.threshold_weighted_crps(ENSEMBLE, 2.5, chain=chain)
    assert len(compilations) == 1


class Shifted(sf.Model):
    loc: float = sf.parameter(sf.domains.real, default=0.0)

    def __call__(self, x):
        return sf.Normal(self.loc + LEVEL + 0 * x, 1.0)


@pytest.mark.slow
def test_a_fit_and_a_forecast_use_the_score_and_the_model_as_they_are_now(monkeypatch):
    x, y, traces = np.zeros(4), np.arange(4.0), []

    def score(forecast, y):
        traces.append(1)
        return sf.log_score(forecast, y + TABLE["deep"][0])

    fits = []
    for level, shift in ((0.0, 0.0), (1.0, 0.0), (1.0, 5.0)):
        set_level(monkeypatch, level)
        TABLE["deep"][0] = shift
        fits.append(sf.fit(Shifted(), x, y, score))
        assert fits[-1].params["loc"] == pytest.approx(1.5 + shift - level)
        assert fits[0].predict(x).loc[0] == pytest.approx(1.5 + level)
    assert len(traces) <= 6
    with pytest.warns(UserWarning, match="has changed since the fit"):
        assert "loc" in fits[0].standard_errors


def test_arrays_serve_in_float32_under_a_users_jit_and_in_float64_after_it():
    model, rng = GR4J(), np.random.default_rng(0)
    forcing = {"precip": rng.random(50), "pet": rng.random(50)}
    state = {name: np.array(level) for name, level in model.initial_state().items()}
    chain = CHAINS["array"]
    with jax.enable_x64(False):
        traced = jax.jit(lambda x, s: model.simulate(x, s).discharge)(forcing, state)
        np.testing.assert_allclose(model.simulate(forcing, state).discharge, traced, rtol=1e-4)
        score = functools.partial(sf.threshold_weighted_crps, ENSEMBLE, chain=chain)
        assert score(2.5) == pytest.approx(jax.jit(score)(2.5))


@pytest.mark.slow
def test_old_programs_are_let_go(monkeypatch):
    small = {top: functools.lru_cache(4)(jit._entry) for top in (True, False)}
    monkeypatch.setattr(jit, "_CACHES", small)
    call, functions = compiled(lambda function, x: function(x)), []
    for step in range(10):
        function = functools.partial(lambda x, step: x + step, step=step)
        assert call(function, 1.0) == 1 + step
        functions.append(weakref.ref(function))
    del function
    gc.collect()
    assert [function() is not None for function in functions] == [False] * 8 + [True] * 2


def test_jax_is_told_to_forget_its_traces_now_and_then(monkeypatch):
    cleared = []
    monkeypatch.setattr(jit, "_program_count", itertools.count(jit.FORGET_AFTER - 2))
    monkeypatch.setattr(jax, "clear_caches", lambda: cleared.append(True))
    call = compiled(lambda x: x + 1)
    for length in range(1, 6):
        call(np.ones(length))
    assert cleared == [True]


def test_products_keep_all_their_digits_on_any_device():
    x = np.random.default_rng(0).normal(101325, 500, (40, 3))
    model = sf.fit(EMOS(groups=[0, 0, 1]), x, x[:, 0] + x[::-1, 1] / 100).model
    text = jax.jit(lambda x: model(x).loc).lower(x).as_text()
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)


def test_an_option_that_xla_has_dropped_costs_no_other(monkeypatch):
    known = xla_hints.accepted()
    assert len(known) >= 3
    monkeypatch.setattr(xla_hints, "_QUICK", {"xla_no_such_option": True, **known})
    assert xla_hints.accepted.__wrapped__() == known


def test_threads_that_start_together_share_one_program(compilations):
    @compiled
    def shared_by_threads(x):
        return x + 1

    barrier = threading.Barrier(8)

    def call(_):
        barrier.wait()
        return float(shared_by_threads(1.0))

    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        assert list(pool.map(call, range(8))) == [2.0] * 8
    assert compilations.count("jit(shared_by_threads)") == 1
