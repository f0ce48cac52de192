import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import scorefit as sf
from scorefit.models import ensemble_copula_coupling, schaake_shuffle

LOC = np.arange(6.0).reshape(2, 3)
MARGINS = sf.Normal(LOC, 2.0)


@settings(derandomize=True, deadline=None)
@given(arrays(float, (2, 3, 5), elements=st.sampled_from([0, 0, 1, 2, 3.5, np.nan])))
def test_scenarios_have_the_margins_and_keep_every_known_order(raw):
    found = np.asarray(ensemble_copula_coupling(MARGINS, raw).members).swapaxes(1, 2)
    for case in range(2):
        kept = ~np.isnan(raw[case]).all(0) | np.isnan(raw[case]).all()
        assert np.isnan(found[case][:, ~kept]).all()
        levels = np.arange(1, kept.sum() + 1) / (kept.sum() + 1)
        expected = stats.norm(LOC[case][:, None], 2).ppf(levels)
        np.testing.assert_allclose(np.sort(found[case][:, kept]), expected, atol=1e-12)
    below = raw[..., None] < raw[..., None, :]
    assert (found[..., None] < found[..., None, :])[below].all()


@pytest.mark.parametrize("first", [0.0, np.nan])
def test_ties_and_gaps_get_any_rank_with_equal_chance(first):
    raw = np.tile([first, 0, 0, 0], (2000, 1))
    raw[0] = 0
    margins = sf.Uniform(np.zeros(2000), 5.0)
    one, same, other = (ensemble_copula_coupling(margins, raw, seed=s).members for s in (1, 1, 2))
    assert (one == same).all()
    assert (one != other).any()
    assert stats.chisquare(np.bincount(one[0].round().astype(int))[1:]).pvalue > 0.01


def test_the_shuffle_follows_whole_past_dates():
    past = np.random.default_rng(0).normal(size=(40, 1)) * [1, 2, -1]
    past[:30, 1] = np.nan
    found = np.asarray(schaake_shuffle(MARGINS, past, members=5).members)
    ranks = stats.rankdata(found, axis=1)
    assert found.shape == (2, 5, 3)
    assert (ranks[..., 0] == ranks[..., 1]).all()
    assert (ranks[..., 0] == 6 - ranks[..., 2]).all()
    assert (ranks[0] != ranks[1]).any()


def test_shapes_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match="axis of members"):
        ensemble_copula_coupling(MARGINS, np.zeros((2, 5, 3)))
    with pytest.raises(TypeError, match="ensemble must be an array"):  # Its axes are the reverse.
        ensemble_copula_coupling(MARGINS, sf.MultivariateEnsemble(np.zeros((2, 3, 3))))
    with pytest.raises(ValueError, match=r"\(date, variable\)"):
        schaake_shuffle(MARGINS, np.zeros((3, 5)))
    with pytest.raises(ValueError, match="from 1 to 4"):
        schaake_shuffle(MARGINS, np.zeros((4, 3)), members=5)
