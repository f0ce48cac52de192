"""Time scorefit and its peers on the same data, and check that their answers agree."""

import argparse
import os
import platform
import sys
from importlib import metadata

from experiments.benchmarks import JOBS
from experiments.benchmarks.measure import device, measure
from experiments.benchmarks.report import report

_PACKAGES = ("scorefit", "jax", "numpy", "scipy", "numba", "properscoring", "scoringrules")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="job", help=f"{', '.join(JOBS)} (default: all)")
    names = parser.parse_args().jobs or list(JOBS)
    if unknown := [name for name in names if name not in JOBS]:
        parser.error(f"no job named {', '.join(unknown)}; choose from {', '.join(JOBS)}")
    try:
        versions = [f"{package} {metadata.version(package)}" for package in _PACKAGES]
    except metadata.PackageNotFoundError as error:
        parser.error(f'{error.name} is not installed; run: pip install -e ".[bench]"')

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    print(f"Device: {device()}; {platform.system()} {platform.machine()}, {cores} cores")
    print(f"Python {platform.python_version()}, {', '.join(versions)}")
    failed = []
    for name in names:
        job = JOBS[name]
        print(f"\n### {name}: {job.title}\n", flush=True)
        if not report(job, {each: measure(name, each) for each in job.contenders}):
            failed.append(name)
    print(f"\nFailed: {', '.join(failed)}" if failed else "\nEvery target is met.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
