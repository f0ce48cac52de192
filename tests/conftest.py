import atexit
import gc
import os
import shutil
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from tests.xla_flags import quick_flags

jax.config.update("jax_enable_x64", True)

# No test touches the user's cache. Commands in this process go without one, and so share their
# compilations with the other tests.
os.environ["SCOREFIT_CACHE"] = tempfile.mkdtemp(prefix="scorefit-")
atexit.register(shutil.rmtree, os.environ["SCOREFIT_CACHE"], ignore_errors=True)
os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
jax.config.update("jax_enable_compilation_cache", False)

# Most tests run small inputs once, so compiling is what takes their time. Fits choose their own
# settings, and the tests that start a process of their own get XLA's defaults.
_FLAGS = os.environ.get("XLA_FLAGS", "")
os.environ["XLA_FLAGS"] = f"{quick_flags()} {_FLAGS}".strip()
jax.jit(lambda: 0)()
os.environ["XLA_FLAGS"] = _FLAGS

# Tracing makes millions of small objects, and collecting them often takes a sixth of its time.
gc.set_threshold(100_000, 20, 100)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    if "SCOREFIT_DATA" not in os.environ:
        pytest.skip("set SCOREFIT_DATA to the folder of public data sets")
    return Path(os.environ["SCOREFIT_DATA"]).resolve()


@pytest.fixture(scope="session")
def reference_dir(data_dir):
    folder = data_dir.parent / "reference"
    if not folder.is_dir():
        pytest.skip("no folder of reference values beside SCOREFIT_DATA")
    return folder


@pytest.fixture
def compilations():
    """A list that gains the name of each program that is compiled, or read from JAX's cache."""
    names = []

    def note(event, seconds, fun_name=None, **_):
        if event == "/jax/core/compile/backend_compile_duration":
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    jax.monitoring.unregister_event_duration_listener(note)
