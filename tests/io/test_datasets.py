import http.server
import re
import shutil
import sys
import threading
from urllib.parse import unquote

import pandas as pd
import pytest

import scorefit as sf
from scorefit import datasets
from scorefit.io.datasets import downloads, mopex, sources, tables

OTHERS = ("camels_us", "mopex", "frankfurt", "axams")
TABLES = [name for name in datasets.names() if not name.startswith(OTHERS)]
LEAF = (
    "/jaspervrugt/DREAM-Suite/332150c3d44897fd2d80f48942ca9e34082ef830/MATLAB/example_4/bound.txt"
)


class Upstream(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        if self.server.fault == "missing":
            return self.send_error(404)
        _, camels, rest = self.path.partition("camels_us/")
        file = camels + rest if camels else "upstream/" + self.path.rpartition("/")[2]
        place = "benchmarks" if re.search("MOPEX|isodistrreg|partykit", self.path) else ""
        body = self.server.body if "easyuq" in self.path else None
        body = body or (self.server.folder / place / file).read_bytes()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write({"corrupt": body[::-1], "cut": body[:99]}.get(self.server.fault, body))

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(data_dir, monkeypatch, tmp_path):
    """Takes the place of the real host in every test, with an empty cache in `tmp_path`."""
    with http.server.HTTPServer(("127.0.0.1", 0), Upstream) as server:
        server.folder, server.asked, server.fault = data_dir, [], None
        monkeypatch.setattr(downloads, "_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("SCOREFIT_CACHE", str(tmp_path))
        monkeypatch.delenv("SCOREFIT_DATA")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def files_in(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def without_the_extra(monkeypatch):
    for package in ("pooch", "rdata"):
        monkeypatch.setitem(sys.modules, package, None)


@pytest.mark.parametrize("name", TABLES)
def test_a_download_and_a_local_folder_both_give_the_csv(name, data_dir, server, monkeypatch):
    downloaded = datasets.load(name)
    monkeypatch.setenv("SCOREFIT_DATA", str(data_dir))
    without_the_extra(monkeypatch)
    local = sf.datasets.load(name)
    expected = pd.read_csv(data_dir / f"{name}.csv", dtype={"station": str})
    if "date" in expected:
        expected["date"] = expected["date"].astype("datetime64[ns]")
    for table in (downloaded, local):
        pd.testing.assert_frame_equal(table, expected, rtol=1e-12, atol=1e-15)
        assert table.attrs == datasets.describe(name) and all(table.attrs.values())
    assert len(server.asked) == 1


@pytest.mark.slow
def test_mopex_from_its_source_equals_the_local_copy(data_dir, monkeypatch):
    source, sample = sources.SOURCES["mopex"], "Us_438_Daily/01055500.dly"
    one_basin = source._replace(files={sample: source.files[sample]})
    monkeypatch.setitem(sources.SOURCES, "mopex", one_basin)
    downloaded = datasets.load("mopex")
    monkeypatch.setenv("SCOREFIT_DATA", str(data_dir))
    local = datasets.load("mopex")
    pd.testing.assert_frame_equal(downloaded, local[:7670], check_exact=True)
    assert list(local) == ["basin", "date", "precip", "temperature", "pet", "discharge"]
    assert len(local) == 300 * 7670 and local["discharge"].isna().sum() == 5006
    assert local.iloc[1].tolist()[2:] == [4.85, 10.5, 1.99, 0.243]
    assert "NOAA" in local.attrs["credit"]


def test_the_attributes_of_mopex_equal_the_local_copy(data_dir, monkeypatch):
    downloaded = datasets.load("mopex_attributes")
    monkeypatch.setenv("SCOREFIT_DATA", str(data_dir))
    pd.testing.assert_frame_equal(downloaded, datasets.load("mopex_attributes"), atol=0, rtol=1e-12)
    assert downloaded.shape == (300, 39) and downloaded["basin"][0] == "01055500"


def test_axams_from_its_source_and_from_a_local_folder_equals_the_csv(data_dir, monkeypatch):
    downloaded = datasets.load("axams_rain")
    monkeypatch.setenv("SCOREFIT_DATA", str(data_dir))
    without_the_extra(monkeypatch)
    expected = pd.read_csv(data_dir / "benchmarks/axams_rain.csv.gz")
    for table in (downloaded, datasets.load("axams_rain")):
        pd.testing.assert_frame_equal(table, expected, rtol=1e-12, atol=1e-15)


def test_frankfurt_from_its_two_sources_equals_the_csv(data_dir, server, monkeypatch):
    """The first lead's file is written again from the R table, to its true checksum.

    It stands in for the second lead too.
    """
    rows = tables._read_r(data_dir / "benchmarks/upstream/rain.rda", "rain").to_numpy()[:, 1:]
    server.body = "".join(" ".join(f"{v:.15g}" for v in row) + "\n" for row in rows).encode()
    source = sources.SOURCES["frankfurt_rain"]
    files = dict.fromkeys(list(source.files)[:2], source.files["data/fra_lead_1.txt"])
    monkeypatch.setitem(sources.SOURCES, "frankfurt_rain", source._replace(files=files))
    downloaded = datasets.load("frankfurt_rain")
    monkeypatch.setenv("SCOREFIT_DATA", str(data_dir))
    without_the_extra(monkeypatch)
    expected = pd.read_csv(data_dir / "benchmarks/frankfurt_rain.csv.gz")
    expected["date"] = expected["date"].astype("datetime64[ns]")
    pd.testing.assert_frame_equal(datasets.load("frankfurt_rain"), expected, check_exact=True)
    twice = pd.concat([expected[:3617].assign(lead_days=n) for n in (1, 2)], ignore_index=True)
    pd.testing.assert_frame_equal(downloaded, twice, rtol=1e-12, atol=1e-15)
    assert len(server.asked) == 3


def test_every_file_of_the_larger_sets_has_its_address_and_checksum(data_dir):
    listed = pd.read_csv(data_dir / "benchmarks/upstream/checksums.csv")
    found = {
        unquote(downloads._address(source, file).replace(f"{source.commit}/", "")): digest
        for name in ("mopex", "mopex_attributes", "frankfurt_rain", "axams_rain")
        for source in (sources.SOURCES[name], *sources.SOURCES[name].further)
        for file, digest in source.files.items()
    }
    addresses = f"{downloads._HOST}/" + listed["repository"] + "/" + listed["path"]
    assert found == dict(zip(addresses, listed["sha256"], strict=True))


def test_a_negative_flow_of_mopex_is_a_gap(tmp_path):
    path = tmp_path / "01055500.dly"
    path.write_text(
        "1970 1 1    2.1200    0.1000  -99.0000   -1.6278   -9.2167\n"
        "1970 1 2    0.0000    0.1000    0.0000    2.3444   -2.3167\n"
    )
    assert mopex.daily(path)["discharge"].isna().tolist() == [True, False]


def test_a_failure_with_hundreds_of_files_gives_a_short_message(server):
    server.fault = "missing"
    with pytest.raises(OSError, match="likewise 275 more files") as caught:
        datasets.load("mopex")
    assert len(str(caught.value).splitlines()) == 52 and len(server.asked) == 1


def test_camels_is_the_original_folder(data_dir, monkeypatch):
    assert files_in(datasets.camels_us()) == files_in(data_dir / "camels_us")
    monkeypatch.setenv("SCOREFIT_DATA", str(data_dir))
    assert datasets.camels_us() == data_dir / "camels_us"


def test_a_file_is_fetched_again_only_if_it_is_damaged(server, tmp_path):
    first = datasets.load("leaf_river_forcing")
    assert datasets.load("leaf_river_forcing").equals(first) and server.asked == [LEAF]
    (tmp_path / "bound.txt").write_text("1 2 3")
    assert datasets.load("leaf_river_forcing").equals(first) and server.asked == [LEAF] * 2


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("corrupt", "wrong SHA-256"),
        ("cut", "connection failed"),
        ("missing", "status 404"),
        ("down", "connection failed"),
        ("no extra", r"scorefit\[data\]"),
        ("empty folder", "SCOREFIT_DATA is set"),
    ],
)
def test_a_failure_says_what_to_do_and_that_works(fault, cause, server, tmp_path, monkeypatch):
    server.fault = fault
    if fault == "down":
        server.shutdown()
        server.server_close()
    elif fault == "no extra":
        without_the_extra(monkeypatch)
    elif fault == "empty folder":
        monkeypatch.setenv("SCOREFIT_DATA", str(tmp_path))
    with pytest.raises(OSError, match=cause) as caught:
        datasets.load("leaf_river_forcing")
    assert LEAF in str(caught.value) and files_in(tmp_path) == {}
    place = re.search("save it as (.*)", str(caught.value))[1]
    shutil.copyfile(server.folder / "upstream" / "bound.txt", place)
    assert len(datasets.load("leaf_river_forcing")) == 3717
    assert len(server.asked) == (fault in ("corrupt", "cut", "missing"))


def test_mistakes_are_named(monkeypatch, tmp_path):
    with pytest.raises(ValueError, match="did you mean 'innsbruck_rain'"):
        datasets.load("Innsbruck-rain.csv")
    with pytest.raises(ValueError, match=r"camels_us\(\)"):
        datasets.load("camels_us")
    monkeypatch.setenv("SCOREFIT_DATA", str(tmp_path / "absent"))
    with pytest.raises(FileNotFoundError, match="not a folder"):
        datasets.load("durance")
