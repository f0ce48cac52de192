"""`scorefit verify`."""

from typing import Annotated, Any

import typer

from scorefit.cli import options
from scorefit.cli.console import print_json

_LABELS = {
    "cases": "cases scored",
    "skipped": "rows skipped",
    "crps": "CRPS",
    "raw_crps": "CRPS of the raw ensemble",
    "log_score": "log score",
    "score": "chosen score",
    "rmse": "RMSE of the mean",
    "bias": "bias of the mean",
}


def run(
    model: options.ModelPath,
    table: options.TablePath,
    obs: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The observations. By default, those of the fit."),
    ] = None,
    members: options.OtherMembers = None,
    warmup: Annotated[
        int | None,
        typer.Option(
            min=0, metavar="DAYS", help="Do not score the first days. By default, as in the fit."
        ),
    ] = None,
    by: options.OtherBy = None,
    time: options.OtherTime = None,
    score: Annotated[str | None, options.choice("One more score", options.SCORES)] = None,
    score_option: options.ScoreOptions = None,
    as_json: options.AsJson = False,
) -> None:
    """Score a saved model against the observations in a table."""
    import numpy as np

    import scorefit as sf
    from scorefit.cli.columns import Columns
    from scorefit.cli.saved import forecast_of, model_of
    from scorefit.cli.scoring import build_score
    from scorefit.io import read_table

    if score is None and score_option:
        raise ValueError("--score-option needs --score")
    chosen = None if score is None else build_score(score, score_option)
    result, rows = sf.load(model), read_table(table)
    fitted = model_of(result)
    given = {"obs": obs, "members": members, "by": by, "time": time}
    columns = Columns.saved_with(result).updated(rows, warmup, **given)
    x, y = columns.inputs(fitted, rows), columns.observations(fitted, rows)
    raw = np.column_stack([rows.numbers(m) for m in columns.members]) if columns.members else None
    scores = mean_scores(forecast_of(result, x, columns, rows), y, raw, chosen)
    if as_json:
        print_json(scores)
        return
    width = max(len(_LABELS[name]) for name in scores)
    for name, value in scores.items():
        print(f"{_LABELS[name]:<{width}}  {value:{'d' if isinstance(value, int) else '.6g'}}")


def mean_scores(forecast: Any, y: Any, raw: Any = None, score: Any = None) -> dict[str, float]:
    """Mean scores, all over the same cases: those with an observation and a forecast."""
    import numpy as np

    import scorefit as sf
    from scorefit.cli.scoring import mean_score

    crps = np.asarray(sf.crps(forecast, y))
    scored = ~np.isnan(crps)
    if not scored.any():
        raise ValueError("no row has both an observation and the inputs for a forecast")

    def mean(values: Any) -> float:
        return float(np.asarray(values)[scored].mean())

    scores = {"cases": int(scored.sum()), "skipped": int((~scored).sum()), "crps": mean(crps)}
    if raw is not None:
        scores["raw_crps"] = mean(sf.crps(sf.Ensemble(raw), y))
    if not isinstance(forecast, sf.Ensemble):
        scores["log_score"] = mean(sf.log_score(forecast, y))
    if score is not None:
        scores["score"] = mean_score(score, forecast, y, scored * 1.0)
    error = np.asarray(forecast.mean()) - y
    return scores | {"rmse": mean(error**2) ** 0.5, "bias": mean(error)}
