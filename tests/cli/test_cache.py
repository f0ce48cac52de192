"""The commands' use of JAX's persistent cache."""

import gc
import os
import shutil
import subprocess
import sys
import warnings

import jax
import numpy as np
import pytest

import scorefit as sf
from scorefit.models import EMOS
from scorefit.runtime.cache import caching, configured
from scorefit.runtime.compiled import compiled

X = np.array([[0.0, 1.0], [2.0, 6.0], [-1.0, -3.0]])
MEANS = [0.5, 4.0, -2.0]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SCOREFIT_CACHE", str(tmp_path / "cache"))
    with configured(jax_enable_compilation_cache=True):
        yield tmp_path / "cache" / "compiled"


def forecast():
    """Through a program that this process has not met, but that is the same at each call."""
    with caching():
        return compiled(lambda x: sf.Normal(x.mean(1), 1.0))(X)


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
    assert fit(250) == first
    assert compilations == []
    assert fit(247) != first
    assert compilations == []
    assert state() == before
    files = set(folder.iterdir())
    jax.jit(lambda: 2)()
    sf.squared_error(sf.Normal(0.0, 1.0), np.zeros(17))
    assert set(folder.iterdir()) == files


@pytest.mark.slow
def test_a_new_process_reads_a_cached_program_that_calls_lapack(folder):
    code = (
        "import jax, numpy as np\n"
        "from scorefit.runtime.cache import caching\n"
        "from scorefit.numerics.matrices import is_definite\n"
        "from scorefit.runtime.compiled import compiled\n"
        "events = []\n"
        "jax.monitoring.register_event_listener(lambda name, **_: events.append(name))\n"
        "with caching():\n"
        "    x = np.array([[[2.0, 1.0], [1.0, 2.0]], [[1.0, 2.0], [2.0, 1.0]]])\n"
        "    print(compiled(is_definite)(x), any('cache_hits' in name for name in events))\n"
    )
    for hit in (False, True):
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        assert done.stdout == f"[ True False] {hit}\n"


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b[:98:-1]])
def test_damaged_files_are_replaced(damage, folder):
    def run():
        with caching():
            assert jax.jit(lambda x: x + 1)(1) == 2
        assert forecast().loc.tolist() == MEANS

    run()
    shutil.rmtree(folder)  # It may hold what a process compiles only once.
    run()
    damaged = {path: damage(path.read_bytes()) for path in folder.iterdir()}
    assert len(damaged) == 2
    for path, content in damaged.items():
        path.write_bytes(content)
    run()
    run()
    assert all(path.read_bytes() != content for path, content in damaged.items())


def test_a_users_jax_cache_is_used(folder, tmp_path):
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    own = tmp_path / "own"
    with configured(
        jax_compilation_cache_dir=str(own), jax_persistent_cache_min_compile_time_secs=0.0
    ):
        reset_cache()
        try:
            assert forecast().loc.tolist() == MEANS
        finally:
            reset_cache()
    assert not folder.exists()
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


def test_the_files_used_longest_ago_make_room(folder):
    forecast()
    shutil.rmtree(folder)  # It may hold what a process compiles only once.
    forecast()
    (used,) = folder.iterdir()
    for age in (1, 2, 3):
        (folder / f"{age}").write_bytes(bytes(1000))
        os.utime(folder / f"{age}", (1e9 - age, 1e9 - age))
    with configured(jax_compilation_cache_max_size=used.stat().st_size + 2500):
        forecast()
    assert {path.name for path in folder.iterdir()} == {used.name, "1", "2"}
