import doctest
import importlib
import re
from pathlib import Path

import jax
import pytest

ROOT = Path(__file__).parent.parent
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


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


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```pycon" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples_in_the_manual(page, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```pycon\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks), {}, page.name, str(page), 0)
    # Readers paste these into a new interpreter, where JAX is in single precision.
    with jax.enable_x64(False):
        outcome = doctest.DocTestRunner(optionflags=FLAGS, verbose=False).run(examples)
    assert outcome.attempted > 0
    assert outcome.failed == 0
