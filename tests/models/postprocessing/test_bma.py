import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import scorefit as sf
from scorefit.models import BMA
from scorefit.models.postprocessing.bma.components import COMPONENTS

FAMILIES = [sf.Normal, sf.LogNormal, sf.GeneralizedNormal, sf.Gamma, sf.Weibull]
by_likelihood = functools.partial(sf.fit, score=sf.log_score)


def simulated(seed=0, cases=128, gaps=False):
    rng = np.random.default_rng(seed)
    x = np.exp(rng.normal(1, 0.3, (cases, 1)) + rng.normal(0, 0.4, (cases, 3)))
    y = x[np.arange(cases), rng.choice(3, cases, p=[0.5, 0.3, 0.2])] * rng.gamma(30, 1 / 30, cases)
    if gaps:
        x[::5, 0] = x[::7, 2] = np.nan
    return x, y


def by_scipy(family, params, x):
    """Each case's weights, and the components of Vrugt's table 8."""
    weights = params["weights"] * ~np.isnan(x)
    mean = params["intercept"] + params["slope"] * np.nan_to_num(x, nan=1.0)
    (name, s), size = list(params.items())[1], np.abs(mean)
    s = s * size if name.startswith("relative") else s
    build = {
        sf.Normal: lambda: stats.norm(mean, s),
        sf.LogNormal: lambda: stats.lognorm(s, scale=size * np.exp(-(s**2) / 2)),
        sf.GeneralizedNormal: lambda: stats.gennorm(params["power"], mean, s),
        sf.Gamma: lambda: stats.gamma(size**2 / s**2, scale=s**2 / size),
        sf.Weibull: lambda: stats.weibull_min(s, scale=size / special.gamma(1 + 1 / s)),
    }
    return weights / weights.sum(1, keepdims=True), build[family]()


def log_score(family, params, x, y):
    weights, components = by_scipy(family, params, x)
    return -np.log((weights * components.pdf(y[:, None])).sum(1)).mean()


def crps(family, params, x, y):
    weights, components = by_scipy(family, params, x)
    steps = np.linspace(0, 1, 801)[:, None]

    def tail(function, sign):
        mass = (weights * function((y + sign * 40 * steps**3)[..., None])).sum(-1)
        return integrate.simpson(mass**2 * 120 * steps**2, x=steps[:, 0], axis=0).mean()

    return tail(components.cdf, -1) + tail(components.sf, 1)


def assert_least(loss, params, names):
    least = loss(params)
    for name in names:
        for move in np.eye(np.size(params[name])):
            for step in (-0.02, 0.02):
                assert loss(params | {name: params[name] * (1 + step * move)}) > least - 1e-7


@pytest.mark.parametrize(
    ("family", "spread", "best"),
    [
        (sf.Normal, "common", -2416.01),
        (sf.Normal, "member", -602.24),
        (sf.LogNormal, "common", 301.40),
        (sf.GeneralizedNormal, "member", -528.99),  # Another optimum is only 0.04 below.
        (sf.Gamma, "common", -2965.19),
        (sf.Weibull, "common", 215.84),
    ],
)
def test_leaf_river_reaches_the_best_known_likelihood(leaf_river, family, spread, best):
    x, y = leaf_river
    result = by_likelihood(BMA(family, spread), x, y)
    assert result.converged and -3000 * result.loss > best - 0.01
    assert_allclose(result.loss, log_score(family, result.params, x, y))
    lines = np.transpose([np.polyfit(member, y, 1) for member in x.T])
    assert_allclose([result.params["slope"], result.params["intercept"]], lines)


def test_leaf_river_reaches_the_best_known_crps(leaf_river):
    result = sf.fit(BMA(), *leaf_river)
    assert result.converged
    assert_allclose(result.loss, 0.2345977, atol=1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_is_at_its_greatest_likelihood_despite_gaps(family):
    x, y = simulated(gaps=True)
    result = by_likelihood(BMA(family, "member-proportional"), x, y, starts=1)
    assert result.converged
    assert_allclose(result.loss, log_score(family, result.params, x, y))
    assert_allclose(np.mean(sf.log_score(result.predict(x), y)), result.loss)
    assert_least(lambda p: log_score(family, p, x, y), result.params, list(result.params)[:2])


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_is_at_its_least_crps_despite_gaps(family):
    x, y = simulated(cases=40, gaps=True)
    result = sf.fit(BMA(family, bias="none"), x, y, starts=1)
    assert result.converged
    assert_allclose(result.loss, crps(family, result.params, x, y), rtol=1e-5)
    assert_least(lambda p: crps(family, p, x, y), result.params, list(result.params)[:2])


@pytest.mark.parametrize(
    ("family", "law", "theirs"),
    [
        (sf.GeneralizedNormal, lambda m, s, p: stats.gennorm(p, m, s), (1.1, 1.0, 4.0)),
        (
            sf.Weibull,
            lambda m, k: stats.weibull_min(k, 0, m / special.gamma(1 + 1 / k)),
            (1.1, 1.0),
        ),
    ],
)
def test_the_distance_of_a_pair_has_no_jump_where_the_narrower_changes(family, law, theirs):
    widths = np.exp(np.linspace(-1, 1, 2001))[:, None]
    ours = (1 + 0 * widths, widths, 50 + 0 * widths)[: len(theirs)]
    found = COMPONENTS[family].between(ours, [value + 0 * widths for value in theirs])[:, 0]
    assert np.abs(np.diff(found, 3)).max() < 1e-7
    for i in (0, 950, 1100, 2000):
        f, g = law(*(value[i, 0] for value in ours)).cdf, law(*theirs).cdf
        grid = np.linspace(-5, 400, 81_001)
        exact = integrate.simpson(f(grid) + g(grid) - 2 * f(grid) * g(grid), x=grid)
        assert_allclose(found[i], exact, rtol=2e-3)


def test_more_starts_search_the_crps_itself_whatever_the_units():
    x, y = simulated(18, cases=40)
    model = BMA(spread="member", bias="none")
    one, other = (sf.fit(model, k * x, k * y, starts=12) for k in (1, 1e-6))
    assert one.converged and one.loss < sf.fit(model, x, y).loss - 1e-4
    assert_allclose([sf.crps(one.predict(x), y).mean(), other.loss * 1e6], one.loss, rtol=1e-7)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(FAMILIES), st.sampled_from(["member", "proportional"]), st.integers(-6, 6))
def test_units_change_nothing(family, spread, exponent):
    (x, y), factor = simulated(), 10.0**exponent
    one, other = (by_likelihood(BMA(family, spread), k * x, k * y, starts=1) for k in (1, factor))
    assert_allclose(other.params["weights"], one.params["weights"], atol=1e-4)
    assert_allclose(other.loss - np.log(factor), one.loss, atol=1e-8)


def test_a_weight_of_two_is_a_repeated_row_and_of_zero_a_dropped_one():
    x, y = simulated(gaps=True)
    counts = np.arange(len(y)) % 3
    weighted = by_likelihood(BMA(), x, y, weights=counts)
    repeated = by_likelihood(BMA(), x.repeat(counts, 0), y.repeat(counts))
    for name, value in weighted.params.items():
        assert_allclose(value, repeated.params[name], atol=1e-6)


def test_exchangeable_members_share_their_parameters():
    x, y = simulated()
    params = by_likelihood(BMA(spread="member", groups=["a", "b", "b"]), x, y).params
    line = np.polyfit(x[:, 1:].ravel(), y.repeat(2), 1)
    assert_allclose([params["slope"][1], params["intercept"][1]], line)

    def loss(params):
        each = {name: value[[0, 1, 1]] for name, value in params.items()}
        return log_score(sf.Normal, each | {"weights": each["weights"] / [1, 2, 2]}, x, y)

    assert_least(loss, params, ["weights", "sd"])


def test_one_group_takes_any_number_of_members_after_loading(tmp_path):
    result = by_likelihood(BMA(sf.Gamma, groups=[0] * 3), *simulated())
    result.save(tmp_path / "bma.json")
    x = np.linspace(1, 5, 51)[None]
    forecast = sf.load(tmp_path / "bma.json").predict(x)
    assert_allclose(forecast.weights, 1 / 51)
    assert_allclose(forecast.mean(), result.params["intercept"] + 3 * result.params["slope"])


def test_a_member_that_is_always_missing_gets_no_weight():
    x, y = simulated()
    result = by_likelihood(BMA(spread="member"), np.c_[x, np.full(len(y), np.nan)], y, starts=1)
    assert result.converged and result.params["weights"][3] == 0
    assert_allclose(result.loss, by_likelihood(BMA(spread="member"), x, y, starts=1).loss)
    weights = result.predict([[np.nan] * 3 + [1.0], [np.nan] * 4]).weights
    assert_allclose(weights, [[0, 0, 0, 1], [np.nan] * 4])


def test_joint_bias_correction_is_at_its_greatest_likelihood():
    x, y = simulated()
    x, y = 100 * x + 1e5, 100 * y + 1e5
    result = by_likelihood(BMA(bias="joint"), x, y)
    assert result.converged and result.loss < by_likelihood(BMA(), x, y).loss - 0.05
    assert_allclose(result.loss, log_score(sf.Normal, result.params, x, y))

    def loss(params):
        intercept = params["level"] + 1e5 * (1 - params["slope"])
        return log_score(sf.Normal, params | {"intercept": intercept}, x, y)

    level = result.params["intercept"] - 1e5 * (1 - result.params["slope"])
    assert_least(loss, result.params | {"level": level}, ["weights", "sd", "level", "slope"])


def test_any_score_fits():
    x, y = simulated()
    result = sf.fit(BMA(), x, y, score=sf.dawid_sebastiani_score)

    def loss(params):
        weights, components = by_scipy(sf.Normal, params, x)
        mean = (weights * components.mean()).sum(1)
        variance = (weights * components.moment(2)).sum(1) - mean**2
        return np.mean((y - mean) ** 2 / variance + np.log(variance))

    assert_least(loss, result.params, ["weights", "sd"])


def test_fit_many_equals_separate_fits():
    xs, ys = map(list, zip(simulated(1, gaps=True), simulated(2, 120), strict=True))
    results = sf.fit_many(BMA(), xs, ys, score=sf.log_score)
    alone = [by_likelihood(BMA(), x, y).loss for x, y in zip(xs, ys, strict=True)]
    assert_allclose(results.loss, alone, atol=1e-8)


def test_mistakes_are_named():
    x, y = simulated()
    for message, call in {
        "takes the families Normal": lambda: BMA(sf.Logistic),
        "spread must be one of": lambda: BMA(spread="each"),
        "bias must be one of": lambda: BMA(bias=True),
        "one label for each member": lambda: BMA(groups="member"),
        "labels for 2 members, but x has 3": lambda: sf.fit(BMA(groups=[0, 1]), x, y),
        "needs positive observations": lambda: by_likelihood(BMA(sf.Gamma), x, y - y.min()),
        "fitted to 3 members, but x has 2": lambda: by_likelihood(BMA(), x, y).predict(x[:, :2]),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
