"""Scores against values that were integrated from their definitions at high precision."""

import collections
import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import scorefit as sf

QUICK = """
    Normal Logistic Laplace TwoPieceNormal TwoPieceExponential Exponential LogNormal LogLaplace
    Weibull Uniform Triangular GPD Censored-Normal Censored-Logistic Mixture-Normal
""".split()  # noqa: SIM905
MODERATE = """
    StudentT GeneralizedNormal Gamma LogLogistic Beta GEV PearsonIII Poisson Binomial
    NegativeBinomial Hypergeometric Censored-Gamma Truncated-Normal Mixture-LogNormal
""".split()  # noqa: SIM905
VALUES_ONLY = ["Censored-GEV", "Truncated-Logistic", "Mixture-Weibull"]
# Other tests hold the CRPS of such forecasts to its definition.
FURTHER = ["Censored-StudentT", "Truncated-StudentT", "Mixture-Gamma", "Mixture-GeneralizedNormal"]
SLOW = VALUES_ONLY + FURTHER

IN_FLOAT64 = {False: (1e-7, 1e-5), True: (1e-5, 1e-3)}


def exhaustive(kinds):
    return [pytest.param(kind, marks=pytest.mark.exhaustive) for kind in kinds]


def kind_of(line):
    spec = line["forecast"]
    inner = spec.get("base") or spec.get("components", [None])[0]
    return f"{spec['family']}-{inner['family']}" if inner else spec["family"]


def build(spec):
    if isinstance(spec, dict):
        return getattr(sf, spec["family"])(
            **{k: build(v) for k, v in spec.items() if k != "family"}
        )
    return [build(item) for item in spec] if isinstance(spec, list) else spec


def follow(tree, key):
    for name in key.replace("mean", "loc").split("."):  # PearsonIII keeps its mean as `loc`.
        tree = tree[int(name)] if name.isdigit() else getattr(tree, name)
    return tree


@pytest.fixture(scope="module")
def lines(reference_dir):
    with open(reference_dir / "scores.jsonl") as file:
        return [json.loads(line) for line in file]


def groups(lines, family):
    """The family's lines, stacked by structure so that each group is one compilation."""
    found = collections.defaultdict(list)
    for line in lines:
        if kind_of(line) == family:
            forecast = build(line["forecast"])
            found[jax.tree.structure(forecast)].append((line, forecast))
    assert found
    for group in found.values():
        rows, forecasts = zip(*group, strict=True)
        yield (
            rows,
            jax.tree.map(lambda *x: np.stack(x), *forecasts),
            np.array([r["y"] for r in rows]),
        )


@jax.jit
@jax.vmap
def everything(forecast, y):
    scores = {s.__name__: jax.value_and_grad(s)(forecast, y) for s in (sf.crps, sf.log_score)}
    return forecast.cdf(y), scores


def compare(lines, family, tolerances):
    for rows, forecast, y in groups(lines, family):
        cdf, scores = jax.device_get(everything(forecast, y))
        for i, row in enumerate(rows):
            for name, (values, slopes) in scores.items():
                assert not np.isnan(values[i]), row
                assert not any(np.isnan(leaf[i]).any() for leaf in jax.tree.leaves(slopes)), row
                if tolerances[row["hard"]] is None:
                    continue
                for_value, for_slope = tolerances[row["hard"]]
                assert_allclose(cdf[i], row["cdf"], rtol=for_value, err_msg=str(row))
                assert_allclose(values[i], float(row[name]), rtol=for_value, err_msg=str(row))
                for key, slope in row[f"{name}_grad"].items():
                    least = 0 if slope else 1e-10
                    found = follow(slopes, key)[i]
                    assert_allclose(found, slope, for_slope, least, err_msg=f"{key} {row}")


@pytest.mark.parametrize("family", QUICK + MODERATE + exhaustive(SLOW))
def test_values_and_gradients_in_float64(lines, family):
    compare(lines, family, IN_FLOAT64)


@pytest.mark.parametrize("family", VALUES_ONLY)
def test_values_in_float64_where_gradients_are_slow_to_compile(lines, family):
    for rows, forecast, y in groups(lines, family):
        found = jax.jit(lambda d, y: (sf.crps(d, y), sf.log_score(d, y), d.cdf(y)))(forecast, y)
        for row, values in zip(rows, np.transpose(found), strict=True):
            expected = [float(row[name]) for name in ("crps", "log_score", "cdf")]
            assert_allclose(values, expected, rtol=IN_FLOAT64[row["hard"]][0], err_msg=str(row))


@pytest.mark.parametrize("family", QUICK + exhaustive(MODERATE + SLOW))
def test_ordinary_cases_hold_in_float32_and_nothing_is_nan(lines, family):
    with jax.enable_x64(False):
        compare(lines, family, {False: (1e-3, 1e-3), True: None})


def test_every_line_is_covered(lines):
    assert {kind_of(line) for line in lines} == {*QUICK, *MODERATE, *SLOW}
