"""Arguments that several commands share, and the names that they accept."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import scorefit as sf

# Each maps a word on the command line to a public name, which is looked up only when needed.
FAMILIES = {
    "normal": "Normal",
    "logistic": "Logistic",
    "student": "StudentT",
    "lognormal": "LogNormal",
    "gamma": "Gamma",
    "gev": "GEV",
}
REGRESSION_FAMILIES = FAMILIES | {
    "laplace": "Laplace",
    "generalized-normal": "GeneralizedNormal",
    "two-piece-normal": "TwoPieceNormal",
    "two-piece-exponential": "TwoPieceExponential",
    "log-logistic": "LogLogistic",
    "log-laplace": "LogLaplace",
    "exponential": "Exponential",
    "weibull": "Weibull",
    "gpd": "GPD",
    "pearson3": "PearsonIII",
    "beta": "Beta",
    "poisson": "Poisson",
    "negative-binomial": "NegativeBinomial",
}
SCORES = {
    "crps": "crps",
    "log": "log_score",
    "quadratic": "quadratic_score",
    "power": "power_score",
    "spherical": "spherical_score",
    "pseudospherical": "pseudospherical_score",
    "dawid-sebastiani": "dawid_sebastiani_score",
    "energy": "energy_score",
    "gaussian-kernel": "gaussian_kernel_score",
    "quantile": "quantile_score",
    "expectile": "expectile_score",
    "huber": "huber_score",
    "interval": "interval_score",
    "weighted-interval": "weighted_interval_score",
    "brier": "brier_score",
    "ranked-probability": "ranked_probability_score",
    "threshold-weighted-crps": "threshold_weighted_crps",
    "quantile-weighted-crps": "quantile_weighted_crps",
    "outcome-weighted-crps": "outcome_weighted_crps",
    "censored-likelihood": "censored_likelihood_score",
    "conditional-likelihood": "conditional_likelihood_score",
    "squared-error": "squared_error",
    "absolute-error": "absolute_error",
    "rmse": "rmse",
    "nse": "nse_loss",
    "kge": "kge_loss",
}
WATERSHED_MODELS = {
    "hymod": "Hymod",
    "hmodel": "Hmodel",
    "sacsma": "SacSma",
    "gr4j": "GR4J",
    "hbv": "HBV",
}


def value(
    metavar: str,
    explanation: str,
    min: int | None = None,
    max: int | None = None,
    flags: Sequence[str] = (),
) -> Any:
    """An option that takes a value, within any limits. `flags` are its spellings, if several."""
    return typer.Option(*flags, metavar=metavar, help=explanation, min=min, max=max)


def choice(what: str, names: Mapping[str, str], note: str = "") -> Any:
    """An option that takes a key of `names` or its Python spelling, and gives the latter."""

    def resolve(word: str) -> str:
        for key, name in names.items():
            if word.casefold().replace("-", "_") in (key.replace("-", "_"), name.casefold()):
                return name
        raise typer.BadParameter(f"{word!r} is not one of {', '.join(names)}")

    explanation = f"{what}: {', '.join(names)}. {note}".strip()
    return typer.Option(parser=resolve, metavar="NAME", help=explanation)


PERIOD = "such as 1990-10-01:1999-09-30, 1990:1999 or 2000:, with both ends included."
_MEMBERS = "The members: names or quoted patterns such as 'rainfc.*', with commas between them."

TablePath = Annotated[
    Path, typer.Argument(metavar="TABLE", help="A table with a header: CSV, Excel or Parquet.")
]
TableOrGridPath = Annotated[
    Path, typer.Argument(metavar="TABLE", help="CSV, Excel or Parquet; or netCDF, Zarr or GRIB.")
]
ModelPath = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A model saved by fit, or from Python.")
]
Obs = Annotated[str, value("COLUMN", "The observations.")]
Members = Annotated[str, value("COLUMNS", _MEMBERS)]
OtherMembers = Annotated[
    str | None, value("COLUMNS", f"{_MEMBERS} By default, those of the fit. EMOS takes any number.")
]
Score = Annotated[str, choice("The score to minimise", SCORES, "log is maximum likelihood.")]
ScoreOptions = Annotated[
    list[str] | None,
    value(
        "NAME=VALUE",
        "An option of the score, such as level=0.9; scorefit fit --help lists them. Repeatable.",
    ),
]
RegressionFamily = Annotated[str, choice("The distribution", REGRESSION_FAMILIES)]
Lower = Annotated[
    float | None,
    value("X", "Censor below this, such as 0 for rain: the probability beyond it sits on it."),
]
Upper = Annotated[float | None, value("X", "Censor above this.")]
Truncated = Annotated[
    bool, typer.Option("--truncated", help="Truncate at the bounds instead of censoring.")
]
Exchangeable = Annotated[
    str | None,
    value(
        "PATTERNS",
        "Exchangeable members: a pattern for each group, such as 'ec.*,gefs.*'. Any other "
        "member is a group of its own; 'member' makes them all so.",
        flags=("--exchangeable", "--groups"),
    ),
]
OtherObs = Annotated[str | None, value("COLUMN", "The observations. By default, as in the fit.")]
OtherLead = Annotated[str | None, value("COLUMN", "The lead times. By default, as in the fit.")]
OtherBy = Annotated[str | None, value("COLUMN", "The stations. By default, as in the fit.")]
OtherTime = Annotated[str | None, value("COLUMN", "The valid times. By default, as in the fit.")]
Forcing = Annotated[
    str | None,
    value("NAME", "The forcing of a CAMELS-US folder: daymet (the default), maurer or nldas."),
]
FlowUnit = Annotated[
    str | None,
    value(
        "UNIT",
        "The unit of a plain table's flow, such as m3/s, cfs, l/s or ML/day. By default, "
        "that in its header, or else mm. A volume needs the basin's area.",
    ),
]
Transform = Annotated[
    str | None,
    value(
        "NAME",
        "Work on this scale: sqrt, cbrt, log or boxcox=0.3. Forecasts stay in the table's units.",
    ),
]
Train = Annotated[
    str | None,
    value(
        "FROM:TO",
        f"Fit to these dates, {PERIOD} By default, to all that are not in --test.",
        flags=("--train", "--period"),
    ),
]
Test = Annotated[
    str | None,
    value("FROM:TO", "Hold out and score these dates. By default, those after --train."),
]
ModelOut = Annotated[
    Path | None,
    value(
        "FILE", "Save the model here, with the names of its columns. By default it is not saved."
    ),
]
Starts = Annotated[
    int | None, value("N", "Starting points to try. By default the model chooses.", min=1)
]
Seed = Annotated[int, value("N", "Seeds the starting points.", min=0)]
MaxSteps = Annotated[
    int | None,
    value("N", "The most steps from one starting point. By default the optimiser chooses.", min=1),
]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print one JSON object instead of the summary.")
]


def specified(**values: Any) -> dict[str, Any]:
    """The values that are not None, so that the library's defaults hold for the others."""
    return {name: item for name, item in values.items() if item is not None}


def bounds(lower: float | None, upper: float | None, truncated: bool) -> dict[str, Any]:
    """The arguments with which a model censors or truncates."""
    if truncated and lower is None and upper is None:
        raise ValueError("--truncated needs --lower or --upper")
    return {"lower": lower, "upper": upper, "truncated": truncated}


def pairs(option: str, items: list[str] | None) -> dict[str, str]:
    """The names and values of a repeatable NAME=VALUE option."""
    parts = [item.partition("=") for item in items or ()]
    if wrong := ["".join(part) for part in parts if not (part[0] and part[2])]:
        raise ValueError(f"{option} takes NAME=VALUE, but got {wrong[0]!r}")
    return {name.strip(): text.strip() for name, _, text in parts}


def numbers(option: str, text: str) -> list[float]:
    """The numbers in a comma-separated list."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        values = [math.nan]
    if any(map(math.isnan, values)):
        raise ValueError(f"{option} takes numbers, separated by commas, but got {text!r}")
    return values


def transform(text: str | None) -> Any:
    """What `--transform` names, in the form that the models take."""
    if text is None:
        return None
    name, equals, power = text.casefold().partition("=")
    if name in ("sqrt", "cbrt", "log") and not equals:
        return name
    if name != "boxcox" or not power or "," in power:
        raise ValueError(f"--transform takes sqrt, cbrt, log or boxcox=POWER, but got {text!r}")
    return sf.BoxCox(numbers("--transform boxcox", power)[0])


def refuse(kind: str, **options: Any) -> None:
    """Raise if one of these options was given, since it would do nothing for this kind of input."""
    for name, given in options.items():
        if given is not False and given not in (None, []):
            raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind}")


def check_output(out: Path | None, *inputs: Path, option: str = "--out") -> None:
    """Refuse, before any work is done, an output that cannot or must not be written."""
    if out is None:
        return
    if out.is_dir():
        raise ValueError(f"{option} {out} is a folder; give the name of a file")
    if not out.parent.is_dir():
        raise ValueError(f"cannot write {out}: there is no folder {out.parent}")
    for path in inputs:
        if out.exists() and path.exists() and out.samefile(path):
            raise ValueError(
                f"{option} {out} would overwrite the input {path}; choose another name"
            )
