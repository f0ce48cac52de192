"""Time scorefit and its peers on the same data, and check that their answers agree."""

import argparse
import os
import platform
import sys
from importlib import import_module, metadata

from experiments.benchmarks import JOBS
from experiments.benchmarks.measure import device, measure
from experiments.benchmarks.report import overview, report

_OURS = ("scorefit", "jax", "numpy", "scipy")
_PEERS = ("numba", "properscoring", "scoringrules", "scores", "spotpy", "hydrogr")
_LARGE_PEERS = {"regional-steps": "torch", "boosting": "ngboost"}
# Modules whose `run` prints a table of its own.
_TABLES = ["release", "defaults", "waiting", "growth", "service", "hindcasts", "updates"]
_TABLES += ["fields", "boosting", "cluster"]
NAMES = [*JOBS, *_TABLES]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="job", help=f"{', '.join(NAMES)} (default: all)")
    names = parser.parse_args().jobs or NAMES
    if unknown := [name for name in names if name not in NAMES]:
        parser.error(f"no job named {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    packages = (*_OURS, *_PEERS, *(_LARGE_PEERS[name] for name in names if name in _LARGE_PEERS))
    try:
        versions = [f"{package} {metadata.version(package)}" for package in packages]
    except metadata.PackageNotFoundError as error:
        parser.error(f'{error.name} is not installed; run: pip install -e ".[bench]"')

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    print(f"Device: {device()}; {platform.system()} {platform.machine()}, {cores} cores")
    print(f"Python {platform.python_version()}, {', '.join(versions)}")
    results, passed = {}, {}
    for name in names:
        if name in _TABLES:
            print(f"\n### {name}\n", flush=True)
            passed[name] = import_module(f"experiments.benchmarks.{name}").run()
            continue
        job = JOBS[name]
        print(f"\n### {name}: {job.title}\n", flush=True)
        measured = {each: measure("experiments.benchmarks", name, each) for each in job.contenders}
        passed[name] = report(job, measured)
        results[name] = job, measured, passed[name]
    if len(results) > 1:
        print(f"\n### All jobs (ms, MB)\n\n{overview(results)}")
    failed = [name for name, met in passed.items() if not met]
    print(f"\nFailed: {', '.join(failed)}" if failed else "\nEvery target is met.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
