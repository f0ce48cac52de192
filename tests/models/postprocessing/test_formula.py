"""Formulas and their columns. Nothing here is compiled."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline, CubicSpline

import scorefit as sf
from scorefit.models import Regression

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "y": rng.normal(size=60),
        "x": rng.uniform(1, 5, 60),
        "z": rng.normal(size=60),
        "f": rng.choice(["a", "b", "c"], 60),
        "g": rng.choice(["u", "v"], 60),
        "date": pd.date_range("2023-11-01", periods=60, freq="5D"),
    }
)


def columns(terms, train=TABLE, new=None):
    model = Regression(f"y ~ {terms}").__bind__([train], [None])[0]
    x = model.__features__(model.__encode__(train if new is None else new))[0][0][0]
    return pd.DataFrame(x, columns=list(model.design.names[0]))


@pytest.mark.parametrize(
    "terms",
    [
        "x + log(x) + np.exp(z) + I(x ** 2 - z)",
        "f * g * x",
        "0 + f + g:x",
        "f:g",
        "f / x - 1",
        "(x + z + f) ** 2 - x:z",
        "bs(x, df=5):g + center(z) + scale(x)",
        "poly(x, 3) + bs(z, knots=[-0.5, 0.5], degree=2)",
    ],
)
def test_columns_and_names_are_those_of_formulaic_at_new_rows(terms):
    spec, new = formulaic.model_matrix(terms, TABLE).model_spec, TABLE.iloc[[7, 3]]
    ours, theirs = columns(terms, new=new), spec.get_model_matrix(new)
    assert list(ours) == list(theirs)
    assert_allclose(ours, theirs.to_numpy(float), atol=1e-12)


def test_splines_match_scipy_also_beyond_the_training_range():
    x, knots = np.linspace(0, 6, 25), np.quantile(TABLE.x, [0, 1 / 3, 2 / 3, 1])
    curve, inside = CubicSpline(knots, np.eye(4), bc_type="natural"), np.clip(x, *knots[[0, -1]])
    natural = curve(inside) + (x - inside)[:, None] * curve(inside, 1)
    assert_allclose(columns("ns(x, 3) - 1", new={"x": x}), natural[:, 1:], atol=1e-12)
    b = BSpline(np.pad(knots, 3, mode="edge"), np.eye(6), 3)(x)
    assert_allclose(columns("bs(x, 5) - 1", new={"x": x}), b[:, 1:], atol=1e-11)
    cyclic = CubicSpline(knots, np.eye(3)[[0, 1, 2, 0]], bc_type="periodic")(x)
    assert_allclose(columns("cc(x, 2) - 1", new={"x": x}), cyclic[:, 1:], atol=1e-12)


def test_a_spline_of_mostly_dry_days_has_full_rank():
    assert np.linalg.matrix_rank(columns("bs(maximum(z - 0.5, 0), 6)")) == 7


def test_harmonics_of_dates_text_and_days_agree():
    day = TABLE.date.dt.day_of_year
    table, angle = TABLE.assign(text=TABLE.date.astype(str), day=day), 2 * np.pi * day / 365.25
    waves = np.c_[np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)]
    for name in ("date", "text", "day"):
        assert_allclose(columns(f"0 + harmonics({name}, 2)", table), waves, atol=1e-12)
    weekly = columns("harmonics(date, period=7)").to_numpy()
    assert_allclose(weekly[7:], weekly[:-7], atol=1e-10)


def test_awkward_column_names():
    table = TABLE.assign(**{"fc.1": 1.0, "fc.10": 10.0, "wind | speed": 4.0, "lambda": 2, "log": 1})
    terms = "0 + fc.1 + I(`fc.10` + fc.1^2) + sqrt(`wind | speed`) + lambda + log(log)"
    assert_array_equal(columns(terms, table).iloc[0], [1, 11, 2, 2, 0])
    assert Regression(f"y ~ {terms}").columns == ["fc.1", "fc.10", "wind | speed", "lambda", "log"]


def test_levels_keep_their_order_and_survive_a_change_of_type():
    table = TABLE.assign(id=[10, 9] * 30, f=pd.Categorical(TABLE.f, ["c", "unused", "a", "b"]))
    new = {"id": ["10"], "f": ["b"], "g": ["u"]}
    found = columns("C(id) + f + factor(g, reference='v') - 1", table, new).iloc[0]
    assert list(found.index[:4]) == ["C(id)[9]", "C(id)[10]", "f[T.a]", "f[T.b]"]
    assert_array_equal(found, [0, 1, 0, 1, 1])


@given(st.lists(st.tuples(st.integers(0, 59), st.sampled_from(["x", "z", "f", "date"]))))
def test_a_gap_blanks_its_own_row_only(gaps):
    terms, holed = "bs(x, 4) + I(z > 0) * f + harmonics(date)", TABLE.astype({"z": "Float64"})
    expected = columns(terms)
    for row, name in gaps:
        holed.loc[row, name], expected.loc[row] = None, np.nan
    assert_allclose(columns(terms, new=holed.set_axis([0] * 60)), expected)


def test_the_left_side_is_an_expression_and_is_censored():
    table = {"rain": [0.0, 1.0, np.nan, 100.0]}
    found = Regression("log10(rain) ~ 1", lower=-1, upper=1).response(table)
    assert_array_equal(found, [-1, 0, np.nan, 1])


@pytest.mark.parametrize(
    "expression",
    [
        "__import__('os')",
        "eval('1')",
        "np.load('file')",
        "x.tofile('file')",
        "I((x).real)",
        "I(x[0])",
        "I([a for a in x])",
        "I((lambda: 1)())",
        "I((eval)(x))",
        "I(log(x)(x))",
        "I(f'{x}')",
        "I(9 ** 9 ** 9)",
        "I(x ** 1000)",
        "I(1 << 99)",
        "I(*x)",
        "log(offset(x))",
        "{x + 1}",
        "log(x)(z)",
        "(a + b + c) ** 50",
        "*".join("abcdefghijklmnopqrstuvw"),
        "I" + "(" * 5000 + "x" + ")" * 5000,
    ],
    ids=lambda text: text[:30],
)
def test_only_listed_syntax_is_accepted_on_either_side(expression):
    with pytest.raises(ValueError):
        Regression(f"y ~ x | {expression}")
    if not expression.startswith(("(a", "a*")):
        with pytest.raises(ValueError):
            Regression(f"{expression} ~ x")


@given(
    st.lists(
        st.sampled_from(
            [
                "x",
                "f",
                "1",
                "0",
                "2",
                "+",
                "-",
                "*",
                ":",
                "/",
                "**",
                "(",
                ")",
                "|",
                ",",
                "log(",
                "I(",
                "bs(",
                "'a'",
                "[",
                "]",
            ]
        )
    )
)
def test_any_text_is_a_formula_or_a_plain_error(tokens):
    for end in range(len(tokens) + 1):
        try:
            assert len(columns("x + " + " ".join(tokens[:end]))) == 60
        except ValueError as error:
            assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("terms", "new", "message"),
    [
        ("f", {"f": ["a", "d"]}, "f is 'd' at row 1, a level that .* 'a', 'b', 'c'"),
        ("Date", None, "no column 'Date'.*did you mean 'date'"),
        ("log(x)", {"x": [1, 0]}, r"log\(x\) is -inf at row 1, where x is 0"),
        ("sqrt(x)", {"x": [-1]}, r"sqrt\(x\) is nan at row 0"),
        ("x", {"x": [np.inf]}, "x is inf at row 0"),
        ("x", {"x": ["1,5"]}, "needs numbers, but got '1,5'"),
        ("I(f * 1000000000)", None, "needs numbers"),
        ("log(x, z)", None, "log takes 1 argument"),
        ("lg(x)", None, "may not call 'lg'; did you mean 'log'"),
        ("bs(x, df=1000000)", None, "df must be a whole number from 3 to 100"),
        ("bs(x, size=4)", None, "bs got an unexpected keyword argument 'size'"),
        ("date", None, "use harmonics"),
        ("harmonics(date)", {"date": ["01/02/2024"]}, "dates such as"),
        ("harmonics(x)", {"x": [20240131]}, "20240131 is no day of the year"),
        ("x - offset(z)", None, "cannot be subtracted"),
        ("x:offset(z)", None, "interaction"),
        ("x | 1 | 1", None, r"3 parts, but Normal has only loc \| scale"),
        ("x |", None, "empty"),
    ],
)
def test_mistakes_get_a_plain_message(terms, new, message):
    with pytest.raises(ValueError, match=message):
        columns(terms, new=new)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"links": {"sd": "log"}}, "the parameters are loc, scale"),
        ({"links": {"scale": "ln"}}, "no link 'ln'"),
        ({"lasso": -1}, "lasso must be"),
        ({"family": sf.Ensemble}, "single numbers"),
        ({"family": sf.Binomial}, "trials is a whole number"),
        ({"truncated": True}, "needs a lower or an upper"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Regression("y ~ x", **options)
