"""Whole networks, on simulated weather and gauges."""

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import scorefit as sf
from scorefit.models import GR4J, CemaNeige, Lag, Muskingum, RiverNetwork
from scorefit.models.watershed import Fluxes, Pace, WatershedModel
from scorefit.testing import check_model

DAYS = 300
DOWNSTREAM = {"sea": None, "town": "sea", "east": "town", "west": "town"}
AREAS = {"sea": 3000, "town": 50, "east": 10, "west": 400}


class Tank(WatershedModel):
    """A user's model, which loses no water."""

    rate: float = sf.parameter(sf.domains.interval(0.01, 2, log=True), default=0.2)
    stores = ("tank",)
    pace = Pace(1, 0, 1)

    def fluxes(self, step, weather):
        return Fluxes(step.linear("tank", weather["precip"], self.rate), 0 * weather["pet"])


def simulate_weather():
    rng, dates = np.random.default_rng(0), pd.date_range("2001-01-01", periods=DAYS)
    rows = pd.MultiIndex.from_product([dates, AREAS], names=["date", "basin"]).to_frame(index=False)
    rows["precip"] = rng.exponential(10, len(rows)) * (rng.random(len(rows)) < 0.4)
    season = -10 * np.cos(rows["date"].dt.day_of_year / 58) + rng.normal(0, 3, len(rows))
    return rows.assign(pet=2.0, temperature=season + np.where(rows["basin"] == "east", 0, 6))


ROWS = simulate_weather()


def network(model=None, **options):
    return RiverNetwork(model or Tank(), **{"downstream": DOWNSTREAM, "areas": AREAS} | options)


def of(name, values):
    return np.asarray(values)[ROWS["basin"] == name]


def forcing(name):
    return ROWS[ROWS["basin"] == name]


def gauged(truth):
    """One sub-basin has no gauge, and the others have gaps."""
    gaps = (ROWS["basin"] == "west") | (np.random.default_rng(1).random(len(ROWS)) < 0.1)
    return np.where(gaps, np.nan, truth.simulate(ROWS).discharge)


def test_flows_equal_a_sum_of_shifted_single_runs():
    rates = {"sea": 0.05, "town": 0.3, "east": 1.0, "west": 0.1}
    models = {name: Tank(rate) for name, rate in rates.items()}
    run = network(models, routing={"east": Lag(2), "west": Lag(0.25), "town": Lag(1)}).simulate(
        ROWS
    )
    own = {name: np.asarray(models[name].simulate(forcing(name)).discharge) for name in models}
    flow = {name: own[name] * AREAS[name] / 86.4 for name in own}
    flow["town"] += np.r_[0, 0, flow["east"][:-2]] + np.convolve(flow["west"], [0.75, 0.25])[:-1]
    flow["sea"] += np.r_[0, flow["town"][:-1]]
    for name, upstream in {"sea": 3460, "town": 460, "east": 10, "west": 400}.items():
        assert_allclose(of(name, run.runoff), own[name], rtol=1e-12)
        assert_allclose(of(name, run.flow), flow[name], rtol=1e-12)
        assert_allclose(of(name, run.discharge), flow[name] * 86.4 / upstream, rtol=1e-12)
        assert network().upstream_areas[name] == upstream
    assert_allclose(of("town", run.reach), flow["town"] * 86400, rtol=1e-9)
    assert not of("sea", run.reach).any()


@settings(max_examples=20)
@given(st.lists(st.tuples(st.floats(0, 10), st.floats(0, 0.5)), min_size=3, max_size=3))
def test_the_rain_is_in_the_stores_the_reaches_or_the_sea(values):
    reaches = {
        n: Muskingum(*pair) for n, pair in zip(["east", "west", "town"], values, strict=True)
    }
    run = network(routing=reaches).simulate(ROWS)
    rain = 1000 * ROWS["precip"] @ ROWS["basin"].map(AREAS)
    stores = sum(1000 * AREAS[n] * levels["tank"] for n, levels in run.state["sub_basins"].items())
    in_reaches = sum(of(name, run.reach)[-1] for name in AREAS)
    assert_allclose(stores + in_reaches + of("sea", run.flow).sum() * 86400, rain, rtol=1e-12)
    assert_allclose(sum(map(np.sum, run.state["reaches"].values())), in_reaches, atol=1e-12 * rain)
    assert np.min(run.flow) >= 0


def test_the_order_of_the_rows_and_the_form_of_the_dates_do_not_matter():
    model, order = network(routing=Muskingum()), np.random.default_rng(0).permutation(len(ROWS))
    expected, shuffled = np.asarray(model.simulate(ROWS).flow)[order], ROWS.iloc[order]
    for rows in (shuffled, shuffled.astype({"date": str}), shuffled.set_index("date")):
        assert_allclose(model.simulate(rows).flow, expected, rtol=0)


def test_a_table_of_numbered_sub_basins_describes_a_network():
    table = pd.DataFrame({"to": [3, 3, None], "km2": [1, 2, 4]}, [1, 2, 3])
    model = network(downstream=table["to"], areas=table["km2"])
    assert model.upstream_areas == {"1": 1, "2": 2, "3": 7}


def test_slopes_equal_finite_differences():
    @jax.jit
    def total(point):
        rows = {name: ROWS[name].to_numpy() for name in ROWS}
        rows["precip"] = rows["precip"] * point[3]
        model = network(Tank(point[0]), routing=Muskingum(point[1], point[2]))
        return (model(rows).mean() ** 2).mean()

    point = np.array([0.3, 1.7, 0.1, 1.0])
    expected = [(total(point + step) - total(point - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert_allclose(jax.grad(total)(point), expected, rtol=1e-6)


@pytest.mark.slow
def test_a_fit_recovers_known_parameters_and_each_sub_basin_keeps_its_own_snowfall(tmp_path):
    def build(snow, tank, reaches):
        routing = dict(zip(["east", "west", "town"], reaches, strict=True))
        return network({("east", "west"): snow, ("town", "sea"): tank}, routing=routing)

    fixed = {"inertia": 0.3, "fixed": ("inertia", "x2")}
    snow = CemaNeige(GR4J(200, 0, 60, 2.2), melt_rate=5, **fixed)
    y = gauged(truth := build(snow, Tank(0.07), [Lag(2.6), Lag(0.8), Muskingum(1.8, 0.15)]))
    blank = build(CemaNeige(GR4J(), **fixed), Tank(), [Lag(), Lag(), Muskingum()])
    result = sf.fit(blank, ROWS, y, sf.squared_error)
    expected = {"x1": 200, "x3": 60, "x4": 2.2, "melt_rate": 5}
    expected = {f"east+west.{name}": value for name, value in expected.items()}
    expected |= {"town+sea.rate": 0.07, "reach.east.days": 2.6, "reach.west.days": 0.8}
    expected |= {"reach.town.days": 1.8, "reach.town.weighting": 0.15}
    assert result.converged and result.params == pytest.approx(expected, rel=1e-5)

    result.save(tmp_path / "network.json")
    loaded = sf.load(tmp_path / "network.json")
    assert_allclose(loaded.predict(ROWS).mean(), truth.simulate(ROWS).discharge, atol=1e-5)
    for name in ("east", "west"):
        solid = forcing(name)["precip"] * ((3 - forcing(name)["temperature"]) / 4).clip(0, 1)
        assert_allclose(loaded.model.sub_basin(name).snowfall, 365.25 * solid.mean())


@pytest.mark.slow
def test_a_fit_finds_travel_times_far_from_its_start():
    days = {"east": 6.4, "west": 3.3, "town": 8.7}
    y = gauged(network(Tank(1.5), routing={name: Lag(value) for name, value in days.items()}))
    result = sf.fit(network(), ROWS, y, sf.squared_error, starts=1)
    expected = {"rate": 1.5} | {f"reach.{name}.days": value for name, value in days.items()}
    assert result.params == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_the_contract():
    y = gauged(network(Tank(0.1), routing=Lag(1.4)))
    y *= np.random.default_rng(2).lognormal(0, 0.05, len(y))
    made = check_model(network(), ROWS, y, sf.squared_error, starts=1)
    assert {"advance", "advance in a holder", "fit_many", "cross_validate"} <= set(made)


def test_a_model_that_overrides_its_call_is_run_by_that():
    class Wetter(Tank):
        def __call__(self, x):
            return super().__call__({**x, "precip": 2 * x["precip"]})

    doubled = network(Wetter()).simulate(ROWS).flow
    assert_allclose(doubled, 2 * network().simulate(ROWS).flow, rtol=1e-12)


def test_values_on_a_bound_are_remarked_on_by_place():
    models = {"east": Tank(2), ("west", "town", "sea"): Tank()}
    remarks = network(models, routing={"east": Lag(0), "west": Lag(10), "town": Lag()}).review()
    assert len(remarks) == 2
    assert "in east: rate ended on its upper" in remarks[0] and "below west" in remarks[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"downstream": DOWNSTREAM | {"sea": "east"}}, "cycle: .*east → town"),
        ({"downstream": DOWNSTREAM | {"sea": "sea"}}, "cycle: sea → sea"),
        ({"downstream": DOWNSTREAM | {"sea": "bay"}}, "'sea' drains to the unknown .* 'bay'"),
        ({"downstream": dict.fromkeys(AREAS)}, "needs a sub-basin that drains to another"),
        ({"downstream": [("east", "town")]}, "downstream must be a mapping"),
        ({"areas": AREAS | {"east": 0}}, "area of 'east' must be a positive number"),
        ({"areas": AREAS | {"east": np.nan}}, "area of 'east'"),
        ({"areas": AREAS | {"east": "10"}}, "area of 'east'"),
        ({"areas": AREAS | {"bay": 1}}, "areas names the unknown sub-basin 'bay'"),
        ({"areas": {"east": 1}}, "areas has no entry for"),
        ({"model": GR4J}, "but got the class GR4J"),
        ({"model": {"east": Tank()}}, "model has no entry for"),
        ({"model": {"east": Tank(), tuple(AREAS): Tank()}}, "more than one entry for .* 'east'"),
        ({"model": {"east": Tank(timestep=0.5), ("west", "town", "sea"): Tank()}}, "one timestep"),
        ({"routing": {"east": Lag()}}, "routing has no entry for"),
        ({"routing": dict.fromkeys(AREAS, Lag())}, "'sea', an outlet"),
        ({"routing": "muskingum"}, r"must be Lag\(\) or Muskingum\(\)"),
    ],
)
def test_a_bad_network_is_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        network(**options)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS[ROWS["basin"] != "west"], "no rows for the sub-basin 'west', which needs"),
        (ROWS.drop(index=5), "no rows for the sub-basin 'town' on 2001-01-02"),
        (pd.concat([ROWS, ROWS[:1]]), "2 rows for the sub-basin 'sea' on 2001-01-01"),
        (ROWS.drop(index=range(4, 8)), "dates skip or are uneven"),
        (ROWS.replace("west", "West"), "unknown sub-basin 'West'"),
        (ROWS.drop(columns="pet"), "no column 'pet'"),
        (ROWS.drop(columns="basin"), "no column 'basin'"),
        (ROWS.drop(columns="date"), "needs a column 'date'"),
        (ROWS.assign(date=ROWS["date"].mask(ROWS.index == 7)), "no readable date at row 7"),
        (ROWS.assign(pet=ROWS["pet"].mask(ROWS.index == 6)), "'east'.*pet is missing.*2001-01-02"),
        (ROWS[:0], "has no rows"),
        (dict(ROWS) | {"pet": [1.0]}, r"pet has shape \(1,\)"),
        (ROWS.to_numpy(), "needs a table"),
    ],
)
def test_bad_forcing_is_refused(rows, message):
    with pytest.raises((TypeError, ValueError), match=message):
        network().simulate(rows)


def test_bad_flows_and_states_are_refused():
    run = network().simulate(ROWS)
    with pytest.raises(ValueError, match=r"sub-basin '\w+': .* seems to be in another unit"):
        sf.fit(network(), ROWS, run.flow)
    with pytest.raises(ValueError, match="one flow for each of the forcing's 1200 rows"):
        sf.fit(network(), ROWS, np.ones((DAYS, 4)))
    with pytest.raises(ValueError, match="an earlier run of this network"):
        network().simulate(ROWS, {"tank": 1.0})
    with pytest.raises(ValueError, match="another timestep or longest"):
        network(routing=Lag(longest=3)).simulate(ROWS, run.state)
    negative = eqx.tree_at(lambda state: state["reaches"]["east"], run.state, np.full(13, -1.0))
    with pytest.raises(ValueError, match="reach below 'east' must be zero or positive"):
        network().simulate(ROWS, negative)
