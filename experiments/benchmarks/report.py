"""Judge and print the measurements of a job."""

from collections.abc import Mapping

import numpy as np

from experiments.benchmarks.job import US, Job
from experiments.benchmarks.measure import Measurement


def report(job: Job, measured: Mapping[str, Measurement]) -> bool:
    """Print a Markdown table; return whether the answers agree and the target is met."""
    ours = measured[US]
    errors = {name: _difference(ours.answer, each.answer) for name, each in measured.items()}
    print("| library | first call (ms) | warm (ms) | warm / ours | peak (MB) | difference |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, each in measured.items():
        memory = "unknown" if each.memory is None else f"{each.memory:.0f}"
        print(
            f"| {name} | {each.first * 1e3:.0f} | {each.warm * 1e3:.1f} "
            f"| {each.warm / ours.warm:.1f} | {memory} | {errors[name]:.0e} |"
        )

    fits = True
    if job.most_memory is not None:
        finite = bool(np.isfinite(ours.answer).all())
        fits = finite and ours.memory is not None and ours.memory <= job.most_memory
        print(f"\nA finite answer within {job.most_memory:g} MB: {'met' if fits else 'MISSED'}")
    if not job.peers:
        return fits

    fastest = min(job.peers, key=lambda name: measured[name].warm)
    speedup = measured[fastest].warm / ours.warm
    met = speedup >= job.target
    verdict = "met" if met else "MISSED"
    print(f"\n{speedup:.2f} times as fast as {fastest}; target {job.target:g}: {verdict}")
    wrong = [name for name in job.peers if not errors[name] <= job.tolerance]
    if wrong:
        print(f"ANSWERS DIFFER by more than {job.tolerance:g}: {', '.join(wrong)}")
    # A lone slower peer that differs from us and from the other peers has a fault of its own.
    return met and fits and fastest not in wrong and 2 * len(wrong) < len(job.peers)


def overview(results: Mapping[str, tuple[Job, Mapping[str, Measurement], bool]]) -> str:
    """A Markdown table of the jobs with peers, and one of those with a limit on memory."""
    speed = [
        "| job | first call | warm | peak | fastest peer | its warm | its peak | ratio | target |",
        "|---|--:|--:|--:|---|--:|--:|--:|--:|",
    ]
    memory = ["| job | first call | peak | limit |", "|---|--:|--:|--:|"]
    for name, (job, measured, met) in results.items():
        ours, verdict = measured[US], "" if met else ", MISSED"
        start, peak = f"| `{name}` | {ours.first * 1e3:,.0f}", f"{ours.memory or 0:,.0f}"
        if not job.peers:
            memory.append(f"{start} | {peak} | {job.most_memory:,.0f}{verdict} |")
            continue
        peer = min(job.peers, key=lambda name: measured[name].warm)
        theirs = measured[peer]
        ratio, target = f"{theirs.warm / ours.warm:.1f}", f"{job.target:g}"
        speed.append(
            f"{start} | {ours.warm * 1e3:,.1f} | {peak} | {peer} | {theirs.warm * 1e3:,.1f} "
            f"| {theirs.memory or 0:,.0f} | **{ratio}** | {target}{verdict} |"
        )
    return "\n\n".join("\n".join(table) for table in (speed, memory) if len(table) > 2)


def _difference(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The largest relative difference. NaN, another shape or another precision never agrees."""
    if ours.shape != theirs.shape or ours.dtype != theirs.dtype:
        return np.inf
    size = np.maximum(np.abs(ours), np.finfo(float).tiny)
    return float(np.max(np.abs(theirs - ours) / size))
