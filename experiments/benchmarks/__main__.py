"""Time scorefit and its peers on the same data, and check that their answers agree."""

import argparse
import os
import platform
import sys
from importlib import metadata

from experiments.benchmarks import (
    JOBS,
    defaults,
    fields,
    growth,
    hindcasts,
    release,
    service,
    updates,
    waiting,
)
from experiments.benchmarks.measure import device, measure
from experiments.benchmarks.report import overview, report

_OURS = ("scorefit", "jax", "numpy", "scipy")
_PEERS = ("numba", "properscoring", "scoringrules", "scores", "spotpy", "hydrogr")
_TABLES = {
    "release": release.run,
    "defaults": defaults.run,
    "waiting": waiting.run,
    "growth": growth.run,
    "service": service.run,
    "hindcasts": hindcasts.run,
    "updates": updates.run,
    "fields": fields.run,
}


def main() -> int:
    known = [*JOBS, *_TABLES]
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="job", help=f"{', '.join(known)} (default: all)")
    names = parser.parse_args().jobs or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no job named {', '.join(unknown)}; choose from {', '.join(known)}")
    packages = (*_OURS, *_PEERS, *(["torch"] if "regional-steps" in names else []))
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
            passed[name] = _TABLES[name]()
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
