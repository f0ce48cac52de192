import itertools
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import scorefit as sf
from scorefit.models import Hymod
from scorefit.models.watershed.diagnostics.duration import flow_duration_curve
from scorefit.models.watershed.diagnostics.recession import recession_cloud, recession_divergence
from scorefit.models.watershed.diagnostics.signature_loss import signature_loss
from scorefit.models.watershed.diagnostics.signatures import NAMES, joint_signatures, signatures

NAN = np.nan
OPTIONS = {"window": 20, "stride": 3}


def record(seed, gaps=0.0):
    rng = np.random.default_rng(seed)
    precip = rng.gamma(0.5, 10, 90) * (rng.random(90) < 0.4)
    flow = np.convolve(precip, [0.1, 0.2, 0.15, 0.08, 0.04, 0.02, 0.01])[:90] + 0.1
    return np.where(rng.random(90) < gaps, NAN, flow), precip


def plain_baseflow(flow):
    base = np.full(len(flow), NAN)
    for missing, rows in itertools.groupby(range(len(flow)), lambda i: np.isnan(flow[i])):
        rows = list(rows)
        q = flow[rows]
        for _ in range(0 if missing else 3):
            quick = [0.0]
            for before, now in itertools.pairwise(q):
                quick.append(max(0.925 * quick[-1] + 1.925 / 2 * (now - before), 0.0))
            q = (q - quick)[::-1]
        base[rows] = q[::-1]
    return base


def plain_signatures(flow, precip, soft=False):
    base, seen, rows = plain_baseflow(flow), np.flatnonzero(~np.isnan(flow)), []
    for start in range(0, len(flow) - 19, 3):
        q, p, b = (series[start : start + 20] for series in (flow, precip, base))
        if np.isnan(q).sum() > 4 or start < seen[0] or start + 19 > seen[-1]:
            rows.append([NAN] * 4)
            continue
        both, change = ~np.isnan(q + p), np.diff(q)
        rising = change > 0
        limbs = sum(up for up, _ in itertools.groupby(rising))
        if soft:
            share = np.where(rising, 2 * change / (q[1:] + q[:-1]), 0)
            rising = share**2 / (share**2 + 0.02**2)
            limbs = rising @ (1 - np.append(0, rising[:-1]))
        ratios = [
            (np.nansum(b), np.nansum(q)),
            (q[both].sum(), p[both].sum()),
            (limbs, rising.sum()),
            (np.nansum(np.abs(change)), q[1:][~np.isnan(change)].sum()),
        ]
        rows.append([top / bottom if bottom else NAN for top, bottom in ratios])
    return np.array(rows)


def test_a_duration_curve_worked_by_hand():
    curve = flow_duration_curve(pd.Series([2, None, 0, 5, 2]), alpha=2 / np.e**2, effective_size=25)
    assert (curve.flow.tolist(), curve.cases) == ([5, 2, 0], 4)
    shares = curve.exceedance, curve.lower, curve.upper
    np.testing.assert_allclose(shares, [[0.25, 0.75, 1], [0.05, 0.55, 0.8], [0.45, 0.95, 1]])


def test_the_band_holds_the_true_curve_about_as_often_as_promised():
    held = []
    for flow in np.random.default_rng(0).exponential(size=(2000, 400)):
        curve = flow_duration_curve(flow, alpha=0.1)
        held.append(np.all((curve.lower <= (true := np.exp(-curve.flow))) & (true <= curve.upper)))
    assert 0.9 <= np.mean(held) < 0.94


def test_signatures_worked_by_hand():
    flow, precip = [1, 2, 4, 3, 3, 5], [6, 6, 6, 6, 6, 6]
    found = signatures(flow, precip, names=NAMES[1:], window=6)
    assert {name: float(each.members[0]) for name, each in found.items()} == pytest.approx(
        {"runoff_ratio": 1 / 2, "rising_limb_density": 2 / 3, "flashiness": 6 / 17}
    )


@given(st.integers(0, 2**31), st.sampled_from([0, 0.05, 0.15]), st.booleans())
def test_signatures_agree_with_plain_loops(seed, gaps, dries_up):
    flow, precip = record(seed, gaps)
    precip[seed % 90] = NAN
    if dries_up:
        flow[30:60] = precip[30:60] = 0
    expected = plain_signatures(flow, precip)
    found = signatures(flow, precip, **OPTIONS)
    assert tuple(found) == NAMES
    np.testing.assert_allclose([each.members for each in found.values()], expected.T, rtol=1e-10)
    np.testing.assert_allclose(joint_signatures(flow, precip, **OPTIONS).members, expected, 1e-10)


def test_the_cramer_distance_compares_signatures():
    one, other = (signatures(*record(seed, 0.1), **OPTIONS)["flashiness"] for seed in (0, 1))
    samples = (np.asarray(e.members)[~np.isnan(e.members)] for e in (one, other))
    assert sf.cramer_distance(one, other) == pytest.approx(stats.energy_distance(*samples) ** 2 / 2)


@pytest.mark.parametrize("joint", [False, True])
def test_the_loss_is_the_energy_divergence_of_scaled_signatures(joint):
    (y, precip), flow = record(0, 0.08), record(1)[0]
    observed = plain_signatures(y, precip, soft=True)
    simulated = plain_signatures(flow + 0 * y, precip, soft=True)
    kept = ~np.isnan(observed).any(1)
    a, b = (each[kept] / observed[kept].std(0) for each in (simulated, observed))
    for smoothing in (0, 0.5):

        def divergence(a, b, smoothing=smoothing):
            d = [np.hypot(cdist(*pair), smoothing).mean() for pair in ((a, b), (a, a), (b, b))]
            return d[0] - (d[1] + d[2]) / 2

        singles = [divergence(a[:, [i]], b[:, [i]]) for i in range(4)]
        loss = signature_loss(precip, joint=joint, smoothing=smoothing, **OPTIONS)
        assert loss(flow, y) == pytest.approx(divergence(a, b) if joint else np.mean(singles))
        assert loss(np.nan_to_num(y), y) == pytest.approx(0, abs=1e-12)
    assert np.isnan(loss(np.where(np.arange(90) == np.nanargmax(y), NAN, flow), y))
    assert loss(0 * flow, y) > loss(flow, y)


def test_rows_of_weight_zero_count_as_gaps_and_padding_changes_nothing():
    y, flow = record(0)[0], record(1)[0]
    loss, weights = signature_loss(names="baseflow_index", **OPTIONS), np.ones(90)
    weights[[0, 1, 40]], weights[80:] = 0, 0
    expected = loss(flow[:80], np.where(weights > 0, y, NAN)[:80])
    assert loss(flow, y, weights=weights) == pytest.approx(float(expected), rel=1e-12)


def test_the_gradient_agrees_with_differences_and_is_finite_without_flow():
    (y, precip), flow = record(0, 0.08), record(1)[0]
    flow = flow * np.random.default_rng(0).lognormal(0, 0.02, 90)
    loss = signature_loss(precip, joint=False, **OPTIONS)
    gradient, step = jax.jit(jax.grad(lambda q: loss(q, y))), 1e-7 * np.cos(np.arange(90))
    expected = (loss(flow + step, y) - loss(flow - step, y)) / 2
    assert gradient(flow) @ step == pytest.approx(float(expected), rel=1e-5)
    assert np.isfinite(gradient(0 * flow)).all()


class Blend(sf.Model):
    quick: float = sf.parameter(sf.domains.interval(0.05, 1), default=0.9)

    def __call__(self, x):
        return sf.Ensemble((self.quick * x + 1 - self.quick)[:, None])


def test_fit_recovers_a_parameter_from_its_signature():
    x = record(0)[0]
    y = np.where(np.arange(90) < 5, NAN, 0.3 * x + 0.7)
    result = sf.fit(Blend(), x, y, signature_loss(names="flashiness", **OPTIONS))
    assert result.converged
    assert result.params["quick"] == pytest.approx(0.3, rel=1e-4)
    assert result.score == "signature_loss"


@pytest.mark.exhaustive
@pytest.mark.parametrize("joint", [False, True])
def test_signatures_calibrate_hymod_better_than_least_squares_parameters_do(data_dir, joint):
    table = pd.read_csv(data_dir / "leaf_river_forcing.csv")[:1461]
    y = table.discharge.where(table.index >= 65)
    loss = signature_loss(table.precip, joint=joint, stride=14)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*bound", sf.FitWarning)
        result = sf.fit(Hymod(), table, y, loss)
    least_squares = Hymod(su_max=197.38, b=0.347964, a=0.962511, ks=0.00901854, kf=1.01466)
    assert result.converged
    assert result.loss == pytest.approx(float(loss(result.predict(table), y)))
    assert result.loss < loss(least_squares(table), y) / 2


def test_a_recession_cloud_worked_by_hand():
    flow = [9, 7, 3, NAN, 8, 6, 2, 2, 30, 15, 5, 3, 0]
    np.testing.assert_allclose(
        10 ** recession_cloud(flow, timestep=0.5).members, [[5, 8], [4, 8], [10, 20], [4, 4]]
    )
    precip = [0, 0, 1, 0, 0, NAN, 0, 0, 9, 0.1, 0, 5, 0]
    np.testing.assert_allclose(
        10 ** recession_cloud(flow, precip, skip=0).members, [[8, 2], [4, 4], [22.5, 15], [10, 10]]
    )


def test_a_power_law_recession_lies_on_its_line():
    flow = 1 / (0.1 + 0.002 * np.arange(300))  # dQ/dt = −0.002 Q²
    slope, intercept = np.polyfit(*recession_cloud(flow).members.T, 1)
    assert (slope, 10**intercept) == pytest.approx((2, 0.002), rel=1e-3)


def test_the_recession_divergence_is_the_integral_of_the_squared_gap_between_cdfs():
    y, flow = record(0, 0.05)[0], record(1)[0]
    clouds = [recession_cloud(series).members for series in (flow + 0 * y, y)]
    lower, upper = clouds[1].min(0) - 1, clouds[1].max(0) + 1
    edges = np.sort(np.clip(np.vstack([*clouds, lower, upper]), lower, upper), 0)
    below = [cloud[:, None] <= edges[:-1] for cloud in clouds]
    one, other = ((each[:, :, None, 0] & each[:, None, :, 1]).mean(0) for each in below)
    widths = np.diff(edges, axis=0)
    expected = widths[:, 0] @ (one - other) ** 2 @ widths[:, 1]
    assert recession_divergence(flow, y) == pytest.approx(expected, rel=1e-9)
    assert recession_divergence(sf.Ensemble(flow[:, None]), y) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: flow_duration_curve([1, -999]), "got -999 at index 1; mark a gap"),
        (lambda: flow_duration_curve([NAN]), "all are missing"),
        (lambda: flow_duration_curve([1], alpha=5), "alpha"),
        (lambda: flow_duration_curve([1], effective_size=0), "effective_size"),
        (lambda: signatures(np.ones((2, 400))), "one value a time step"),
        (lambda: signatures(np.ones(100)), "window of 365 rows exceeds the record's 100"),
        (lambda: signatures(np.ones(400), np.ones(399)), "precip has 399 rows"),
        (lambda: signatures(np.ones(400), names="runoff_ratio"), "needs precip"),
        (lambda: signatures(np.ones(400), names="bfi"), "from baseflow_index"),
        (lambda: signatures(np.ones(400), stride=0), "stride"),
        (lambda: signatures(*record(0, 0.7), **OPTIONS), "no window of 20 rows"),
        (lambda: signature_loss(np.ones(399))(np.ones(400), np.ones(400)), "precip has shape"),
        (lambda: signature_loss(smoothing=-1), "smoothing"),
        (lambda: recession_cloud([1, 2, 3]), "no recession"),
        (lambda: recession_divergence([1, 2, 3], [3, 2, 1]), "simulated flow has no recession"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
