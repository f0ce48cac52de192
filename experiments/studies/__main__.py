"""Print the tables of docs/skill.md or docs/accuracy.md, and exit with 1 if a target is missed."""

import argparse
import subprocess
import sys

_PAGES = {
    "skill": ["auto", "adaptive", "assimilation", "regional", "held_out_basins"],
    "accuracy": [
        *("innsbruck", "innsbruck_regression", "northwest_bma", "airgr"),
        *("leaf_river_calibration", "comparison_tests", "flood_coverage"),
    ],
}
NAMES = list(_PAGES)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments.studies", description=__doc__)
    parser.add_argument("page", choices=NAMES)
    failed = []
    for study in _PAGES[parser.parse_args().page]:
        print(f"\n### {study}\n", flush=True)
        command = [sys.executable, "-u", "-m", f"experiments.studies.{study}"]
        if subprocess.run(command, check=False).returncode:
            failed.append(study)
    print(f"\nFailed: {', '.join(failed)}" if failed else "\nEvery target is met.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
