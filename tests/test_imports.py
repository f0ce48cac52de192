import ast
import importlib.util
import inspect
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import scorefit

ROOT = Path(__file__).parent.parent
LAYERS = {
    "runtime": -1,
    "numerics": 0,
    "distributions": 1,
    "scores": 2,
    "fitting": 3,
    "labelled": 3.5,
    "models": 4,
    "verification": 4,
    "io": 5,
    "cli": 6,
}
OPTIONAL = {"pandas", "formulaic", "matplotlib", "xarray", "dask", "blackjax", "pooch", "rdata"}
OPTIONAL |= {"sklearn"}


def imported_names(source, package):
    nodes = list(ast.walk(ast.parse(source)))
    read = [
        f"scorefit.{node.attr}"
        for node in nodes
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "scorefit"
    ]
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                # The top level is lazy, so what it loads depends on the attributes that are read.
                lazy = alias.name == "scorefit" and alias.asname is None and read
                yield from read if lazy else [alias.name]
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def wrong_way(source, package):
    """The imports that reach a later layer. The top-level names are for the command line only."""
    own = package.split(".")[1]
    for name in imported_names(source, package):
        top, layer, *_ = [*name.split("."), ""]
        if top != "scorefit" or layer in (own, "__version__", "_DEFINING") or own == "cli":
            continue
        if layer not in LAYERS or LAYERS[layer] >= LAYERS[own]:
            yield name


def test_imports_run_one_way():
    files = {path: path.relative_to(ROOT) for path in ROOT.glob("scorefit/*/**/*.py")}
    files |= {path: "scorefit" / path.relative_to(ROOT) for path in ROOT.glob("models/**/*.py")}
    assert len(files) > len(LAYERS)
    faults = [
        f"{module} imports {name}"
        for path, module in files.items()
        for name in wrong_way(path.read_text("utf-8"), ".".join(module.parent.parts))
    ]
    assert faults == []


@pytest.mark.parametrize(
    "source",
    [
        "import scorefit as sf",
        "import scorefit\nscorefit.fit",
        "from ..io import x",
        "def f():\n from scorefit import models",
    ],
)
def test_the_order_check_sees_every_form_of_import(source):
    assert list(wrong_way(source, "scorefit.scores"))


def test_the_wheel_gets_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    files = [*ROOT.glob("scorefit/**/*.py"), *ROOT.glob("models/**/*.py")]
    names = {".".join(path.parent.relative_to(ROOT).parts) for path in files}
    assert set(listed) == {name.replace("models", "scorefit.models") for name in names}


def run_fresh(code):
    """The top-level packages that a new interpreter has loaded after running `code`."""
    code = f"import gc; gc.disable()\n{code}\ngc.freeze()"  # Collecting only takes time.
    code += "\nimport sys; print(*{name.partition('.')[0] for name in sys.modules})"
    env = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=env)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.slow
def test_the_library_loads_no_table_or_plot_package_and_changes_no_global_state():
    loaded = run_fresh(
        """
import logging, os, pickle, sys, warnings
import equinox, jax, numpy as np

def state():
    return {
        "jax": dict(jax.config.values),
        "environment": dict(os.environ),
        "numpy": (np.geterr(), np.get_printoptions(), pickle.dumps(np.random.get_state())),
        "warnings": (list(warnings.filters), warnings.showwarning),
        "logging": (logging.root.level, list(logging.root.handlers)),
        "hooks": (sys.excepthook, list(sys.path)),
    }

before = state()
import scorefit as sf
import scorefit.models
sf.crps, sf.fit, [getattr(sf, name) for name in sf.__all__]
changed = [name for name, value in state().items() if value != before[name]]
assert not changed, changed
assert not jax._src.xla_bridge.backends_are_initialized(), "an array was made on import"
"""
    )
    assert "scorefit" in loaded
    assert loaded & (OPTIONAL | {"optax", "scipy", "typer"}) == set()


def test_pythons_help_needs_no_extra(monkeypatch):
    monkeypatch.delitem(vars(scorefit), "xarray", raising=False)
    monkeypatch.setitem(sys.modules, "scorefit.xarray", None)
    assert "models" in dict(inspect.getmembers(scorefit))


def test_help_loads_no_numerical_package():
    loaded = run_fresh(
        "from scorefit.cli import main\n"
        "for command in ['', 'fit emos', 'fit bma', 'fit regression', 'fit neural', "
        "'fit watershed', 'fit model', 'predict', 'verify']:\n"
        "    assert main([*command.split(), '--help']) == 0\n"
        "assert main(['--version']) == 0"
    )
    assert "typer" in loaded
    assert loaded & (OPTIONAL | {"jax", "numpy", "scipy"}) == set()


@pytest.mark.slow
def test_a_model_loads_no_other_and_a_saved_class_is_found_all_the_same():
    run_fresh(
        """
import sys
import equinox as eqx
from scorefit.cli import training
from scorefit.fitting.saving import codec
from scorefit.models import EMOS

assert codec._find("Logistic").__name__ == "Logistic"
unused = ("models.watershed", "models.postprocessing.bma.model", "distributions.pearson3")
assert not [name for name in unused if f"scorefit.{name}" in sys.modules]

try:
    codec._find("Unknown")
except LookupError:
    pass

def classes():
    found = [*codec._descendants(codec.Storable), *codec._descendants(eqx.Module)]
    homes = ("scorefit.models", "scorefit.distributions")
    return {cls for cls in found if cls.__module__.startswith(homes)}

searched = classes()
import pkgutil, importlib, scorefit
for package in scorefit.models, scorefit.distributions:
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        importlib.import_module(module.name)
assert classes() == searched, classes() - searched
for package in scorefit.models, scorefit.models.postprocessing, scorefit.distributions:
    assert all(hasattr(package, name) and name in dir(package) for name in package.__all__)
"""
    )


@pytest.mark.slow
def test_a_checkout_finds_its_models_with_no_help_from_an_install():
    run_fresh(
        f"""
import sys
sys.meta_path[:] = [f for f in sys.meta_path if "editable" not in repr(f).lower()]
sys.path.insert(0, {str(ROOT)!r})
from scorefit.models import EMOS
import scorefit
assert EMOS.__module__ == "scorefit.models.postprocessing.emos.model"
assert scorefit.models.__path__ == [{str(ROOT / "models")!r}]
"""
    )


def test_a_failed_import_names_its_cause():
    run_fresh(
        """
import equinox
del equinox.field
try:
    from scorefit import crps
except ImportError as error:
    assert "has no attribute 'field'" in str(error), error
else:
    raise AssertionError
"""
    )
