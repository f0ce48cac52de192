"""Skill in many basins, against the definitions worked out one basin at a time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import scorefit as sf
from scorefit import verification as vf


@pytest.fixture(scope="module")
def rows():
    """Simulated basins with shuffled rows, gaps and dry days."""
    rng = np.random.default_rng(0)
    basin = rng.choice(["007", "a", "b"], 300)
    signal = rng.gamma(2, 1, 300) * np.where(basin == "a", 5, 1)
    y = np.maximum(signal + rng.normal(size=300) * np.where(basin == "b", 2, 0.5), 0)
    y[rng.random(300) < 0.1] = np.nan
    date = pd.Timestamp("2001-01-01") + pd.to_timedelta(rng.permutation(300), "D")
    return pd.DataFrame({"basin": basin, "date": date, "signal": signal, "y": y})


def test_each_figure_follows_its_definition(rows):
    found = vf.basin_skill(sf.Normal(rows.signal, 0.8), rows.y, rows.basin.astype("category"))
    assert found.index.tolist() == ["007", "a", "b"]
    for name, part in rows.dropna().groupby("basin"):
        mean, y = part.signal.to_numpy(), part.y.to_numpy()
        z = (y - mean) / 0.8
        crps = 0.8 * np.mean(z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
        terms = [np.corrcoef(mean, y)[0, 1], mean.std() / y.std(), mean.mean() / y.mean()]
        expected = {
            "days": len(y),
            "nse": 1 - np.mean((mean - y) ** 2) / y.var(),
            "kge": 1 - np.linalg.norm(np.subtract(terms, 1)),
            "crps": crps,
            "crps_skill": 1 - crps / (np.abs(y - y[:, None]).mean() / 2),
            "coverage": np.mean(np.abs(z) <= stats.norm.ppf(0.95)),
        }
        assert found.loc[name].to_dict() == pytest.approx(expected, rel=1e-10)


def test_a_dry_day_is_covered_if_the_interval_reaches_zero():
    forecast = sf.Censored(sf.Normal(np.array([-3.0, 1.0, 3.0]), 1.0), lower=0)
    assert vf.basin_skill(forecast, np.zeros(3), [1, 2, 3]).coverage.tolist() == [1, 1, 0]


def test_an_ensemble_covers_what_lies_between_its_quantiles():
    forecast = sf.Ensemble(np.tile(np.arange(1.0, 31), (4, 1)))
    found = vf.basin_skill(forecast, [1.5, 2, 29, 29.5], list("abcd"))
    assert found.coverage.tolist() == [0, 1, 1, 0]


def test_what_is_not_defined_is_nan():
    basin = ["steady"] * 3 + ["ungauged", "flat", "flat", "flat"]
    found = vf.basin_skill([1, 2, 3, 1, 2, 2, np.nan], [0.1, 0.1, 0.1, np.nan, 1, 3, 9], basin)
    assert found.days.to_dict() == {"flat": 2, "steady": 3, "ungauged": 0}
    assert found.loc["flat", "kge"] == pytest.approx(1 - 2**0.5)
    assert found.loc["steady"].dropna().index.tolist() == ["days", "crps"]
    assert found.loc["ungauged"].dropna().index.tolist() == ["days"]


@pytest.mark.parametrize(
    ("basin", "message"), [(["a"], "basin has shape"), (["a", None], "basin is missing at row 1")]
)
def test_every_row_needs_a_basin(basin, message):
    with pytest.raises(ValueError, match=message):
        vf.basin_skill([1.0, 2.0], [1.0, 2.0], basin)


def test_a_labelled_row_without_a_basin_is_not_given_to_another():
    y = xr.DataArray([1.0, 2.0, 3.0], {"gauge": ("case", [7.0, np.nan, 8.0])}, "case")
    with pytest.raises(ValueError, match="basin is missing at row 1"):
        vf.basin_skill(y + 1, y, "gauge")


def test_a_labelled_row_without_a_date_is_not_given_the_last():
    days = np.array(["2020-01-02", "NaT", "2020-01-01"], "M8[ns]")
    y = xr.DataArray([1.0, 2.0, 3.0], {"day": ("case", days)}, "case")
    np.testing.assert_array_equal(vf.fan(y, y, time="day").time, np.sort(days))
