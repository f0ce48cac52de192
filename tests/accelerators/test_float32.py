"""The command for accelerators, which here simulates one on the CPU."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from experiments.accelerator.__main__ import judged
from tests.xla_flags import quick_flags

QUICK = ["crps", "EMOS", "censored EMOS", "BMA", "Hymod"]


def rows_of(names, env=None):
    command = [sys.executable, "-m", "experiments.accelerator", "--no-timings", *names]
    root = Path(__file__).parents[2]
    done = subprocess.run(command, capture_output=True, text=True, cwd=root, env=env)
    assert done.returncode == 0, done.stdout + done.stderr
    rows = [line.split("|")[1:-1] for line in done.stdout.splitlines() if line.endswith("| ok |")]
    return {row[0].strip(): [cell.strip() for cell in row[1:]] for row in rows}


@pytest.mark.slow
def test_fits_in_float32_end_as_those_in_float64_do_after_few_round_trips():
    # Under a pretended accelerator, a fit does not choose such flags for itself.
    rows = rows_of(QUICK, {**os.environ, "XLA_FLAGS": quick_flags()})
    assert list(rows) == QUICK
    assert all(rows[name][3] == "converged in float32" for name in QUICK[1:])
    # To prepare, to search and to finish; Hymod searches roughly first.
    assert [rows[name][2] for name in ("EMOS", "censored EMOS", "Hymod")] == ["3", "3", "4"]


@pytest.mark.exhaustive
def test_every_check_passes():
    assert {"Regional", "SacSma", "energy_score", "family GEV"} < set(rows_of([]))


@pytest.mark.parametrize(
    "change",
    [
        {"value": 2.01},
        {"gradient": np.array([1.0, np.nan])},
        {"status": "stalled"},
        {"error": "no"},
    ],
)
def test_a_check_can_fail(change):
    expected = {"value": 2.0, "gradient": np.ones(2), "status": "converged"}
    assert judged("EMOS", expected, expected)[1]
    assert not judged("EMOS", expected | change, expected)[1]
