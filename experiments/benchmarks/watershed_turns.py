"""Run the watershed calibration jobs with the two sides taking turns, for a busy machine."""

import argparse

import numpy as np

from experiments.benchmarks.watershed import JOBS


def main() -> None:
    """Call each side in turn, so that both meet the same load."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="job", help="default: all three")
    parser.add_argument("--seeds", type=int, default=5, help="the first call compiles")
    options = parser.parse_args()
    jobs = {job.name: job for job in JOBS}
    if unknown := set(options.jobs) - set(jobs):
        parser.error(f"no job named {', '.join(unknown)}; choose from {', '.join(jobs)}")
    for name in options.jobs or jobs:
        print(name, flush=True)
        calls = [contender() for contender in jobs[name].contenders.values()]
        arguments = jobs[name].data(np.random.default_rng(0))
        for call in calls * options.seeds:
            call(*arguments)


if __name__ == "__main__":
    main()
