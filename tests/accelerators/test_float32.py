import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.accelerators.problems import PROBLEMS
from tests.xla_flags import quick_flags

QUICK = ["EMOS", "censored EMOS", "BMA", "Hymod"]
# Its likelihood is minimised on the host, in float64 on any device.
OTHERS = [name for name in PROBLEMS if name not in (*QUICK, "PrecipitationBMA")]
# Under a pretended accelerator, a fit does not choose such settings for itself.
QUICK_TO_COMPILE = quick_flags()


@pytest.mark.parametrize(
    "names", [QUICK, pytest.param(OTHERS, marks=pytest.mark.exhaustive)], ids=["quick", "others"]
)
def test_fits_in_float32_end_as_those_in_float64_do(names):
    command = [sys.executable, "-m", "tests.accelerators.in_float32", *names]
    root = Path(__file__).parents[2]
    env = {**os.environ, "XLA_FLAGS": QUICK_TO_COMPILE} if names == QUICK else None
    done = subprocess.run(command, capture_output=True, text=True, cwd=root, env=env)
    assert done.returncode == 0, done.stderr
    fits = [json.loads(line) for line in done.stdout.splitlines()]
    assert [fit["name"] for fit in fits] == names
    for fit in fits:
        single, double = fit["single"], fit["double"]
        assert single["single"] and not double["single"], fit
        assert single["status"] in ("converged", double["status"]), fit
        assert single["loss"] == pytest.approx(double["loss"], rel=1e-3), fit
