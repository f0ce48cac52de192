"""Reproduce the papers' results, and exit with 1 if a figure misses its tolerance.

A full run of all experiments writes docs/results.md. Any other writes to build/.
"""

import argparse
import importlib
import itertools
import multiprocessing
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

from experiments.record import Record

_HERE = Path(__file__).parent
_PAPERS = ("vrugt", "jordan", "laio", "taillardat", "bessac", "own")
_HEAD = """# The papers' results

`python -m experiments` writes this page, and fails if a figure misses its tolerance. It needs the
[public data](datasets.md), and ten to twenty minutes on two cores. Each result is one short script
in `experiments/` that uses only the public interface; `python -m experiments NAME` runs one. Scores
are losses unless a section says otherwise.
[Accuracy](accuracy.md#where-we-differ-from-the-papers) lists misprinted formulas.

A tolerance is the paper's rounding or a multiple of the Monte Carlo error, unless its section says
otherwise. The checks of GLUE, flow-duration curves, cost curves and the Lorenz-96 emulator were
written with the results in hand. They guard those results, and are not predictions that came true.
"""


class Outcome(NamedTuple):
    name: str
    text: str
    checked: int
    missed: list[str]
    seconds: float


def names() -> list[str]:
    """Every experiment, as paper.script, in the order that each paper's package lists."""
    packages = {paper: importlib.import_module(f"experiments.{paper}") for paper in _PAPERS}
    return [f"{paper}.{script}" for paper, each in packages.items() for script in each.SCRIPTS]


def _described(module: str, level: str) -> str:
    title, _, rest = (importlib.import_module(f"experiments.{module}").__doc__ or "").partition(
        "\n"
    )
    return f"{level} {title.rstrip('.')}\n\n{rest.strip()}".strip()


def run(name: str, folder: Path, quick: bool) -> Outcome:
    """Run one experiment, in float64. A fault counts as a miss, so that the others go on."""
    import jax

    record, start = Record(name.replace(".", "-"), folder, quick), time.perf_counter()
    try:
        with jax.enable_x64(True):
            importlib.import_module(f"experiments.{name}").run(record)
        text = f"{_described(name, '###')}\n\nScript: `{name}`.\n\n{record.finish()}"
    except Exception:
        text = traceback.format_exc()
        record.missed.append("it raised an error")
    missed = record.missed or ([] if record.checked else ["it checked nothing"])
    return Outcome(name, text, record.checked, missed, time.perf_counter() - start)


def _page(outcomes: list[Outcome]) -> str:
    parts = [_HEAD.strip()]
    for paper, group in itertools.groupby(outcomes, lambda each: each.name.split(".")[0]):
        parts += [_described(paper, "##"), *(each.text for each in group)]
    return "\n\n".join(parts) + "\n"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="a paper, or paper.script")
    parser.add_argument("--quick", action="store_true", help="do a small part of each")
    parser.add_argument("--jobs", type=int, default=2, help="how many to run at once (default: 2)")
    options, known = parser.parse_args(), names()
    if unknown := set(options.names) - {*known, *_PAPERS}:
        parser.error(f"nothing is named {', '.join(unknown)}; choose from {', '.join(known)}")
    chosen = [n for n in known if not options.names or {n, n.split(".")[0]} & {*options.names}]
    home = _HERE.parent / ("build" if options.quick or options.names else "docs")
    (folder := home / "results").mkdir(parents=True, exist_ok=True)

    outcomes, jobs = [], max(1, min(options.jobs, len(chosen)))
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        for task in [pool.submit(run, name, folder, options.quick) for name in chosen]:
            outcomes.append(found := task.result())
            print(f"{found.text}\n\n({found.name} took {found.seconds:.0f} s)\n", flush=True)
    (home / "results.md").write_text(_page(outcomes), encoding="utf-8")
    missed = [f"{each.name}: {label}" for each in outcomes for label in each.missed]
    print(f"{sum(each.checked for each in outcomes)} figures checked, {len(missed)} missed")
    print(*missed, f"Wrote {home / 'results.md'}", sep="\n")
    return 1 if missed else 0
