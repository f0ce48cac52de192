"""What `verify` does with the files of a forecast hub."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from scorefit.cli import periods
from scorefit.cli.basin_options import BasinOptions, ManyBasins
from scorefit.cli.console import say
from scorefit.cli.findings import Findings
from scorefit.cli.grid_options import GridOptions
from scorefit.cli.inputs import reading_arguments
from scorefit.cli.option_groups import Matching, given
from scorefit.cli.options import refuse
from scorefit.cli.verify_request import Request
from scorefit.io.hub import DATE, read_hub
from scorefit.runtime.messages import listed
from scorefit.verification.comparison.hub_scores import HubScores
from scorefit.verification.report import hub, page

_HUB = "the files of a forecast hub"
_ROUNDS = ("reference_date", "origin_date", "forecast_date")


def _labels(column: Any, name: str) -> np.ndarray:
    """Horizons are numbers, so that they sort; dates are text, and so are ids."""
    if column.dtype.kind == "M":
        return np.datetime_as_string(column.to_numpy(), "D")
    whole = name != "location" and all(re.fullmatch(r"-?\d+", label) for label in column.unique())
    return column.to_numpy(int if whole else object)


def verify(files: Sequence[Path], request: Request) -> tuple[Findings, Callable[[Path], None]]:
    """Rank submissions by the weighted interval score. The function writes their report."""
    refuse(_HUB, **request.pick("warmup", "score", "threshold", "region"))
    refuse(_HUB, **request.pick("members", "by", "time", "lead", "weights"))
    period, group, reference = request.period, request.group_by, request.reference
    matching = given(Matching)
    refuse(_HUB, issued=matching.issued, **vars(given(GridOptions)))
    refuse(_HUB, **vars(given(BasinOptions)), **vars(given(ManyBasins)))
    *submissions, truth = (
        files if matching.observations is None else (*files, matching.observations)
    )
    if not submissions:
        raise ValueError("give the hub's target data after the forecasts, or as --observations")
    found = read_hub(
        submissions, truth, target=request.target, obs=request.obs, **reading_arguments()
    )
    tasks, y, names = found.tasks, found.y, list(found.quantiles)
    valid, labels = tasks[DATE].to_numpy(), {name: _labels(tasks[name], name) for name in tasks}
    if period is not None:
        y = np.where(periods.within(valid, ~np.isnan(y), "--period", period), y, np.nan)
    if unknown := [name for name in group if name not in labels]:
        raise ValueError(f"--group-by {unknown[0]}: choose from {listed(labels)}")
    if reference not in (None, *names):
        raise ValueError(f"--reference {reference}: choose from {listed(names)}")
    if reference is None and len(names) > 1:
        reference = next((name for name in names if "baseline" in name.lower()), None)
    rounds = next((tasks[name].to_numpy() for name in _ROUNDS if name in tasks), valid)
    scored = HubScores.of(
        found.levels, found.quantiles, y, rounds, labels.get("horizon"), reference
    )
    if lost := np.count_nonzero(~scored.common & ~np.isnan(y)):
        say(f"Note: {lost:,} observed tasks are left out, since not every model forecast them")
    rankings: dict[Any, Any] = {name: scored.ranking(labels[name]) for name in group}
    rankings = rankings or {None: scored.ranking()}
    means = {name: scored.means(name) for name in next(iter(rankings.values())).names}

    def write(path: Path) -> None:
        quantity = str(tasks["target"].iloc[0]) if "target" in tasks else "value"
        groups = {name: labels[name] for name in ("location", *group) if name in labels}
        page.write(
            path,
            f"Forecasts of {quantity}",
            hub.sections(scored, valid, groups, quantity, request.unit),
        )

    return Findings(means, rankings, "wis"), write
