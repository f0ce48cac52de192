import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.accelerators.problems import PROBLEMS

QUICK = ["EMOS", "censored EMOS", "BMA", "Hymod"]
# Its likelihood is minimised on the host, in float64 on any device.
OTHERS = [name for name in PROBLEMS if name not in (*QUICK, "PrecipitationBMA")]


@pytest.mark.parametrize(
    "names", [QUICK, pytest.param(OTHERS, marks=pytest.mark.exhaustive)], ids=["quick", "others"]
)
def test_fits_in_float32_end_as_those_in_float64_do(names):
    command = [sys.executable, "-m", "tests.accelerators.in_float32", *names]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stderr
    fits = [json.loads(line) for line in done.stdout.splitlines()]
    assert [fit["name"] for fit in fits] == names
    for fit in fits:
        single, double = fit["single"], fit["double"]
        assert single["single"] and not double["single"], fit
        assert single["status"] in ("converged", double["status"]), fit
        assert single["loss"] == pytest.approx(double["loss"], rel=1e-3), fit
