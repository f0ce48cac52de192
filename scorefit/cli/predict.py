"""`scorefit predict`."""

import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from scorefit.cli import options
from scorefit.cli.console import say


def run(
    model: options.ModelPath,
    table: options.TablePath,
    members: options.OtherMembers = None,
    quantiles: Annotated[
        str, typer.Option(metavar="LEVELS", help="Comma-separated levels between 0 and 1.")
    ] = "0.05,0.25,0.5,0.75,0.95",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write here instead of standard output.")
    ] = None,
) -> None:
    """Forecast each row of a table with a saved model.

    Writes CSV: the columns that are not the model's inputs, then the forecast's mean, standard
    deviation and quantiles. A point forecast has only a mean.
    """
    import numpy as np

    import scorefit as sf
    from scorefit.cli.columns import Columns
    from scorefit.io import read_table
    from scorefit.io.writing import format_csv
    from scorefit.numerics.files import write_atomically

    levels = _levels(quantiles)
    options.check_output(out, model, table)
    result, rows = sf.load(model), read_table(table)
    columns = Columns.saved_with(result).updated(rows, members=members)
    summaries = _summaries(result.predict(columns.inputs(result.model, rows)), levels)

    used = columns.used_by(result.model)
    kept = [(name, rows.cells[:, i]) for i, name in enumerate(rows.columns) if name not in used]
    while any(name in summaries for name, _ in kept):
        summaries = {f"forecast_{name}": values for name, values in summaries.items()}
    text = format_csv([*kept, *summaries.items()])

    if blank := np.isnan(next(iter(summaries.values()))).sum():
        say(f"Warning: {blank} of {len(rows)} rows lack the inputs for a forecast and are empty")
    if out is None:
        sys.stdout.write(text)
    else:
        write_atomically(out, text)
        say(f"Wrote {len(rows)} forecasts to {out}")


def _levels(text: str) -> list[float]:
    try:
        levels = [float(part) for part in text.split(",")]
    except ValueError:
        levels = [math.nan]
    if not all(0 < level < 1 for level in levels):
        raise ValueError(f"--quantiles takes levels between 0 and 1, such as 0.1,0.9; got {text!r}")
    return levels


def _summaries(forecast: Any, levels: list[float]) -> dict[str, Any]:
    import numpy as np

    import scorefit as sf

    summaries = {"mean": np.asarray(forecast.mean())}
    if isinstance(forecast, sf.Ensemble) and forecast.members.shape[-1] == 1:
        return summaries
    summaries["sd"] = np.sqrt(np.asarray(forecast.variance()))
    return summaries | {f"q{level}": np.asarray(forecast.quantile(level)) for level in levels}
