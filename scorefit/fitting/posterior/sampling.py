"""Sample a model's posterior with the No-U-Turn sampler of blackjax."""

import collections
import functools
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from scorefit.fitting.fit import fit
from scorefit.fitting.model import FitWarning, Model
from scorefit.fitting.online.timeline import timeline_of
from scorefit.fitting.posterior.density import (
    Density,
    coordinates,
    depth,
    normal_approximation,
    values_at,
)
from scorefit.fitting.posterior.result import PosteriorResult
from scorefit.fitting.problem.coordinates import with_values
from scorefit.fitting.problem.objective import Prepared, prepare
from scorefit.fitting.problem.records import Record, bind
from scorefit.runtime.arrays import Data, whole_number
from scorefit.runtime.blocks import in_threads
from scorefit.runtime.compiled import Packed, at_working_precision, double_precision
from scorefit.runtime.jit import quick_jit
from scorefit.runtime.user_code import read_once
from scorefit.scores import log_score


def sample_posterior(
    model: Model,
    x: Data,
    y: ArrayLike | None = None,
    *,
    log_prior: Callable[[Mapping[str, Any]], Any] | None = None,
    weights: ArrayLike | None = None,
    draws: int = 1000,
    warmup: int = 500,
    chains: int = 4,
    target_acceptance: float = 0.9,
    seed: int = 0,
) -> PosteriorResult:
    """Draw a model's parameters from their posterior, by NUTS with window adaptation.

    The likelihood is the forecast's density at the observations; missing cases are skipped. The
    chains start scattered around a fit by `log_score`, so they explore that mode. A `FitWarning`
    reports bad diagnostics. Needs the extra `bayes`.

    Args:
        model: Any model whose forecast has a density, such as `Probabilistic(Hymod())`.
        x: Its inputs.
        y: The observations.
        log_prior: A JAX function from the parameters by name to their log prior density, up to a
            constant. By default it is flat: uniform for a bounded parameter or shares of a whole,
            and improper for an unbounded one. The model's domains always hold.
        weights: A weight for each case, as in `fit`.
        draws: How many draws each chain keeps.
        warmup: How many steps each chain first spends on tuning its step size and mass matrix.
        chains: How many chains.
        target_acceptance: What the step size is tuned to. A higher value gives fewer divergences.
        seed: Fixes the draws.
    """
    _blackjax()
    draws, warmup = whole_number("draws", draws, 10), whole_number("warmup", warmup, 20)
    chains = whole_number("chains", chains, 2)
    if not 0 < target_acceptance < 1:
        raise ValueError(f"target_acceptance must be in (0, 1), but got {target_acceptance!r}")
    if log_prior is not None and not callable(log_prior):
        raise TypeError(f"log_prior must be a function of the parameters, but got {log_prior!r}")
    with warnings.catch_warnings():
        # The fit is only a start: the chains' own diagnostics say whether it was good enough.
        warnings.simplefilter("ignore", FitWarning)
        fitted = fit(model, x, y, log_score, weights, seed=seed)
    inputs, y, weights = bind(fitted.model, x, y, weights, anew=False)[1]
    record = Record(inputs, y, np.ones(len(y)) if weights is None else weights)

    with double_precision(), read_once():
        objective = _prepare(Packed((fitted.model, record))).objective.value
        density = Packed(Density(objective, log_prior))
        mode, root = normal_approximation(density, coordinates(fitted.model))
        rng = np.random.default_rng(seed)
        starts = [(_start(density, mode, root, rng), rng.integers(2**31)) for _ in range(chains)]
        runs = in_threads(
            lambda start: jax.device_get(
                _chain(density, mode, root, *start, target_acceptance, warmup, draws)
            ),
            starts,
        )
        points, diverged = (np.stack(part) for part in zip(*runs, strict=True))
        values, params, checks = jax.device_get(_describe(Packed(fitted.model), points))

    rhat, bulk, tail = (_by_name(check, params) for check in checks)
    result = PosteriorResult(
        fitted.model,
        dict(params),
        rhat,
        bulk,
        tail,
        diverged,
        fitted.cases,
        dict(values),
        fitted.skipped,
        timeline=timeline_of(fitted.model, x),
    )
    for problem in result.problems:
        warnings.warn(problem, FitWarning, stacklevel=2)
    return result


def _blackjax() -> Any:
    try:
        import blackjax
    except ImportError as error:
        raise ImportError(
            'sample_posterior needs blackjax; install it with: pip install "scorefit[bayes]"'
        ) from error
    return blackjax


@functools.partial(quick_jit, kind="once")
def _prepare(problem: Packed) -> Prepared:
    model, record = at_working_precision(problem).value
    return prepare(model, log_score, True, *record)


def _point(mode: Any, root: Any, z: Any) -> Any:
    return mode + (root @ z if root.ndim == 2 else root * z)


def _start(
    density: Packed, mode: np.ndarray, root: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A point up to two standard deviations out on each axis, unless the posterior rules it out."""
    z, lowest = rng.uniform(-2, 2, len(mode)), depth(density, mode)[0]
    for _ in range(50):
        if (found := depth(density, _point(mode, root, z))[0]) < lowest + 10 * len(z):
            break
        z /= 2 if math.isinf(found) else 1.5
    return z


@functools.partial(quick_jit, static_argnums=(6, 7))
def _chain(
    density: Packed,
    mode: Array,
    root: Array,
    start: Array,
    seed: Array,
    target_acceptance: Array,
    warmup: int,
    draws: int,
) -> tuple[Array, Array]:
    """One chain's coordinates after the warm-up, and which transitions diverged."""
    blackjax = _blackjax()

    # Under its own jit the model is traced once, though the sampler calls it in several places.
    @jax.jit
    def log_density(z: Array) -> Array:
        return density.value(_point(mode, root, z))

    tuning_key, key = jax.random.split(jax.random.key(seed))
    adaptation = blackjax.window_adaptation(
        blackjax.nuts,
        log_density,
        is_mass_matrix_diagonal=root.ndim == 1,
        target_acceptance_rate=target_acceptance,
        adaptation_info_fn=lambda *_: None,
    )
    (state, tuned), _ = adaptation.run(tuning_key, start, warmup)
    sampler = blackjax.nuts(log_density, **tuned)

    def step(state: Any, key: Array) -> tuple[Any, tuple[Array, Array]]:
        state, info = sampler.step(key, state)
        return state, (_point(mode, root, state.position), info.is_divergent)

    return lax.scan(step, state, jax.random.split(key, draws))[1]


@functools.partial(quick_jit, kind="once")
def _describe(packed: Packed, points: Array) -> tuple[Any, Any, list[Array]]:
    """Each draw's fields and parameters, and R-hat and both sample sizes of the latter."""
    model, diagnostics = packed.value, _blackjax().diagnostics

    def one(u: Array) -> tuple[Any, Any]:
        values = values_at(model, u)[0]
        # JAX would sort the keys of a plain dict.
        return values, collections.OrderedDict(with_values(model, values).params())

    values, params = jax.vmap(jax.vmap(one))(points)
    flat = jnp.concatenate([value.reshape(*points.shape[:2], -1) for value in params.values()], -1)
    sampled = (flat != flat[0, 0]).any((0, 1))
    # A chain that never moves has no variance, and its NaN must not pass for a good value.
    checks = ((diagnostics.rhat, jnp.inf), (diagnostics.ess_bulk, 0), (diagnostics.ess_tail, 0))
    found = [jnp.nan_to_num(check(flat), nan=worst, posinf=jnp.inf) for check, worst in checks]
    return values, params, [jnp.where(sampled, each, jnp.nan) for each in found]


def _by_name(flat: np.ndarray, params: Mapping[str, np.ndarray]) -> dict[str, Any]:
    found = {}
    for name, value in params.items():
        size = math.prod(shape := value.shape[2:])
        found[name], flat = flat[:size].reshape(shape) if shape else flat[0].item(), flat[size:]
    return found
