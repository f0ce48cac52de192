import http.server
import re
import shutil
import sys
import threading

import pandas as pd
import pytest

import scorefit as sf
from scorefit import datasets
from scorefit.io.datasets import downloads

TABLES = [name for name in datasets.names() if name != "camels_us"]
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
        body = (self.server.folder / file).read_bytes()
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
