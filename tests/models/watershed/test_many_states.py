"""GLUE results and posteriors that go on from a state, against their plain predictions."""

import itertools
import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import scorefit as sf
from scorefit.fitting.online.entries import Entries
from scorefit.fitting.posterior.result import PosteriorResult
from scorefit.fitting.posterior.row_keys import sample_from_row
from scorefit.fitting.posterior.run_states import as_one_state, by_run
from scorefit.fitting.problem.coordinates import free_parameters
from scorefit.fitting.saving.codec import decode, encode
from scorefit.models import GR4J, CemaNeige, Probabilistic, glue
from tests.models.watershed.test_glue import FORCING, MODEL, Y

WEATHER = FORCING | {"temperature": np.linspace(-8, 12, len(Y)), "discharge": Y}


def check_a_split_record(result):
    members, state = [], None
    for start, stop in itertools.pairwise([0, 57, 58, 59, 60]):
        forecast, state = result._advanced({k: v[start:stop] for k, v in WEATHER.items()}, state)
        members.append(forecast.members)
        state = decode(json.loads(json.dumps(encode(state))))
    whole = result.predict(WEATHER)
    assert_allclose(np.concatenate(members), whole.members, rtol=1e-9, atol=1e-12)
    assert_allclose(forecast.mean(), whole.mean()[-1:], rtol=1e-9)
    return state


@pytest.mark.parametrize(
    "model", [MODEL, pytest.param(CemaNeige(GR4J()), marks=pytest.mark.exhaustive)]
)
def test_each_behavioural_run_goes_on_from_its_own_state(model):
    result = glue(model, WEATHER, Y, runs=128, sizes=[70])
    state = check_a_split_record(result)
    with pytest.raises(ValueError, match="not that of this result's 70 runs"):
        result._advanced(WEATHER, jax.tree.map(lambda level: level[:5], state))


@pytest.mark.parametrize(
    "family", [sf.LogNormal, pytest.param(sf.StudentT, marks=pytest.mark.exhaustive)]
)
def test_each_draw_goes_on_from_its_own_state_with_the_noise_of_one_run(family):
    model, rng = Probabilistic(MODEL, family, persistence=True), np.random.default_rng(0)
    draws = {k: v * rng.uniform(0.8, 1, (2, 9)) for k, (v, _) in free_parameters(model).items()}
    check_a_split_record(PosteriorResult(model, {}, {}, {}, {}, np.zeros((2, 9), bool), 56, draws))


@pytest.mark.parametrize("double", [False, True])
def test_later_rows_are_sampled_as_in_the_whole_record(double):
    def whole_and_end(key):
        forecast = sf.StudentT(4.0, np.arange(6.0), 2.0)
        return forecast.sample(key), sample_from_row(forecast[4:], key, np.int32(4))

    with jax.enable_x64(double):
        whole, end = jax.jit(whole_and_end)(jax.random.key(5))
    assert_allclose(end, whole[4:], rtol=1e-6)


def test_entries_that_no_run_needs_are_dropped():
    live = np.zeros((2, 9), bool)
    live[0, 3] = live[1, [3, 7]] = True
    values = np.arange(18.0).reshape(2, 9)
    found = by_run(as_one_state({"seen": Entries(live, values)}), 2)["seen"]
    assert found.live.shape == (2, 2) and found.live.sum(1).tolist() == [1, 2]
    assert_allclose(found.values[found.live], values[live])
