"""How long the command line keeps a user waiting, beside the time to import JAX and pandas."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from scorefit import datasets

_IMPORT = ("-c", "import jax, pandas")
_HELP = ("-m", "scorefit", "--help")
_OPTIONS = ("--obs", "rain", "--members", "rainfc.*", "--family", "logistic", "--lower", "0")
_MOST = {"first": 4.0, "repeated": 2.0}


def _python(cache: Path, *arguments: str) -> tuple[float, str, str]:
    """The seconds that a new interpreter takes, its output and its messages."""
    # A cache of the user's own would make the first run a repeated one.
    env = {k: v for k, v in os.environ.items() if not (k.startswith("JAX_") and "CACHE" in k)}
    env["SCOREFIT_CACHE"] = str(cache)
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=env)
    if done.returncode:
        raise RuntimeError(f"python {' '.join(arguments)} failed:\n{done.stderr}")
    return time.perf_counter() - start, done.stdout, done.stderr


def run(repeats: int = 5) -> bool:
    """Print a Markdown table of median times, and return whether every target is met."""
    times: dict[str, list[float]] = {"import": [], "help": [], "first": [], "repeated": []}
    answers = set()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table, model = str(folder / "innsbruck_rain.csv"), str(folder / "model.json")
        datasets.load("innsbruck_rain").to_csv(table, index=False)
        fit = ("-m", "scorefit", "fit", "emos", table, *_OPTIONS, "--out", model)
        commands = {"import": _IMPORT, "help": _HELP, "first": fit, "repeated": fit}
        imports = _python(folder, "-X", "importtime", *_HELP)[2].splitlines()
        # In turns, so that a change in the machine's speed falls on all alike.
        for turn in range(repeats):
            for row, command in commands.items():
                seconds, output, _ = _python(folder / f"cache{turn}", *command)
                times[row].append(seconds)
                if command is fit:
                    answers.add(output)

    medians = {row: statistics.median(values) for row, values in times.items()}
    ratios = {row: seconds / medians["import"] for row, seconds in medians.items()}
    met = {row: ratios[row] <= most for row, most in _MOST.items()}
    met["help"] = "jax" not in {line.rpartition("|")[2].strip() for line in imports}
    rows = {
        "import": ('`python -c "import jax, pandas"`', ""),
        "help": ("`scorefit --help`", "does not import JAX"),
        **{
            row: (f"`scorefit fit emos` on Innsbruck, {row}", f"at most {most:g} times")
            for row, most in _MOST.items()
        },
    }
    print(f"| command | median of {repeats} (s) | times the import | target | |")
    print("|---|--:|--:|---|---|")
    for row, (title, target) in rows.items():
        verdict = "" if row not in met else "met" if met[row] else "MISSED"
        print(f"| {title} | {medians[row]:.2f} | {ratios[row]:.2f} | {target} | {verdict} |")
    if len(answers) > 1:
        print("\nANSWERS DIFFER between runs of the fit.")
    passed = all(met.values()) and len(answers) == 1
    print("\nAll three targets are met." if passed else "\nNot every target is met.")
    return passed
