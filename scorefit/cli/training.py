"""What the `fit` commands do once they have built their model."""

from pathlib import Path
from typing import Any

import scorefit as sf
from scorefit.cli.columns import Columns
from scorefit.cli.console import print_json, say, working
from scorefit.cli.options import check_output
from scorefit.io import read_table


def train(
    model: Any,
    path: Path,
    *,
    obs: str,
    members: str | None = None,
    warmup: int = 0,
    score: str,
    starts: int | None,
    seed: int,
    out: Path | None,
    as_json: bool,
) -> None:
    """Fit `model` to the table at `path`, save it and print the result."""
    check_output(out, path)
    table = read_table(path)
    columns = Columns().updated(table, obs, members, warmup)
    x, y = columns.inputs(model, table), columns.observations(table)
    with working(f"Fitting {type(model).__name__} to {columns.describe(model)}"):
        result = sf.fit(model, x, y, score=getattr(sf, score), starts=starts, seed=seed)
    if out is not None:
        result.with_metadata(**columns.metadata()).save(out)
        say(f"Saved the model to {out}")
    if as_json:
        fields = ("score", "loss", "params", "converged", "status", "cases", "skipped")
        print_json({name: getattr(result, name) for name in fields})
    else:
        print(result.summary())
