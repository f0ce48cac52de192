"""The cache of compiled programs. Each `caching()` starts with nothing in memory."""

import functools
import gc
import os
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

import scorefit as sf
from scorefit.cli import fingerprint
from scorefit.cli.cache import caching
from scorefit.cli.programs import configured
from scorefit.models import EMOS
from scorefit.numerics.blocks import in_threads
from scorefit.numerics.compiled import compiled

X = np.array([[0.0, 1.0], [2.0, 6.0], [-1.0, -3.0]])
SOURCES = fingerprint.source_files()
MEANS = [0.5, 4.0, -2.0]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SCOREFIT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(fingerprint, "source_files", lambda: [Path(sf.__file__)])
    with configured(jax_enable_compilation_cache=True):
        yield tmp_path / "cache" / "compiled"


def forecast(x=X, **settings):
    with caching():
        return EMOS(**settings)(x)


def programs(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.program")}


def test_a_repeated_fit_compiles_nothing_and_leaves_no_state(cli, compilations, folder, tmp_path):
    def fit(cases):
        rng, path = np.random.default_rng(cases), tmp_path / "table.csv"
        values = rng.normal(0, 3, (cases, 1)) + rng.normal(size=(cases, 4))
        np.savetxt(path, values, delimiter=",", header="y,m1,m2,m3", comments="")
        compilations.clear()
        outcome = cli("fit", "emos", path, "--obs", "y", "--members", "m*", "--score", "log")
        assert (outcome.status, "Warning" in outcome.err) == (0, False)
        return outcome.out

    def state():
        return dict(jax.config.values), gc.get_threshold(), warnings.showwarning, dict(os.environ)

    before, first = state(), fit(250)
    assert any("_kept" in name for name in compilations)
    assert fit(250) == first
    assert compilations == []
    assert fit(247) != first
    assert compilations == []
    assert state() == before
    files = set(folder.iterdir())
    jax.jit(lambda: 2)()
    sf.squared_error(sf.Normal(0.0, 1.0), np.zeros(17))
    assert set(folder.iterdir()) == files


def test_a_new_process_runs_a_kept_program_that_calls_lapack(folder):
    code = (
        "import numpy as np\n"
        "from scorefit.cli.cache import caching\n"
        "from scorefit.numerics import compiled, matrices\n"
        "with caching():\n"
        "    check = compiled.compiled(matrices.is_definite)\n"
        "    value = check(np.array([[[2.0, 1.0], [1.0, 2.0]], [[1.0, 2.0], [2.0, 1.0]]]))\n"
    )
    exec(code, {})
    kept = programs(folder)
    same_source = (
        "import gc; gc.disable()\n"
        "import pathlib, scorefit.cli.fingerprint\n"
        "scorefit.cli.fingerprint.source_files = lambda: [pathlib.Path(scorefit.__file__)]\n"
    )
    code = same_source + code + "print(value); gc.freeze()"
    env = os.environ | {"JAX_ENABLE_X64": "1"}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=env)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == "[ True False]\n"
    assert programs(folder) == kept != {}


def test_whatever_changes_the_answer_changes_the_key(folder):
    calls = [
        {},
        {"x": X[:2]},
        {"x": X.astype("float32")},
        {"family": sf.Logistic},
    ]
    for count, call in enumerate(calls, 1):
        fresh = forecast(**call)
        assert type(fresh) is call.get("family", sf.Normal)
        assert eqx.tree_equal(forecast(**call), fresh)
        assert len(programs(folder)) == count
    with jax.numpy_rank_promotion("warn"):
        forecast()
    assert len(programs(folder)) == len(calls) + 1


def test_changed_source_is_compiled_again(folder, monkeypatch, tmp_path):
    assert {"emos.py", "crps.py"} <= {path.name for path in SOURCES}
    monkeypatch.setattr(sf, "_IMPORTED", time.time() + 3600)
    extra = tmp_path / "extra.py"
    monkeypatch.setattr(fingerprint, "source_files", lambda: [extra])
    for text, count in (("a", 1), ("b", 2), ("a", 2)):
        extra.write_text(text)
        forecast()
        assert len(programs(folder)) == count

    monkeypatch.setattr(sf, "_IMPORTED", time.time() - 1)
    extra.write_text("newer than the code that runs")
    forecast()
    assert len(programs(folder)) == 2


class Mine:
    """Its code is in no digest."""


def test_code_from_elsewhere_is_not_kept(folder):
    for value in (Mine, functools.partial(forecast), [lambda: 0]):
        with pytest.raises(Exception, match=r"not part of scorefit|local"):
            fingerprint.spelt_out(value)
    with caching():
        for factor in (2.0, 3.0):
            assert compiled(lambda x, factor=factor: factor * x)(1.0) == factor
    assert programs(folder) == {}


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b[:98:-1]])
def test_damaged_files_are_replaced(damage, compilations, folder):
    def run():
        with caching():
            assert jax.jit(lambda x: x + 1)(1) == 2
        assert forecast().loc.tolist() == MEANS

    run()
    shutil.rmtree(folder)  # It may hold what a process compiles only once.
    run()
    damaged = {path: damage(path.read_bytes()) for path in folder.iterdir()}
    assert {path.suffix for path in damaged} == {"", ".program"}
    for path, content in damaged.items():
        path.write_bytes(content)
    run()
    compilations.clear()
    run()
    assert not any("_kept" in name for name in compilations)
    assert all(path.read_bytes() != content for path, content in damaged.items())


def test_a_users_jax_cache_is_used_and_does_not_spoil_a_program(folder, tmp_path):
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    own = tmp_path / "own"
    with configured(
        jax_compilation_cache_dir=str(own), jax_persistent_cache_min_compile_time_secs=0.0
    ):
        reset_cache()
        try:
            EMOS()(np.ones((19, 2)))
            for _ in range(2):
                for path in folder.glob("*"):
                    path.unlink()
                assert [forecast(np.ones((19, 2))).loc[0] for _ in range(2)] == [1, 1]
            with caching():
                jax.jit(lambda x: x - 1)(1)
        finally:
            reset_cache()
    assert {path.suffix for path in folder.iterdir()} == {".program"}
    assert any("lambda" in path.name for path in own.iterdir())


@pytest.mark.parametrize(
    "setting",
    [
        {"jax_enable_compilation_cache": False},
        {"jax_compilation_cache_dir": ""},
        {"jax_compilation_cache_max_size": 0},
    ],
)
def test_it_can_be_switched_off(setting, folder):
    with configured(**setting):
        forecast()
    assert not folder.parent.exists()


def test_a_folder_that_cannot_be_made_or_vanishes_is_no_error(folder):
    folder.parent.write_text("a file")
    assert forecast().loc.tolist() == MEANS
    folder.parent.unlink()
    with caching():
        folder.rmdir()
        assert EMOS()(X).loc.tolist()[1] == jax.jit(lambda x: x + 3)(1)


@posix
def test_a_folder_that_others_may_write_to_is_not_used(folder):
    folder.mkdir(parents=True)
    folder.chmod(0o777)
    forecast()
    assert list(folder.iterdir()) == []


def test_threads_share_one_compilation(compilations):
    with caching():
        found = in_threads(lambda shift: EMOS()(X + shift).loc.tolist()[1], [0, 1, 2])
    assert found == [4, 5, 6]
    assert sum("_kept" in name for name in compilations) == 1


def test_the_files_used_longest_ago_make_room(folder):
    forecast()
    (used,) = folder.iterdir()
    os.utime(used, (0, 0))
    for age in (1, 2, 3):
        (folder / f"{age}").write_bytes(bytes(1000))
        os.utime(folder / f"{age}", (1e9 - age, 1e9 - age))
    with configured(jax_compilation_cache_max_size=used.stat().st_size + 2500):
        forecast()
    assert {path.name for path in folder.iterdir()} == {used.name, "1", "2"}
