"""Fits of a small regional model to simulated basins."""

import dataclasses
import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import scorefit as sf
from scorefit.fitting import progress
from scorefit.models import GR4J
from scorefit.models.watershed.regional import trainer
from scorefit.models.watershed.regional.weighting import fair_weights
from scorefit.verification import basin_skill
from tests.models.watershed.regional.basins import (
    ATTRIBUTES,
    FLOW,
    HIDDEN,
    IDS,
    MODEL,
    PLAN,
    RATE,
    ROWS,
    SHARE,
    UNGAUGED,
    X,
    attributes,
    fitted,
)
from tests.xla_flags import quick_flags

BRIEF = dataclasses.replace(PLAN, steps=10)


@pytest.mark.slow
def test_it_finds_the_parameters_of_each_gauged_basin():
    result = sf.fit(MODEL, X, FLOW, optimizer=dataclasses.replace(PLAN, validation=0))
    found = result.model.parameters().groupby("basin").mean().drop(UNGAUGED)
    assert_allclose(found["share"], np.delete(SHARE, [5, 10]), rtol=0.05)
    assert_allclose(np.log(found["rate"] / np.delete(RATE, [5, 10])), 0, atol=0.15)


@pytest.mark.slow
def test_it_forecasts_the_flow_even_of_ungauged_basins():
    result, forecast = fitted(), fitted().predict(X)
    assert result.cases == np.isfinite(FLOW).sum()
    assert result.loss == pytest.approx(np.nanmean(sf.crps(forecast, FLOW)))
    nse = basin_skill(forecast, ROWS.true, ROWS.basin).nse
    assert nse.drop(UNGAUGED).min() > 0.97 and nse[UNGAUGED].min() > 0.7
    assert 0.85 < basin_skill(forecast, FLOW, ROWS.basin).coverage.mean() < 0.96
    relative = np.asarray(forecast.variance() ** 0.5 / forecast.mean())
    assert np.median(relative[HIDDEN]) > np.median(relative[~HIDDEN])


def test_the_order_of_the_rows_changes_nothing():
    order = np.random.default_rng(1).permutation(len(ROWS))
    x = {"forcing": ROWS.iloc[order], "attributes": ATTRIBUTES[::-1]}
    shuffled = sf.fit(MODEL, x, FLOW[order], optimizer=BRIEF).predict(x).mean()
    assert_allclose(
        shuffled, sf.fit(MODEL, X, FLOW, optimizer=BRIEF).predict(X).mean()[order], 1e-5
    )


def test_a_basin_without_flow_does_not_widen_the_range_that_counts_as_trained():
    x = attributes(paved=ATTRIBUTES.paved.where(ATTRIBUTES.basin != "010", 5))
    result = sf.fit(MODEL, x, FLOW, optimizer=BRIEF)
    with pytest.warns(sf.FitWarning, match="010 has paved 5, against 0 to 1"):
        result.predict(x)


def test_a_basins_climate_stays_what_it_was_in_the_fit():
    late = ROWS.groupby("basin").cumcount().to_numpy() >= 370
    changed = X | {"forcing": ROWS.assign(precip=ROWS.precip * np.where(late, 9, 1))}
    assert_array_equal(*(fitted().predict(x).mean()[~late] for x in (X, changed)))


@pytest.mark.slow
def test_a_basin_is_taken_out_and_fine_tuned(tmp_path):
    own = (ROWS.basin == "005").to_numpy()
    weather, before = ROWS.loc[own, ["precip", "pet"]], fitted()["005"]
    assert_allclose(before.predict(weather).mean(), fitted().predict(X).mean()[own], rtol=1e-9)
    before.save(tmp_path / "basin.json")
    after = sf.load(tmp_path / "basin.json", like=MODEL).refit(
        weather, 0.6 * ROWS.seen[own], optimizer=PLAN
    )
    assert after.params["share"] == pytest.approx(0.6 * SHARE[5], rel=0.05)
    assert_array_equal(after.model.weights[0]["first"], before.model.weights[0]["first"])
    with pytest.raises(ValueError, match="model of basin 005, but the rows have basins 000"):
        after.predict(ROWS)
    with pytest.raises(KeyError, match="no basin '5'"):
        fitted()[5]


@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_result(tmp_path):
    plan, seen = dataclasses.replace(PLAN, checkpoint=tmp_path / "run.npz"), []

    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with progress.reporting(interrupt), pytest.raises(KeyboardInterrupt):
        sf.fit(MODEL, X, FLOW, optimizer=plan)
    with progress.reporting(lambda done, total: seen.append(done)):
        resumed = sf.fit(MODEL, X, FLOW, optimizer=plan)
    assert min(filter(None, seen)) == 400 < seen[-1]
    jax.tree.map(assert_array_equal, resumed.model.weights, fitted().model.weights)
    for other in ({"y": FLOW * 1.1}, {"y": FLOW, "seed": 1}, {"y": FLOW, "max_steps": 5}):
        with pytest.raises(ValueError, match="other data or settings"):
            sf.fit(MODEL, X, **other, optimizer=plan)
    plan.checkpoint.write_text("notes")
    with pytest.raises(ValueError, match="is no checkpoint"):
        sf.fit(MODEL, X, FLOW, optimizer=plan)
    assert plan.checkpoint.read_text() == "notes"


def test_training_stops_once_the_held_out_rows_no_longer_gain():
    noise = np.where(np.isnan(FLOW), np.nan, np.random.default_rng(0).lognormal(size=len(FLOW)))
    result = sf.fit(MODEL, X, noise, optimizer=PLAN, validation=0.2, patience=2, max_steps=1000)
    assert result.status == "stopped early" and result.steps < 1000


def test_the_spread_is_set_on_held_out_days_and_basins_however_little_it_was_trained():
    still = dataclasses.replace(BRIEF, validation=0.4)
    forecast = sf.fit(MODEL, X, FLOW, optimizer=still).predict(X)
    untouched = sf.fit(MODEL, X, FLOW, optimizer=dataclasses.replace(still, validation=0)).predict(
        X
    )
    covered = [
        basin_skill(each, FLOW, ROWS.basin).coverage.mean() for each in (forecast, untouched)
    ]
    assert abs(covered[0] - 0.9) < 0.04 < abs(covered[1] - 0.9)


def test_cross_validation_by_basin_never_sees_a_held_out_basins_flow():
    found = sf.cross_validate(MODEL, X, FLOW, blocks=2, by=ROWS.basin, optimizer=BRIEF)
    held = found.block == 1
    assert set(found.status) == {"trained"}
    assert (ROWS.assign(block=found.block).groupby("basin").block.nunique() == 1).all()
    assert set(np.array(IDS)[~found.fits[1].model.gauged]) == {*ROWS.basin[held], *UNGAUGED}
    other = sf.fit(MODEL, X, np.where(held, FLOW / 9, FLOW), weights=1.0 * ~held, optimizer=BRIEF)
    assert_array_equal(other.predict(X).mean()[held], found.forecast.mean()[held])


@pytest.mark.parametrize(
    ("score", "power"), [(sf.crps, 1), (sf.squared_error, 2), (sf.log_score, 0)]
)
def test_a_basin_with_more_flow_counts_as_much_as_one_with_less(score, power, monkeypatch):
    monkeypatch.setattr("scorefit.models.watershed.regional.weighting._FLOOR", 0)
    flow = np.random.default_rng(0).lognormal(size=50)
    found = fair_weights(MODEL, score, np.repeat([0, 1], 50), np.r_[flow, 7 * flow], np.ones(100))
    assert_allclose(found[:50] / found[50:], 7.0**power, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"score": sf.nse}, "needs the whole series"),
        ({"starts": 3}, "option seeds"),
        ({"score": sf.log_score, "y": np.where(FLOW < 1, 0, FLOW)}, "where y is 0"),
        ({"y": FLOW * np.nan}, "no observation to fit to"),
        ({"model": GR4J(), "x": ROWS[:400], "y": FLOW[:400]}, "trains a Regional, not GR4J"),
    ],
)
def test_what_cannot_be_trained_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sf.fit(**{"model": MODEL, "x": X, "y": FLOW, "optimizer": PLAN} | options)


@pytest.mark.slow
def test_it_keeps_the_contract():
    assert len(sf.check_model(MODEL, X, FLOW, max_steps=10, batch_size=16)) == 9


def on_all_devices():
    grids, real = set(), trainer.take_steps

    def noting(optimizer, grid, *others):
        grids.add(grid.problems)
        return real(optimizer, grid, *others)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(trainer, "take_steps", noting)
        return sf.fit(MODEL, X, FLOW, optimizer=BRIEF).loss, *grids


@pytest.mark.slow
def test_two_devices_share_the_windows_and_agree_with_one():
    flags = f"--xla_force_host_platform_device_count=2 {quick_flags()}"
    command = [sys.executable, "-m", "tests.models.watershed.regional.test_training"]
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "XLA_FLAGS": flags}
    loss, devices = json.loads(subprocess.check_output(command, env=environment))
    assert devices == 2 and loss == pytest.approx(on_all_devices()[0], rel=1e-4)


if __name__ == "__main__":
    print(json.dumps(on_all_devices()))
