"""Draws from a posterior, with their diagnostics and predictions."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from scorefit.distributions import Ensemble, MultivariateEnsemble
from scorefit.fitting.holders import advanced, encoded, features_of, forecast_of
from scorefit.fitting.model import with_rows_of
from scorefit.fitting.online.timeline import Continuing, Timeline
from scorefit.fitting.posterior.row_keys import sample_from_row
from scorefit.fitting.posterior.run_states import as_one_state, by_run
from scorefit.fitting.problem.coordinates import with_values
from scorefit.fitting.results.tables import parameter_table
from scorefit.fitting.saving.inspection import check_runs
from scorefit.runtime.arrays import Data, PyTree, whole_number
from scorefit.runtime.compiled import compiled

# The thresholds of Vehtari et al. (2021).
_MOST_RHAT = 1.01
_LEAST_ESS_A_CHAIN = 100
_MEMBERS = 500


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PosteriorResult(Continuing):
    """What `sample_posterior` drew. A parameter that is not sampled has NaN diagnostics.

    Attributes:
        model: The maximum-likelihood fit, around which the chains started.
        params: By name, the draws, of shape (chain, draw, ...).
        rhat: By name, the rank-normalised split R-hat.
        ess_bulk: By name, the effective sample size for the centre of the posterior.
        ess_tail: By name, that for its 5% and 95% quantiles.
        diverged: Whether each transition after the warm-up diverged, of shape (chain, draw).
        cases: How many cases the likelihood has.
        skipped: How many were left out for a missing value.
    """

    model: Any
    params: dict[str, np.ndarray]
    rhat: dict[str, Any]
    ess_bulk: dict[str, Any]
    ess_tail: dict[str, Any]
    diverged: np.ndarray
    cases: int
    _values: dict[str, np.ndarray]
    skipped: int | None = None
    metadata: dict[str, Any] = dataclasses.field(default_factory=dict)
    timeline: Timeline | None = None

    score = "log_score"

    @property
    def steps(self) -> int:
        """How many draws each chain kept."""
        return self.diverged.shape[1]

    @property
    def divergences(self) -> int:
        """How many transitions diverged."""
        return int(self.diverged.sum())

    @property
    def problems(self) -> list[str]:
        """The reasons not to trust the draws."""
        least, found = _LEAST_ESS_A_CHAIN * len(self.diverged), []
        if mixed := [name for name, value in self.rhat.items() if np.any(value > _MOST_RHAT)]:
            found.append(
                f"the chains disagree (R-hat above {_MOST_RHAT}) on {', '.join(mixed)}: "
                "raise warmup and draws, or look for several modes"
            )
        sizes = {name: np.fmin(self.ess_bulk[name], self.ess_tail[name]) for name in self.params}
        if few := [name for name, size in sizes.items() if np.any(size < least)]:
            found.append(
                f"the effective sample size is below {least} for {', '.join(few)}: raise draws"
            )
        if self.divergences:
            found.append(
                f"{self.divergences:,} of {self.diverged.size:,} transitions diverged: "
                "raise target_acceptance, or narrow the prior"
            )
        return found

    @property
    def status(self) -> str:
        """`"converged"` if there are no `problems`, and otherwise `"not converged"`."""
        return "not converged" if self.problems else "converged"

    def predict(self, x: Data, *, members: int = _MEMBERS, seed: int = 0) -> Any:
        """The posterior predictive ensemble: each member is a sample of one draw's forecast.

        Args:
            x: The model's inputs.
            members: How many members. The draws are taken evenly from all chains.
            seed: Fixes the samples.
        """
        values = self._draws(whole_number("members", members, 1))
        seed = whole_number("seed", seed, 0)
        if (members, seed) == (_MEMBERS, 0):
            if (onward := self._continued(x)) is not None:
                return onward
        elif self.timeline and self.timeline.updated and self._following(x):
            raise ValueError("the state is that of the default members and seed, so leave them out")
        inputs = encoded(self.model, x, self.cases)
        return with_rows_of(x, _predictive(self.model, values, inputs, np.asarray(seed)))

    def _advanced(self, x: Data, state: PyTree | None) -> tuple[Any, PyTree]:
        """`predict(x)`, from a state: how many `rows` have gone by, and that of each of `runs`."""
        if state is None:
            state = {"rows": np.zeros((), np.int32), "runs": None}
        if not isinstance(state, dict) or state.keys() != {"rows", "runs"}:
            raise ValueError("the state is not that of a posterior")
        draws = self._draws(_MEMBERS), by_run(state["runs"], _MEMBERS)
        forecast, states = _continued(self.model, draws, encoded(self.model, x), state["rows"])
        rows = np.asarray(state["rows"] + sum(forecast.batch_shape[:1]), np.int32)
        return with_rows_of(x, forecast), {"rows": rows, "runs": as_one_state(states)}

    def _draws(self, count: int) -> dict[str, np.ndarray]:
        places = np.arange(count) * self.diverged.size // count
        chosen = np.unravel_index(places, self.diverged.shape)
        return {name: value[chosen] for name, value in self._values.items()}

    def summary(self) -> str:
        """The posterior as a table for people to read."""
        draws = {name: value.reshape(-1, *value.shape[2:]) for name, value in self.params.items()}
        columns = {
            "mean": {name: value.mean(0) for name, value in draws.items()},
            "sd": {name: value.std(0, ddof=1) for name, value in draws.items()},
            "5%": {name: np.quantile(value, 0.05, axis=0) for name, value in draws.items()},
            "95%": {name: np.quantile(value, 0.95, axis=0) for name, value in draws.items()},
            "R-hat": self.rhat,
            "ESS": {name: np.fmin(self.ess_bulk[name], self.ess_tail[name]) for name in draws},
        }
        chains, length = self.diverged.shape
        lines = [
            f"Posterior of {type(self.model).__name__} given {self.cases:,} cases",
            f"{chains} chains of {length:,} draws; {self.divergences:,} divergences",
            "",
            *parameter_table(columns, [".4g"] * 4 + [".3f", ".0f"]),
        ]
        return "\n".join(lines + [f"\nWarning: {problem}." for problem in self.problems])

    def _check(self) -> None:
        check_runs(self.model, self._values, np.shape(self.diverged))


@compiled(keep_digits=True)
def _predictive(model: Any, values: Mapping[str, Any], inputs: Any, seed: Any) -> Any:
    features = features_of(model, inputs)[0]
    keys = jax.random.split(jax.random.key(seed), len(next(iter(values.values()))))
    samples = lax.map(
        lambda draw: forecast_of(with_values(model, draw[0]), features).sample(draw[1]),
        (values, keys),
    )
    return _as_members(samples, forecast_of(model, features))


@compiled(keep_digits=True)
def _continued(model: Any, draws: Any, inputs: Any, first: Any) -> tuple[Any, PyTree]:
    features = features_of(model, inputs)[0]

    def one(draw: Any) -> tuple[Any, PyTree]:
        values, state, key = draw
        forecast, state = advanced(with_values(model, values), features, state)
        return sample_from_row(forecast, key, first), state

    keys = jax.random.split(jax.random.key(0, impl="threefry2x32"), _MEMBERS)
    samples, states = lax.map(one, (*draws, keys))
    return _as_members(samples, forecast_of(model, features)), states


def _as_members(samples: Any, forecast: Any) -> Any:
    if forecast.event_shape:
        return MultivariateEnsemble(jnp.moveaxis(samples, 0, -2))
    return Ensemble(jnp.moveaxis(samples, 0, -1))
