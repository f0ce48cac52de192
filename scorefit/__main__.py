"""The program `scorefit`, which is also `python -m scorefit`."""

import gc
import sys


def run() -> int:
    """Run a command in a process that is there for nothing else."""
    # Imports and tracing make millions of objects and little garbage.
    gc.set_threshold(200_000, 20, 100)
    from scorefit.cli import main

    status = main()
    gc.freeze()  # Or Python would search them all once more as it exits.
    return status


if __name__ == "__main__":
    sys.exit(run())
