import base64
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import scorefit as sf
from scorefit.verification import fan, write_report
from scorefit.verification.report import pictures
from scorefit.verification.report.material import gather

NASTY = ["<script>alert(1)</script>", '"><img src=x>', "$\\frac{$", "_東京\x01"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.in_cell = [], [], False
        self.feed(path.read_text("utf-8"))
        sources = [given["src"] for tag, given in self.tags if tag == "img"]
        self.pictures = [ElementTree.fromstring(base64.b64decode(s.split(",")[1])) for s in sources]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self.in_cell |= tag == "td"
        self.texts += [""] * (tag == "td")

    def handle_data(self, data):
        if self.in_cell:
            self.texts[-1] += data
        else:
            self.texts.append(data)

    def handle_endtag(self, tag):
        self.in_cell &= tag != "td"

    def after(self, text):
        return self.texts[self.texts.index(text) + 1]


@pytest.fixture(scope="module")
def cases():
    rng = np.random.default_rng(0)
    signal = rng.normal(0, 3, 240)
    y = signal + rng.normal(size=240)
    y[:4] = np.nan
    return sf.Normal(signal, 1.0), sf.Ensemble(signal[:, None] + rng.normal(2, 0.3, (240, 5))), y


@pytest.fixture(scope="module")
def page(cases, tmp_path_factory):
    model, raw, y = cases
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(
        path,
        {NASTY[1]: model, "raw": raw},
        y,
        reference="raw",
        time=np.datetime64("2020-01-01") + (np.arange(240) // 4).astype("m8[D]"),
        by={"station": np.tile(NASTY, 60), "lead": np.tile([6, 6, 12, 12], 60)},
        quantity=NASTY[0],
        unit=NASTY[2],
        title=NASTY[0],
    )
    return Page(path)


def test_the_table_has_the_mean_crps_within_its_interval(page, cases):
    model, _, y = cases
    z = (y - model.loc)[4:]
    expected = np.mean(z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    mean, lower, upper = map(float, re.findall(r"[\d.]+", page.after(NASTY[1])))
    assert mean == round(expected, 3)
    assert lower < mean < upper
    assert any(text.startswith("236 cases") and "4 more" in text for text in page.texts)
    assert any("in 4 of 4 groups" in text for text in page.texts)


def test_every_picture_has_a_sentence_under_it(page):
    names = [tag for tag, _ in page.tags]
    assert names.count("figure") == names.count("figcaption") == 7
    assert len(page.pictures) == 8


def test_users_text_stays_text_in_the_page_and_its_pictures(page):
    assert "script" not in {tag for tag, _ in page.tags}
    assert {NASTY[0], NASTY[1], NASTY[2]} <= set(page.texts)
    labels = {node.text for picture in page.pictures for node in picture.iter()}
    assert {NASTY[1], NASTY[2]} <= labels
    assert not any(n.tag.endswith("script") for picture in page.pictures for n in picture.iter())


def test_the_page_refers_to_nothing_outside_itself(page):
    links = [v for _, given in page.tags for k, v in given.items() if k in ("src", "href")]
    assert links and all(link.startswith("data:") for link in links)
    nodes = [node for picture in page.pictures for node in picture.iter()]
    assert all(v[0] == "#" for node in nodes for k, v in node.items() if k.endswith("href"))


def test_a_point_forecast_of_a_dry_spell_gets_a_report_without_a_pit(tmp_path):
    write_report(tmp_path / "dry.html", [0.0, 0.3, 0.0], np.zeros(3), by={"site": list("aba")})
    page = Page(tmp_path / "dry.html")
    assert page.after("forecast") == "0.100"
    assert any("has no PIT" in text for text in page.texts)
    # At the first site both are perfect, and a tie is no win.
    assert "forecast beats climatology in 0 of 2 groups." in page.texts


class Foreign(eqx.Module):
    loc: np.ndarray

    def cdf(self, x):
        return jax.nn.sigmoid(x - self.loc)

    def log_prob(self, x):
        return jax.nn.log_sigmoid(x - self.loc) + jax.nn.log_sigmoid(self.loc - x)


def test_a_distribution_of_another_library_gets_its_fan_chart():
    material = gather(
        Foreign(np.zeros(3)), np.ones(3), None, None, None, quantity="", unit="", seed=0
    )
    assert "The last 3 cases of forecast." in "".join(pictures.series(material))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"reference": "other"}, "reference must be one of"),
        ({"by": {"station": [1, 2]}}, r"station has shape \(2,\)"),
        ({"time": ["soon"] * 240}, "time must hold numbers, or dates"),
    ],
)
def test_a_mistake_leaves_the_earlier_report(cases, tmp_path, options, cause):
    (path := tmp_path / "report.html").write_text("earlier")
    with pytest.raises(ValueError, match=cause):
        write_report(path, cases[0], cases[2], **options)
    assert path.read_text() == "earlier"


def test_a_fan_has_the_quantiles_in_order_of_time():
    found = fan(sf.Normal([2.0, 0.0, 1.0], 2.0), [5.0, np.nan, 4.0], time=[3, 1, 2])
    np.testing.assert_allclose(found.lower[0], stats.norm.ppf(0.05, [0, 1, 2], 2))
    np.testing.assert_allclose(found.upper[1], stats.norm.ppf(0.75, [0, 1, 2], 2))
    np.testing.assert_array_equal(found.y, [np.nan, 4, 5])
    assert (found.cases, found.skipped) == (2, 1)


def test_an_ensembles_fan_is_made_of_its_members():
    members = np.array([[*range(10), np.nan], [np.nan] * 11, [np.nan, *range(20, 10, -1)]])
    found = fan(sf.Ensemble(members), [np.nan, 1, 1], coverages=[0.4, 0.8])
    np.testing.assert_array_equal(found.lower, [[0, np.nan, 11], [2, np.nan, 13]])
    np.testing.assert_array_equal(found.median, [4, np.nan, 15])
    np.testing.assert_array_equal(found.upper, [[8, np.nan, 19], [6, np.nan, 17]])


def test_a_fan_reads_dates_that_are_text():
    found = fan(sf.Normal([2.0, 0.0, 1.0], 2.0), 0.0, time=["2001-03-01", "20010102", "2001-02-01"])
    assert found.time[0] == np.datetime64("2001-01-02")
    np.testing.assert_allclose(found.median, [0, 1, 2])


def words_in(picture):
    return " ".join(picture.itertext())


def test_a_report_on_basins_ranks_and_maps_them_and_keeps_their_names_as_text(cases, tmp_path):
    good, raw, y = cases
    basin = np.repeat(NASTY, 60)
    y = y + np.repeat([0, 9, 1, np.nan], 60)
    places = pd.DataFrame(
        {"basin": NASTY, "Gauge_Lat": [50, 51, np.nan, 0], "lon": [179, -179, 0, 0]}
    )
    forecasts, path = {"good": good, "raw": raw}, tmp_path / "basins.html"
    write_report(path, forecasts, y, reference="raw", basin=basin, attributes=places[::-1])
    page = Page(path)
    table = pd.DataFrame({"y": y, "error": (good.loc - y) ** 2}).groupby(basin)
    nse = 1 - table.error.mean() / table.y.var(ddof=0)
    assert page.after("good") == f"{nse.median():.3f}"
    assert page.after(NASTY[0]) == "56"
    text = " ".join(page.texts)
    assert "climatology in 2 of 3 basins" in text and "no scored case: 1" in text
    assert "without coordinates or an NSE: 1" in text
    assert not {"script"} & {tag for tag, _ in page.tags} and len(page.pictures) == 5
    _, chart, hydrographs, *_ = map(words_in, page.pictures)
    assert "180.0" in chart and "below 0" in chart
    for rank, name in zip(["Best", "Worst", "Median"], NASTY, strict=False):
        assert f"{rank} basin: {name}, NSE" in hydrographs


def test_a_report_on_basins_says_why_it_has_no_map(cases, tmp_path):
    good, _, y = cases
    path, basin = tmp_path / "basins.html", np.tile(["01", "02"], 120)
    write_report(path, good.loc, y, basin=basin, attributes={"basin": ["01", "02"]})
    assert "There is no map" in " ".join(Page(path).texts)
    with pytest.raises(ValueError, match=r"one row for each basin.*like '01'"):
        write_report(path, good.loc, y, basin=basin, attributes={"basin": [1, 2]})
