"""The tutorials run on the public data, print what they show, and draw their pictures.

With SCOREFIT_REDRAW=1, the pictures replace those in docs/tutorials.
"""

import doctest
import os
import re
import shutil

import jax
import matplotlib.pyplot as plt
import pytest

from tests.test_doctests import TUTORIALS, inline, parse, run_blocks

NUMBER = re.compile(r"-?\d+\.\d+(?:e[-+]\d+)?")


class Close(doctest.OutputChecker):
    """Training rounds differently on each processor, so decimals may differ by 2% and 0.02."""

    def check_output(self, want, got, optionflags):
        if NUMBER.sub("#", want).split() != NUMBER.sub("#", got).split():
            return False
        pairs = zip(*(map(float, NUMBER.findall(text)) for text in (want, got)), strict=True)
        return all(abs(shown - found) <= 0.02 + 0.02 * abs(shown) for shown, found in pairs)


def test_the_checker_allows_only_rounding():
    check = Close().check_output
    assert check("NSE 0.85 of 12", "NSE  0.86 of 12", 0)
    assert not any(check("NSE 0.85 of 12", got, 0) for got in ("NSE 0.8 of 12", "NSE 0.85 of 13"))


@pytest.mark.slow
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_runs_and_draws_its_pictures(page, data_dir, monkeypatch, tmp_path):
    monkeypatch.setenv("SCOREFIT_DATA", str(data_dir))
    monkeypatch.chdir(tmp_path)
    with jax.enable_x64(False):
        run_blocks(tokens := parse(page), page.name, Close())
    plt.close("all")
    pictures = {token.attrs["src"] for token in inline(tokens) if token.type == "image"}
    assert pictures and pictures == {path.name for path in tmp_path.glob("*.png")}
    if os.environ.get("SCOREFIT_REDRAW"):
        for name in pictures:
            shutil.copy(name, page.parent)
