import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize, sparse

import scorefit as sf
from scorefit.models import MemberByMember

RNG = np.random.default_rng(0)
SIGNAL, HEIGHT = RNG.normal(2, 3, (2, 120))
X = SIGNAL[:, None] + RNG.normal(size=(120, 4)) * RNG.uniform(0.2, 1, (120, 1))
Y = 1 + SIGNAL - 0.3 * HEIGHT + RNG.normal(size=120)


def terms(x):
    """What a, b, c and d multiply, of shape (case, member, 4)."""
    mean, sd = x.mean(1, keepdims=True), x.std(1, ddof=1, keepdims=True)
    offsets = np.where(sd > 1e-12, x - mean, 0.0)
    return np.stack(np.broadcast_arrays(1.0, mean, offsets, offsets / np.maximum(sd, 1e-12)), -1)


def by_linear_programme(parts, y, fair):
    """With c and d at or above 0, the members' distances are linear in them. The rest is |·|."""
    cases, count, size = parts.shape
    pairs = np.abs(parts[:, :, None] - parts[:, None]).sum((1, 2)).mean(0)
    rows, eye = parts.reshape(-1, size), sparse.eye(cases * count)
    found = optimize.linprog(
        np.r_[-pairs / (2 * count * (count - fair)), np.full(2 * len(rows), 1 / len(rows))],
        A_eq=sparse.hstack([rows, eye, -eye]),
        b_eq=y.repeat(count),
        bounds=[(None, None)] * 2
        + [(0, None)] * 2
        + [(None, None)] * (size - 4)
        + [(0, None)] * (2 * len(rows)),
    )
    return found.x[:size], found.fun


@pytest.mark.slow
@pytest.mark.parametrize("fair", [False, True])
def test_innsbruck_temperature_equals_a_linear_programme(fair, data_dir):
    table = sf.datasets.load("innsbruck_temperature")[:120]
    x, score = table.drop(columns="temp"), functools.partial(sf.crps, estimator="fair")
    result = sf.fit(MemberByMember(), x, table.temp, score if fair else sf.crps)
    params, loss = by_linear_programme(terms(x.iloc[:, 1:].to_numpy()), table.temp.to_numpy(), fair)
    assert result.converged and result.loss == pytest.approx(loss, rel=1e-6)
    np.testing.assert_allclose(list(result.params.values()), params, atol=5e-3)


def test_rain_on_square_roots_reaches_the_minimum_that_scipy_finds(data_dir):
    table = sf.datasets.load("innsbruck_rain")[:500]
    x, y = table.filter(like="rainfc").to_numpy(), table.rain.to_numpy()
    parts = terms(np.sqrt(np.sort(x)))

    def loss(params):
        members = np.maximum(parts @ params, 0) ** 2
        return np.abs(members - y[:, None]).mean() - (members @ np.arange(-10, 11, 2)).mean() / 121

    result = sf.fit(MemberByMember(lower=0, transform="sqrt"), x, y)
    limits = {"bounds": [(None, None)] * 2 + [(0, None)] * 2, "tol": 1e-8}
    best = optimize.minimize(loss, [0, 0.7, 0.5, 0.5], method="Nelder-Mead", **limits)
    assert result.converged and result.loss < best.fun * (1 + 1e-6)
    assert loss(list(result.params.values())) == pytest.approx(result.loss, rel=1e-9)


@pytest.mark.slow
def test_short_records_converge_although_many_end_with_c_at_zero(data_dir):
    table = sf.datasets.load("frankfurt_rain")[:3600]
    x, y = table.iloc[:, 3:14].to_numpy().reshape(60, 60, 11), table.obs.to_numpy().reshape(60, 60)
    result = sf.fit_many(MemberByMember(lower=0, transform="sqrt"), x, y)
    assert result.converged.all() and (result.params["c"] < 1e-4).sum() > 3


def test_named_members_and_predictors_in_any_units():
    model = MemberByMember(members=list("pqrs"), predictors="height")
    extra = np.broadcast_to(HEIGHT[:, None, None], (120, 4, 1))
    params, loss = by_linear_programme(np.concatenate([terms(X), extra], -1), Y, False)
    for unit, origin in ((1, 0), (1e-6, 0), (100, 1e5)):
        table = pd.DataFrame(unit * X + origin, columns=list("pqrs"))
        table = table.assign(height=HEIGHT / unit, idle=np.nan)
        result = sf.fit(model, table, unit * Y + origin)
        assert result.converged and result.loss == pytest.approx(unit * loss, rel=1e-6)
        scales = {"b": 1, "c": 1, "d": unit, "b.height": unit**2}
        found = [result.params[name] / scale for name, scale in scales.items()]
        np.testing.assert_allclose(found, params[1:], atol=2e-3)


@pytest.fixture(scope="module")
def censored():
    return sf.fit(MemberByMember(lower=0, upper=9), X, Y)


@given(arrays(float, (3, 5), elements=st.sampled_from([np.nan, -4, 0, 0.1, 0.3, 2, 5, 30])))
def test_members_keep_their_places_gaps_and_order(censored, x):
    members = np.asarray(censored.predict(x).members)
    np.testing.assert_array_equal(np.isnan(members), np.isnan(x))
    raw, new = (np.sign(each[:, :, None] - each[:, None]) for each in (x, members))
    on_bound = np.isin(members, [0, 9])[:, :, None] & (new == 0)
    assert ((raw == new) | on_bound | np.isnan(raw)).all()
    assert not ((members < 0) | (members > 9)).any()


def test_one_member_gives_the_median_line_and_so_do_members_that_agree():
    result = sf.fit(MemberByMember(), X[:, :1], Y)
    parts = np.column_stack([np.ones(120), X[:, 0], np.zeros((120, 2))])[:, None]
    assert result.converged
    assert result.loss == pytest.approx(by_linear_programme(parts, Y, False)[1], rel=1e-6)
    line = result.params["a"] + 0.1 * result.params["b"]
    np.testing.assert_allclose(result.predict([[0.1] * 3]).members, [[line] * 3])


@pytest.mark.parametrize(
    ("options", "x", "cause"),
    [
        ({"predictors": "a"}, X, "as members="),
        ({"lower": 1, "upper": 0}, X, "less than upper"),
        ({"upper": -1, "transform": "sqrt"}, X, "where the transform begins"),
        ({"transform": "log"}, X, "members above 0"),
        ({"members": ["a"]}, X, "must be a table"),
        ({"members": ["a"]}, {"b": Y}, "no column 'a'"),
        ({"members": ["a"], "predictors": "b"}, {"a": Y, "b": X}, "must be one column"),
        ({}, Y, r"shape \(case, member\)"),
    ],
)
def test_mistakes_are_named(options, x, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        sf.fit(MemberByMember(**options), x, Y)
