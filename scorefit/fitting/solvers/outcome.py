"""What an optimiser reports, and the words for how a fit ended."""

from typing import Any, NamedTuple

CONVERGED = "converged"
STALLED = "stalled"
OUT_OF_STEPS = "out of steps"
STOPPED_EARLY = "stopped early"
TOO_FEW_CASES = "too few cases"
NO_CASES = "no cases"
INFINITE_INPUT = "infinite input"
NOT_FINITE = "score not finite"
TRAINED = "trained"
# Saved grids hold the places in this list, so it may only grow at its end.
STATUSES: tuple[str, ...] = (CONVERGED, STALLED, OUT_OF_STEPS, STOPPED_EARLY, TOO_FEW_CASES)
STATUSES += (NO_CASES, INFINITE_INPUT, NOT_FINITE, TRAINED)
AS_PLANNED = (CONVERGED, STOPPED_EARLY, TRAINED)


class Outcome(NamedTuple):
    """Where a search ended: coordinates, loss, the gradient test's verdict, and steps taken."""

    theta: Any
    loss: Any
    converged: Any
    steps: Any
