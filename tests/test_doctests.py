"""Every example in a docstring or in the manual runs."""

import doctest
import importlib
import importlib.util
import itertools
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from markdown_it import MarkdownIt

from scorefit.cli import main
from scorefit.models import GR4J

ROOT = Path(__file__).parent.parent
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
# .ci/run runs these itself, the demo from a wheel.
RUN_BY_CI = (["ruff"], ["mypy"], ["pytest"], [".ci/run"], ["scorefit", "demo"])
RUN_BY_CI += (["python", "-m", "tools.manual"],)
TUTORIALS = [page for page in PAGES if page.parent.name == "tutorials"]


def modules_with_examples():
    for folder, package in [("scorefit", "scorefit"), ("models", "scorefit.models")]:
        for path in sorted((ROOT / folder).rglob("*.py")):
            if re.search(r"^\s*>>> ", path.read_text("utf-8"), re.MULTILINE):
                parts = path.relative_to(ROOT / folder).with_suffix("").parts
                yield ".".join([package, *parts]).removesuffix(".__init__")


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_docstring_examples(name):
    with jax.enable_x64(True):
        outcome = doctest.testmod(importlib.import_module(name), optionflags=FLAGS, verbose=False)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")


def simulate_ensembles(folder, rng):
    signal = rng.normal(2, 4, 3000)
    members = np.maximum(signal[:, None] + rng.normal(3, 1, (3000, 11)), 0)
    table = pd.DataFrame(members, columns=[f"rainfc.{i}" for i in range(1, 12)])
    table.insert(0, "rain", np.maximum(signal + rng.logistic(size=3000), 0))
    table.insert(0, "date", pd.date_range("2000-01-01", periods=3000))
    for name, start in {"train": 0, "innsbruck_rain": 0, "test": 1000}.items():
        table[start : start + 1000].to_csv(folder / f"{name}.csv", index=False)
    table[2000:].drop(columns="rain").to_csv(folder / "today.csv", index=False)
    long = pd.wide_to_long(table[:1000], "rainfc", "date", "member", sep=".")
    long.rename(columns={"rainfc": "fc"}).to_csv(folder / "long.csv")

    values = 5 * rng.normal(size=(60, 1, 2)) + rng.normal(size=(60, 4, 2))
    ensemble = xr.DataArray(273 + values, {"site": ["hill", "port"]}, ("time", "number", "site"))
    observed = ensemble.mean("number") + rng.normal(size=(60, 2))
    grid = xr.Dataset({"t2m_ens": ensemble, "t2m": observed})
    grid.to_netcdf(folder / "train.nc")
    grid.to_netcdf(folder / "test.nc")
    grid[["t2m_ens"]].to_zarr(folder / "new.zarr", zarr_format=2)

    season = pd.DataFrame(ensemble.values[:, :3, 0], columns=["ens1", "ens2", "ens3"])
    season["t"], season["station"] = observed.values[:, 0], np.tile(["hill", "port"], 30)
    season["date"] = pd.date_range("2024-01-01", periods=30).repeat(2)
    season.to_csv(folder / "season.csv", index=False)
    season[["date", "station", "t"]].to_csv(folder / "seen.csv", index=False)
    issues = season.assign(issued=season.date - pd.Timedelta(1, "D"), lead_hours=24)
    issues.drop(columns=["date", "t"]).to_csv(folder / "issues.csv", index=False)


def simulate_basins(folder, rng):
    """One basin of 573.6 km², in the layout of each format."""
    # The record, and its part before the manual's test period, share one padded length.
    date = pd.date_range("2003-08-01", periods=760)
    precip = rng.exponential(10, len(date)) * (rng.random(len(date)) < 0.4)
    weather = pd.DataFrame({"date": date, "precip": precip, "pet": 2.0})
    run = GR4J(x1=200, x2=-1, x3=60, x4=2).simulate(weather)
    flow = np.asarray(run.discharge) * rng.lognormal(0, 0.1, len(date))
    cubic_metres = flow * 573.6 / 86.4
    cubic_feet = cubic_metres / 0.3048**3

    def rows(form, values):
        return "".join(form.format(*row) + "\n" for row in zip(date, values, strict=True))

    weather.to_csv(folder / "weather.csv", index=False)
    weather.assign(discharge=flow).to_csv(folder / "basin.csv", index=False)
    for name, days in {
        "past": slice(755),
        "yesterday": [755],
        "next_days": slice(756, None),
    }.items():
        weather.assign(discharge=flow).iloc[days].to_csv(folder / f"{name}.csv", index=False)
    weather.assign(discharge=cubic_metres).to_csv(folder / "gauged.csv", index=False)
    write(
        folder / "camels_us/basin_mean_forcing/daymet/01022500_lump_cida_forcing_leap.txt",
        "45\n100\n573600000\n"
        "Year Mnth Day Hr dayl(s) prcp(mm/day) srad(W/m2) swe(mm) tmax(C) tmin(C) vp(Pa)\n"
        + rows("{:%Y %m %d} 12 5e4 {:.2f} 9 0 15 5 9", precip),
    )
    write(
        folder / "camels_us/usgs_streamflow/01022500_streamflow_qc.txt",
        rows("01022500 {:%Y %m %d} {:.2f} A", cubic_feet),
    )
    write(
        folder / "01022500.rdb",
        "agency_cd\tsite_no\tdatetime\t1_00060_00003\n5s\t15s\t20d\t14n\n"
        + rows("USGS\t01022500\t{:%Y-%m-%d}\t{:.2f}", cubic_feet),
    )
    write(
        folder / "6435060_Q_Day.Cmd.txt",
        "# GRDC-No.: 6435060\n# Catchment area (km²): 573.6\nYYYY-MM-DD;hh:mm; Value\n"
        + rows("{:%Y-%m-%d};--:--; {:.3f}", cubic_metres),
    )
    names = {
        "precip": "total_precipitation_sum",
        "pet": "potential_evaporation_sum_FAO_PENMAN_MONTEITH",
    }
    caravan = weather.rename(columns=names).assign(temperature_2m_mean=10.0, streamflow=flow)
    write(
        folder / "Caravan/timeseries/csv/camelsgb/camelsgb_39001.csv", caravan.to_csv(index=False)
    )


def simulate_region(folder, rng):
    """Three basins in one long table, and their attributes."""
    date, parts = pd.date_range("2002-10-01", "2005-09-30"), []
    table = pd.DataFrame({"basin": ["0101", "0102", "0203"], "slope": [5.0, 20.0, 60.0]})
    for basin, slope in table.to_numpy():
        precip = pd.Series(rng.exponential(10, len(date)) * (rng.random(len(date)) < 0.4))
        flow = 0.5 * precip.ewm(alpha=slope / 100).mean() * rng.lognormal(0, 0.1, len(date)) + 0.05
        weather = {"precip": precip, "temperature": rng.normal(10, 4, len(date)), "pet": 2.0}
        parts.append(pd.DataFrame({"basin": basin, "date": date} | weather | {"discharge": flow}))
    pd.concat(parts).to_csv(folder / "basins.csv", index=False)
    table = table.assign(latitude=[45.0, 45.5, 46.5], longitude=[5.0, 7.0, 6.0])
    table.to_csv(folder / "attributes.csv", index=False)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Simulated files, under the names that the manual uses."""
    folder, rng = tmp_path_factory.mktemp("manual"), np.random.default_rng(0)
    simulate_ensembles(folder, rng)
    simulate_basins(folder, rng)
    simulate_region(folder, rng)
    return folder


def parse(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def blocks(tokens):
    found = [token for token in tokens if token.type in ("fence", "code_block")]
    return [block for block in found if block.info != "diagram"]


def inline(tokens):
    return [child for token in tokens for child in token.children or ()]


def commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        yield from (list(part) for gap, part in itertools.groupby(words, "&&".__eq__) if not gap)


def check_experiment(module, *arguments):
    assert importlib.util.find_spec(module), f"there is no module {module}"
    chosen = itertools.takewhile(lambda word: not word.startswith("-"), arguments)
    if not (names := {name for name in chosen if not name.isupper()}):
        return
    if module == "experiments":
        for paper, _, script in (name.partition(".") for name in names):
            assert importlib.util.find_spec(f"experiments.{paper}"), paper
            assert script in ("", *importlib.import_module(f"experiments.{paper}").SCRIPTS)
    else:
        assert names <= set(importlib.import_module(f"{module}.__main__").NAMES)


def check_extras(words):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    for extras in re.findall(r"(?:scorefit|\.)\[(.*?)\]", " ".join(words)):
        assert set(extras.split(",")) <= set(project["optional-dependencies"])


def run_command(words):
    if words[:2] == ["pip", "install"]:
        check_extras(words)
    elif words[:2] == ["python", "-m"] and words[2].split(".")[0] == "experiments":
        check_experiment(*words[2:])
    elif not any(words[: len(start)] == start for start in RUN_BY_CI):
        assert words[0] == "scorefit", f"nothing runs {shlex.join(words)}"
        assert main(words[1:]) == 0, shlex.join(words)


def run_blocks(tokens, name, checker=None):
    """Run a page's blocks in order, in one namespace."""
    namespace = {}
    for block in blocks(tokens):
        where = f"{name}, line {block.map[0] + 1}"
        assert block.info in ("pycon", "sh"), f"{where}: only pycon and sh blocks are run"
        if block.info == "sh":
            for words in commands(block.content):
                run_command(words)
            continue
        test = doctest.DocTestParser().get_doctest(block.content, {}, name, name, block.map[0] + 1)
        test.globs = namespace
        runner = doctest.DocTestRunner(checker, optionflags=FLAGS, verbose=False)
        outcome = runner.run(test, clear_globs=False)
        assert outcome.attempted > 0 and outcome.failed == 0, where


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if p not in TUTORIALS and blocks(parse(p))], ids=lambda p: p.name
)
def test_examples_in_the_manual(page, files, monkeypatch, tmp_path):
    if "from flax " in page.read_text("utf-8") and not importlib.util.find_spec("flax"):
        pytest.skip("install flax to run this page")
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "files"))
    monkeypatch.setenv("SCOREFIT_DATA", str(files))  # So that no example downloads anything.
    # Readers paste these into a new interpreter, where JAX is in single precision.
    with jax.enable_x64(False):
        run_blocks(parse(page), page.name)


@pytest.mark.parametrize(
    "text",
    [
        "```python\n1\n```",
        "```\nscorefit --version\n```",
        "    indented",
        "```pycon\nprint(1)\n```",
        "```pycon\n>>> 1\n2\n```",
        "```sh\nls\n```",
        "```sh\nscorefit --version && scorefit fit emos --no-such-option\n```",
        "```sh\npip install '.[nothing]'\n```",
        "```sh\npython -m experiments.nothing\n```",
        "```sh\npython -m experiments vrugt.nothing\n```",
        "```sh\npython -m experiments.benchmarks nothing\n```",
    ],
)
def test_a_block_that_is_wrong_or_not_run_fails(text):
    with pytest.raises(AssertionError):
        run_blocks(MarkdownIt().parse(text), "page")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_experiments_and_files_that_a_page_names_exist(page):
    for token in inline(parse(page)):
        if token.type == "code_inline" and token.content.startswith("python -m experiments"):
            check_experiment(*token.content.split()[2:])
        target = token.attrs.get("href") or token.attrs.get("src") or ""
        if target and "://" not in target:
            assert (page.parent / target.partition("#")[0]).exists(), target


def test_the_manual_is_short():
    words = {page: len(page.read_text("utf-8").split()) for page in PAGES}
    assert len(TUTORIALS) == 5 and all(words[page] < 900 for page in TUTORIALS)
    results = {"skill.md", "benchmarks.md", "results.md", "accuracy.md", "score-table.md"}
    written = [page for page in PAGES if page.parent != ROOT and page.name not in results]
    assert sum(words[page] for page in written) < 25_000
