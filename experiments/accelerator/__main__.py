"""Check scores, gradients and fits on this device against the CPU's float64, and time large jobs.

With no accelerator, the CPU simulates one: it takes an accelerator's routes, in float32.
The exit status is 1 if a check fails.
"""

import argparse
import sys
from typing import Any

import numpy as np

from experiments.accelerator import processes
from experiments.benchmarks.measure import device, measure

_TIMED = (
    "normal-crps",
    "gamma-crps",
    "ensemble-51",
    "energy",
    "fair-fields-8",
    "emos-stations",
    "gr4j-runs",
    "calibrate-hymod",
    "regional-steps",
)
_TOLERANCE = 1e-3
# Their training takes discrete decisions, such as when to stop, which rounding can change.
_WIDER = dict.fromkeys(("NeuralRegression", "Boosting", "Auto", "Regional"), 2e-2)


def judged(name: str, found: dict[str, Any], expected: dict[str, Any]) -> tuple[list[str], bool]:
    """The cells of a check's row, and whether it passed."""
    if error := found.get("error") or expected.get("error"):
        return ["", "", "", error.splitlines()[0]], False
    errors = {
        key: np.abs(found[key] - expected[key]).max() / (np.abs(expected[key]).max() or 1.0)
        for key in ("value", "gradient")
        if key in found
    }
    passed = all(error <= _WIDER.get(name, _TOLERANCE) for error in errors.values())
    passed &= found.get("status") in ("converged", expected.get("status"))
    cells = [f"{errors[key]:.0e}" if key in errors else "" for key in ("value", "gradient")]
    status = found.get("status", "") + (" in float32" if found.get("single") else "")
    return [*cells, str(found.get("launches", "")), status], passed


def _timings(simulated: bool) -> None:
    print("\n| job | CPU, first (ms) | warm | device, first | warm | CPU / device |")
    print("|---|--:|--:|--:|--:|--:|")
    for job in _TIMED:
        cpu = measure("experiments.benchmarks", job, "scorefit", processes.REFERENCE)
        cells = f"{cpu.first * 1e3:,.0f} | {cpu.warm * 1e3:,.1f} | "
        if simulated:
            cells += "none | none | "
        else:
            own = measure("experiments.benchmarks", job, "scorefit", processes.DEVICE)
            cells += f"{own.first * 1e3:,.0f} | {own.warm * 1e3:,.1f} | {cpu.warm / own.warm:.1f}"
        print(f"| `{job}` | {cells} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.accelerator", description=__doc__)
    parser.add_argument("checks", nargs="*", help="only these, such as crps or EMOS; no timings")
    parser.add_argument("--no-timings", action="store_true")
    options = parser.parse_args()
    ours, simulated = processes.started(processes.DEVICE)
    reference, failed = processes.started(processes.REFERENCE)[0], []
    with ours, reference:
        known = reference.submit(processes.names).result()
        if unknown := [name for name in options.checks if name not in known]:
            parser.error(f"no check named {unknown[0]}; choose from {', '.join(known)}")
        print("Device: " + ("none, so the CPU simulates one" if simulated else device()))
        print("\n| check | error of the value | of the gradient | round trips | status | |")
        print("|---|--:|--:|--:|---|---|")
        for name in options.checks or known:
            found = ours.submit(processes.compute, name)
            # SacSma has many minima here, and rounding picks among them as another seed would. So
            # float64 must find nothing lower in the one that the device ended in.
            start = found.result().get("params") if name == "SacSma" else None
            expected = reference.submit(processes.compute, name, start)
            cells, passed = judged(name, found.result(), expected.result())
            failed += [name] * (not passed)
            print(f"| {' | '.join([name, *cells, 'ok' if passed else 'FAILED'])} |", flush=True)
    if not (options.checks or options.no_timings):
        _timings(simulated)
    print(f"\nFailed: {', '.join(failed)}" if failed else "\nEvery check passed.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
