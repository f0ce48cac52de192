import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import scorefit as sf
from scorefit.models import BMA


def test_leaf_river_reaches_the_best_known_likelihood(leaf_river):
    x, y = leaf_river
    result = sf.fit(BMA(), x, y, score=sf.log_score)
    corrected = np.transpose([np.polyval(np.polyfit(member, y, 1), member) for member in x.T])
    density = stats.norm.pdf(y[:, None], corrected, result.params["sd"]) @ result.params["weights"]
    assert result.converged and np.log(density).sum() > -2416.015
    assert_allclose(result.loss, -np.log(density).mean())


def test_leaf_river_reaches_the_best_known_crps(leaf_river):
    result = sf.fit(BMA(), *leaf_river)
    assert result.converged
    assert_allclose(result.loss, 0.2345977, atol=1e-7)


def test_a_missing_member_passes_its_weight_to_the_others(leaf_river):
    x, y = leaf_river
    result = sf.fit(BMA(), x, y, score=sf.log_score)
    kept = result.params["weights"] * (np.arange(8) < 7)
    assert_allclose(result.predict([[*x[0, :7], np.nan]]).weights[0], kept / kept.sum())
    with pytest.raises(ValueError, match="fitted to 8 members, but x has 3"):
        result.predict(x[:, :3])
