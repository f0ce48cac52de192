"""Distributional regression by a network with station embeddings (Rasp and Lerch 2018)."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.distributions import Distribution, Normal
from scorefit.fitting import Inputs, Model, solvers
from scorefit.fitting.inputs import column, names_in
from scorefit.fitting.model import RENEWED
from scorefit.fitting.problem.objective import is_whole_series
from scorefit.numerics.domains import anything, parameter, standardized
from scorefit.runtime.arrays import replace, whole_number
from scorefit.scores.rule import Score

from ..bounds import as_bound, censor, check_bounds, confine
from ..extrapolation import beyond, excess, training_range
from ..links import Anchor, Anchored, build, links_of, role
from ..members import mean_and_sd, moments, weighted_mean
from ..tabular.columns import as_names, numbers, station_ids


def as_table(x: Any) -> Any:
    return x if hasattr(x, "keys") else {"members": x}


class _Features(NamedTuple):
    values: Array  # The members' mean and sd, then the other predictors.
    station: Array  # A row of the embeddings, or −1.
    beyond: Array | None


@functools.cache
def _optimizer() -> Any:
    """Adam with weight decay, which unlike a penalty does not depend on the score's units."""
    import optax

    return optax.adamw(3e-3, weight_decay=0.05)


def _setting(default: Any, **options: Any) -> Any:
    return eqx.field(default=default, static=True, kw_only=True, **options)


class NeuralRegression(Model):
    """A network that maps an ensemble, other predictors and a station to a distribution.

    `x` is a DataFrame or a mapping. The network sees the members' mean and sd, the predictors
    (all standardised, and flagged where missing), and a few numbers learnt for each station. It
    learns a correction to a least-squares line in the mean. A station that was not in the
    training data is treated as the average one. With no `optimizer`, `fit` uses AdamW on
    minibatches, and stops early by the last fifth of each station's cases.

    Args:
        family: Any distribution whose parameters are free real numbers.
        lower: Where to censor from below, such as 0 for rain.
        upper: Where to censor from above.
        truncated: Truncate at the bounds instead of censoring.
        members: The members' columns; by default an entry `"members"`, if `x` has one.
        predictors: Other numeric columns; by default, all that are left.
        station: The column of ids, numbers or text; by default `"station"`, if `x` has it.
        hidden: The width of each hidden layer.
        embedding: How many numbers to learn for each station.
        seed: Fixes the first weights.

    Example:
        >>> model = NeuralRegression(members=["gfs", "ukmo"], predictors=["height"], station="id")
        >>> model.predictors
        ('height',)
    """

    paddable: ClassVar[bool] = True

    family: type[Distribution] = eqx.field(default=Normal, static=True)
    lower: float | None = eqx.field(default=None, static=True, converter=as_bound)
    upper: float | None = eqx.field(default=None, static=True, converter=as_bound)
    truncated: bool = eqx.field(default=False, static=True)
    members: Any = _setting(None, converter=as_names)
    predictors: Any = _setting(None, converter=as_names)
    station: Any = _setting(None)
    hidden: Any = _setting((32,), converter=lambda widths: tuple(np.ravel(widths).tolist()))
    embedding: int = _setting(4)
    seed: int = _setting(0)

    # A matrix and a bias for each layer, and a matrix that goes straight to the outputs.
    layers: Any = parameter(standardized, default=None, kw_only=True, repr=False)
    shortcut: Any = parameter(standardized, default=None, kw_only=True, repr=False)
    embeddings: Any = parameter(standardized, default=None, kw_only=True, repr=False)
    stations: tuple[str, ...] = _setting(())
    centres: Any = eqx.field(default=None, kw_only=True)
    units: Any = eqx.field(default=None, kw_only=True)
    # The mean of y, its slope in the standardised ensemble mean, the error's sd, and mean |y|.
    line: Any = eqx.field(default=None, kw_only=True)
    # The range of each input in training.
    seen: Any = eqx.field(default=None, kw_only=True, metadata=RENEWED)

    def __check_init__(self) -> None:
        check_bounds(self.lower, self.upper, self.truncated)
        self._links()
        for width in self.hidden:
            whole_number("each width in hidden", width, 1)
        whole_number("embedding", self.embedding, 1)
        whole_number("seed", self.seed, 0)

    def _links(self) -> dict[str, Anchored]:
        return links_of(self.family, None if self.truncated else self.lower)

    def __inputs__(self) -> Inputs:
        labels = () if self.station is None else (self.station,)
        columns = dict.fromkeys(self.predictors or (), anything)
        return Inputs(
            columns=columns,
            labels=labels,
            members=self.members or False,
            others=self.predictors is None,
        )

    def __bind__(self, xs: Sequence[Any], ys: Sequence[Any]) -> tuple[Self, Sequence[Any]]:
        tables = [as_table(x) for x in xs]
        names = names_in(tables[0])
        members = self.members or (("members",) if "members" in names else ())
        station = "station" if self.station is None and "station" in names else self.station
        predictors = self.predictors
        if predictors is None:
            predictors = tuple(name for name in names if name not in (*members, station))
            _refuse_observations(tables[0], predictors, ys[0])
        if not members and not predictors and station is None:
            raise ValueError("NeuralRegression needs members, predictors or a station in x")
        ids = [] if station is None else [station_ids(column(t, station)) for t in tables]
        stations = tuple(sorted({name for part in ids for name in part if name}))
        model = replace(self, members=members, predictors=predictors, station=station)
        ys = [censor(y, self.lower, self.upper, self.truncated) for y in ys]
        return replace(model, stations=stations, centres=None, seen=None), ys

    def __encode__(self, x: Any) -> Any:
        if self.predictors is None or self.members is None:
            raise ValueError("this NeuralRegression has no weights yet; fit it first")
        table, index = as_table(x), None
        if self.station is not None:
            rows = {name: row for row, name in enumerate(self.stations)}
            ids = station_ids(column(table, self.station))
            index = np.array([rows.get(name, -1) for name in ids], np.int32)
        members, others = numbers(table, self.members), numbers(table, self.predictors)
        lengths = {len(part) for part in (members, others, index) if part is not None}
        if len(lengths) > 1:
            raise ValueError(f"the columns of x differ in length: {sorted(lengths)}")
        if self.centres is not None and others is not None:
            known = len(self.centres) - 2
            if others.shape[1] != known:
                raise ValueError(f"the fit had {known} predictors, but x has {others.shape[1]}")
        return members, others, np.full(lengths.pop(), -1, np.int32) if index is None else index

    def __features__(self, inputs: Any) -> tuple[_Features, Array]:
        members, others, station = inputs
        summary = [jnp.zeros(len(station))] * 2 if members is None else mean_and_sd(members)
        values = jnp.column_stack([*summary, *([] if others is None else [others])])
        return _Features(values, station, beyond(values, self.seen)), ~jnp.isnan(values[:, 0])

    def _inputs(self, features: _Features) -> Array:
        absent = jnp.isnan(features.values)
        scores = jnp.where(absent, 0.0, (features.values - self.centres) / self.units)
        return jnp.concatenate([scores, absent], axis=1)

    def _outputs(self, features: _Features) -> Array:
        inputs = self._inputs(features)
        if self.stations:
            own = self.embeddings[features.station] - self.embeddings.mean(0)
            inputs = jnp.hstack([inputs, jnp.where(features.station[:, None] < 0, 0.0, own)])
        signal = inputs
        for matrix, bias in self.layers[:-1]:
            signal = jax.nn.silu(signal @ matrix + bias)
        return signal @ self.layers[-1][0] + self.layers[-1][1] + inputs @ self.shortcut

    def __forecast__(self, features: _Features) -> Distribution:
        if self.centres is None:
            raise ValueError("this NeuralRegression has no weights yet; fit it first")
        outputs, links = self._outputs(features), self._links()
        if features.beyond is not None:
            at_edge = self._outputs(features._replace(values=features.values - features.beyond))
            most = np.array([role(name).reach for name in links])
            outputs -= excess(outputs - at_edge, most)
        outputs = jnp.where(jnp.isnan(features.values[:, :1]), jnp.nan, outputs)
        level, slope, error, size = self.line
        anchor = Anchor(level + slope * self._inputs(features)[:, 0], error, size)
        values = {name: link(outputs[:, i], anchor) for i, (name, link) in enumerate(links.items())}
        return confine(build(self.family, values), self.lower, self.upper, self.truncated)

    def start(self, features: _Features, y: Array, weights: Array) -> Self:
        present = jnp.where(jnp.isnan(features.values), 0.0, weights[:, None])
        centres, units = moments(features.values, present)
        model = replace(self, centres=centres, units=units)
        inputs, observed = model._inputs(features), moments(y, weights)
        slope = weighted_mean(inputs[:, 0] * (y - observed.mean), weights)
        error = observed.sd * jnp.sqrt(jnp.maximum(1 - (slope / observed.sd) ** 2, 1e-6))
        size = weighted_mean(jnp.abs(y), weights)
        line = (observed.mean, slope, error, jnp.where(size > 0, size, 1.0))

        rng, count = np.random.default_rng(self.seed), len(self._links())
        learnt = self.embedding if self.stations else 0
        widths = [inputs.shape[1] + learnt, *self.hidden, count]
        matrices: list[Any] = [
            rng.normal(0, rows**-0.5, (rows, columns))
            for rows, columns in itertools.pairwise(widths)
        ]
        # An input that never varies is never trained, so it must begin without any effect.
        varies = weighted_mean(inputs**2, weights[:, None]) > 1e-6
        matrices[0] *= jnp.append(varies, jnp.ones(learnt, bool))[:, None]
        matrices[-1] *= 0.0
        # The embeddings start at zero, and would stay there if they reached no output.
        shortcut = np.zeros((widths[0], count))
        shortcut[inputs.shape[1] :] = np.eye(learnt, count)
        return replace(
            model,
            line=line,
            seen=training_range(features.values, weights[:, None]),
            layers=tuple((jnp.asarray(m), jnp.zeros(m.shape[1])) for m in matrices),
            shortcut=jnp.asarray(shortcut),
            embeddings=jnp.zeros((len(self.stations), learnt)) if learnt else None,
        )

    def params(self) -> dict[str, Any]:
        leaves = jax.tree.leaves((self.layers, self.shortcut))
        params = {"weights": jnp.concatenate([jnp.ravel(leaf) for leaf in leaves])}
        return params | ({"embeddings": self.embeddings} if self.stations else {})

    def __solver__(self, score: Score) -> solvers.Solver:
        size = None if is_whole_series(score) else 256
        return solvers.Descent(
            _optimizer(), batch_size=size, validation=0.2, strata=_stations, max_steps=100_000
        )


def _stations(features: Any) -> Array | None:
    """Each case's station, from the features of the network or of a model that holds it."""
    found = jax.tree.leaves(features, lambda part: isinstance(part, _Features))
    return next((part.station for part in found if isinstance(part, _Features)), None)


def _refuse_observations(table: Any, predictors: tuple[Any, ...], y: Any) -> None:
    """A network that is shown its target learns nothing else, and looks perfect."""
    for name in predictors if not np.isnan(y).all() else ():
        values = numbers(table, (name,))
        if values is not None and values.shape == (np.size(y), 1):
            observed = numbers({"y": y}, ("y",))
            if np.array_equal(values, np.asarray(observed), equal_nan=True):
                raise ValueError(
                    f"column {name!r} of x is y itself; drop it, or name the predictors to use"
                )
