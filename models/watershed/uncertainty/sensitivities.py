"""Global sensitivity analysis. SALib makes the design and analyses it; the runs are ours."""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from scorefit.fitting.holders import encoded
from scorefit.fitting.model import Model
from scorefit.fitting.problem.coordinates import free_parameters
from scorefit.fitting.problem.objective import score_name
from scorefit.fitting.problem.records import bind
from scorefit.runtime.arrays import Data, whole_number
from scorefit.runtime.compiled import double_precision
from scorefit.scores import rmse

from .batches import Values, check_runoff, discharge, from_cube, run_all
from .run_losses import RunLoss

if TYPE_CHECKING:
    import pandas as pd

_SAMPLES = {"sobol": 1024, "morris": 100}


def sensitivity(
    model: Model,
    x: Data,
    y: ArrayLike | None = None,
    *,
    score: Callable[..., Any] | None = None,
    output: Callable[[np.ndarray], Any] | None = None,
    method: Literal["sobol", "morris"] = "sobol",
    samples: int | None = None,
    log: bool = True,
    seed: int = 0,
) -> "pd.DataFrame":
    """How much each parameter, over its search interval, moves a score or a statistic of the flow.

    SALib, from the extra `sensitivity`, makes the design and analyses it. The runs are made in
    blocks, and only one number is kept of each. The indices describe the whole of the intervals,
    poor runs included, so give the model `bounds` to study the plausible values.

    Args:
        model: A runoff model, as for `glue`. Its `bounds` and `fixed` say what is varied.
        x: Its forcing.
        y: The observed discharge. Days with NaN, such as the warm-up, are run and not scored.
        score: A score of a run against `y`, as for the `loss` of `glue`; by default, `rmse`.
        output: In place of `y`, a function from a run's flow, a NumPy array with the warm-up in it,
            to one number.
        method: Sobol's shares of the variance, or Morris's elementary effects on four levels.
        samples: With d parameters, Sobol takes samples · (d + 2) runs, and needs a power of 2; by
            default 1,024. Morris takes samples · (d + 1); by default 100.
        log: Whether a parameter that is searched on a logarithmic scale is varied on one.
        seed: Fixes the design and the bootstrap.

    Returns:
        A row for each parameter. Sobol gives `first`, the share of the variance that it explains
        alone, and `total`, with its interactions. Morris gives `mu_star`, `mu` and `sigma`: the
        mean absolute effect, the mean effect and their standard deviation, each per whole
        interval. The columns that end in `_low` and `_high` bound 95% bootstrap intervals, which
        more `samples` narrow.

    Raises:
        ValueError: If a run is not finite, since none can be left out of a design. The message
            gives its parameters.

    Example:
        >>> import numpy as np
        >>> from scorefit.models import GR4J, sensitivity
        >>> forcing = {"precip": [30.0, 0.0, 0.0, 0.0] * 10, "pet": [2.0] * 40}
        >>> table = sensitivity(GR4J(fixed="x2"), forcing, output=np.max, method="morris")
        >>> list(table.index), list(table.columns)
        (['x1', 'x3', 'x4'], ['mu_star', 'mu_star_low', 'mu_star_high', 'mu', 'sigma'])
    """
    import pandas as pd

    samples, seed = _checked_samples(method, samples), whole_number("seed", seed, 0)
    _check_target(y, score, output)
    sampler, analyser = _salib(method)
    check_runoff(model, x, "sensitivity")
    judge: Callable[[np.ndarray], np.ndarray]
    if output is None:
        model, (inputs, observed, _) = bind(model, x, y)
        loss = RunLoss(rmse if score is None else score, observed.astype(float), "score")
        judge, name = loss, loss.name
    else:
        inputs, judge, name = encoded(model, x), _of_each_run(output), score_name(output)

    names = _names(model)
    problem = {"num_vars": len(names), "names": names, "bounds": [[0.0, 1.0]] * len(names)}
    options = {"calc_second_order": False} if method == "sobol" else {}
    cube = sampler.sample(problem, samples, seed=seed, **options)
    values, found = from_cube(model, cube, log, "sensitivity"), np.empty(len(cube))

    def keep(block: slice, flows: np.ndarray) -> None:
        found[block] = judge(flows)

    run_all(discharge, model, values, inputs, keep)
    _check_outputs(found, name, names, values)
    # With a seed of 0, SALib's analysis of Sobol's design would use NumPy's global generator.
    if method == "sobol":
        indices = analyser.analyze(problem, found, seed=seed + 1, **options)
        columns = _with_interval(indices, "S1", "first") | _with_interval(indices, "ST", "total")
    else:
        indices = analyser.analyze(problem, cube, found, seed=seed + 1)
        columns = _with_interval(indices, "mu_star", "mu_star")
        columns |= {key: np.asarray(indices[key]) for key in ("mu", "sigma")}
    return pd.DataFrame(columns, pd.Index(names, name="parameter"))


def _salib(method: str) -> list[Any]:
    try:
        return [importlib.import_module(f"SALib.{part}.{method}") for part in ("sample", "analyze")]
    except ImportError as error:
        raise ImportError(
            'sensitivity needs SALib; install it with: pip install "scorefit[sensitivity]"'
        ) from error


def _checked_samples(method: str, samples: int | None) -> int:
    if not isinstance(method, str) or method not in _SAMPLES:
        raise ValueError(f"method must be 'sobol' or 'morris', but got {method!r}")
    samples = whole_number("samples", _SAMPLES[method] if samples is None else samples, 2)
    if method == "sobol" and samples.bit_count() != 1:
        raise ValueError(
            f"Sobol's sequence is balanced only if samples is a power of 2, such as "
            f"{1 << samples.bit_length()}, but got {samples}"
        )
    return samples


def _check_target(y: Any, score: Any, output: Any) -> None:
    if output is None and y is None:
        raise TypeError(
            "sensitivity needs the observations y, or a function of the flow, as in output=np.max"
        )
    if output is not None and (y is not None or score is not None):
        raise TypeError("output is a function of the flow alone, so give either it, or y and score")
    if output is not None and not callable(output):
        raise TypeError(f"output must be a function of the flow, but got {output!r}")


def _of_each_run(output: Callable[[np.ndarray], Any]) -> Callable[[np.ndarray], np.ndarray]:
    def one(flow: np.ndarray) -> float:
        if not np.isfinite(flow).all():
            return np.nan
        if np.shape(value := output(flow.astype(float))) != () or value is None:
            found = "None" if value is None else f"shape {np.shape(value)}"
            raise ValueError(f"output must give one number for a run, but gave {found}")
        return float(value)

    def each(flows: np.ndarray) -> np.ndarray:
        with double_precision():
            return np.array([one(flow) for flow in flows])

    return each


def _names(model: Model) -> list[str]:
    """Of each number that is varied, as a fit's result has them."""
    names, reported = [], model.params()
    for path, (value, domain) in free_parameters(model).items():
        if domain.simplex:
            raise ValueError(f"the shares in {path} cannot vary one at a time; fix them")
        short = ".".join(part for part in path.split(".") if part != "model")
        name = short if path not in reported and short in reported else path
        names += [f"{name}{list(at) or ''}" for at in np.ndindex(np.shape(value))]
    return names


def _check_outputs(found: np.ndarray, name: str, names: list[str], values: Values) -> None:
    """The estimators compare runs in a fixed pattern, so none can be left out."""
    if (failed := ~np.isfinite(found)).any():
        first = np.concatenate([np.ravel(each[failed.argmax()]) for each in values.values()])
        example = ", ".join(f"{k}={v:.4g}" for k, v in zip(names, first, strict=True))
        raise ValueError(
            f"{failed.sum():,} of {len(found):,} runs have no finite discharge or {name}, such as "
            f"that with {example}. The analysis needs every run, so narrow the model's bounds"
        )
    if np.ptp(found) <= 1e-12 * np.abs(found).max():
        raise ValueError(f"{name} is {found[0]:g} in every run, so no parameter affects it")


def _with_interval(indices: Any, key: str, name: str) -> dict[str, np.ndarray]:
    value, margin = np.asarray(indices[key]), np.asarray(indices[f"{key}_conf"])
    return {name: value, f"{name}_low": value - margin, f"{name}_high": value + margin}
