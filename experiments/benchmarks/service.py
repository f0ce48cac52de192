"""Whether a process that keeps meeting new lengths of data and new functions stops growing."""

import numpy as np

from experiments.benchmarks.measure import fresh_process, resident_memory

_CALLS = 1100  # JAX's traces are freed after every 1,024 programs.
_MOST_GROWTH = 0.05  # MB a call.


def _peaks(task: str) -> list[float]:
    """The most memory in use during each of two rounds of calls, in MB."""
    import scorefit as sf

    def call(number: int) -> float:
        if task == "length of data":
            sf.crps(sf.Normal(np.zeros(number + 1), 1.0), 0.5)
        else:
            chain = lambda x: x.clip(number)  # noqa: E731
            sf.threshold_weighted_crps(sf.Ensemble(np.arange(5.0)), 2.5, chain=chain)
        return resident_memory()

    return [max(map(call, range(start, start + _CALLS))) for start in (0, _CALLS)]


def run() -> bool:
    """Print the table; return whether the second round took hardly more memory than the first."""
    print(f"| each call has a new | peak of {_CALLS:,} calls (MB) | of the next {_CALLS:,} | |")
    print("|---|--:|--:|---|")
    met = True
    for task in ("length of data", "function"):
        with fresh_process() as process:
            first, second = process.submit(_peaks, task).result()
        fine = second - first <= _MOST_GROWTH * _CALLS
        met &= fine
        print(
            f"| {task} | {first:.0f} | {second:.0f} | {'met' if fine else 'MISSED'} |", flush=True
        )
    return met
