"""Studies on real and simulated data: `python -m experiments.studies PAGE`."""

import os
from pathlib import Path


def benchmark_file(name: str) -> Path:
    """A file that `scorefit.datasets` does not offer, from `benchmarks/` in SCOREFIT_DATA."""
    path = Path(os.environ.get("SCOREFIT_DATA", ""), "benchmarks", name)
    if not path.exists():
        raise SystemExit(
            f"this study needs benchmarks/{name} in the folder that SCOREFIT_DATA names"
        )
    return path
