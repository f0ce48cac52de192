"""Fit one model to many subsets of a table's rows, and forecast each row by a fit of its own."""

import contextlib
import operator
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from scorefit.fitting import progress
from scorefit.fitting.holders import features_of, forecast_of
from scorefit.fitting.model import FitWarning, as_model
from scorefit.fitting.problem import outliers
from scorefit.fitting.problem.objective import as_pytree, score_name
from scorefit.fitting.problem.records import Record, bind
from scorefit.fitting.results.fit_result import FitResult, of_many
from scorefit.fitting.solvers import outcome
from scorefit.fitting.solvers.base import Solution, joined, mapped
from scorefit.fitting.solvers.choice import Settings
from scorefit.runtime.arrays import whole_number
from scorefit.runtime.compiled import Packed, compiled, double_precision
from scorefit.runtime.lengths import standard_length

# Windows overlap, so all of them together may be far larger than the table.
_VALUES_AT_ONCE = 2**23
_MOST_AT_ONCE = 4096

# The grades of a fit: it failed, did not converge, or converged. A row uses the better of its two.
UNUSABLE, UNSETTLED, SOUND = range(3)


class Attempts(NamedTuple):
    """For each subset: the number of its fit or −1, its status, cases, and grade."""

    number: np.ndarray
    status: np.ndarray
    cases: np.ndarray
    grade: np.ndarray

    @property
    def spoilt(self) -> np.ndarray:
        """Whether the subset holds a value that would make any fit fail."""
        return np.isin(self.status, (outcome.INFINITE_INPUT, outcome.NOT_FINITE))


class Subsets:
    """A table that is bound and encoded once, and the fits made on parts of it so far.

    Attributes:
        usable: Which rows can be trained on.
        infinite: Which rows hold an infinite value.
        incomplete: Which rows have weight, but a missing value.
    """

    def __init__(
        self, model: Any, x: Any, y: Any, weights: Any, score: Any, settings: Settings
    ) -> None:
        model = as_model(model)
        if model.sequential:
            raise TypeError(
                f"{type(model).__name__} runs through a whole series, so it cannot be fitted to "
                "some of the rows; use fit_many, with a record for each fit"
            )
        self.model, record = bind(model, x, y, weights)
        for remark in outliers.remarks(record):
            warnings.warn(remark, FitWarning, stacklevel=3)
        self._take(record, score, settings)
        if not self.usable.any():
            raise ValueError("there is no case to fit to: each has a missing value, or weight 0")

    @classmethod
    def of_record(cls, model: Any, record: Record, score: Any, settings: Settings) -> Self:
        """Those of a model that is bound already, and of rows that it has encoded."""
        table = object.__new__(cls)
        table.model = model
        table._take(record, score, settings)
        return table

    def _take(self, record: Record, score: Any, settings: Settings) -> None:
        self.record = record
        self.score, self.settings = score, settings
        self._fits: list[Solution] = []
        if (rows := count_rows(record.inputs)) != len(record.y):
            raise ValueError(f"x has {rows} rows, but y has {len(record.y)}")
        if any(np.shape(leaf)[:1] == (rows,) for leaf in jax.tree.leaves(as_pytree(score))):
            raise ValueError(f"the options of {score_name(score)} must be the same for all rows")
        with double_precision():
            complete, infinite = jax.device_get(_screen(self.model, record.inputs, record.y))
        self.usable = complete & record.observed()
        self.infinite = infinite
        self.incomplete = ~self.usable & (record.weights is None or record.weights != 0)

    def fit(self, subsets: Sequence[np.ndarray], min_cases: int) -> Attempts:
        """Fit each set of usable rows that is large enough."""
        whole_number("min_cases", min_cases, 1)
        cases = np.array([len(rows) for rows in subsets], int)
        status = np.where(cases > 0, outcome.TOO_FEW_CASES, outcome.NO_CASES).astype(object)
        number = np.full(len(cases), -1)
        if (wanted := np.flatnonzero(cases >= min_cases)).size:
            number[wanted] = sum(len(fits.loss) for fits in self._fits) + np.arange(len(wanted))
            self._fits.append(self._fit_in_chunks([subsets[i] for i in wanted.tolist()]))
            status[wanted] = self._fits[-1].status
        unsettled = np.isin(status, (outcome.STALLED, outcome.OUT_OF_STEPS))
        sound = np.isin(status, outcome.AS_PLANNED)
        grade = np.select([sound, unsettled], [SOUND, UNSETTLED], UNUSABLE)
        if self.settings.by_descent:
            grade[unsettled] = SOUND
        return Attempts(np.where(grade > UNUSABLE, number, -1), status.astype(str), cases, grade)

    def fits(self) -> FitResult:
        """All the fits, in the order of their numbers."""
        return of_many(joined(self._fits), self.score)

    def _fit_in_chunks(self, subsets: Sequence[np.ndarray]) -> Solution:
        """Chunks have one size and their records one length, so that all share a compilation."""
        count, length = len(subsets), standard_length(max(map(len, subsets)))
        row_values = sum(np.size(leaf[0]) for leaf in jax.tree.leaves(self.record))
        most = min(_MOST_AT_ONCE, max(1, _VALUES_AT_ONCE // (length * row_values)))
        chunks = -(-count // most)
        size = -(-count // chunks)
        firsts, parts = range(0, count, size), []
        # The solver knows of one chunk only, so its count would say little about many.
        many = len(firsts) > 3
        progress.expect(len(firsts) * many)
        for first in firsts:
            start = min(first, count - size)
            records = [self._padded(rows, length) for rows in subsets[start : start + size]]
            with progress.reporting(None) if many else contextlib.nullcontext():
                fits = self.settings.solve([self.model] * size, records, self.score)
            parts.append(mapped(operator.itemgetter(slice(first - start, None)), fits))
            progress.advance(many)
        return joined(parts)

    def _padded(self, rows: np.ndarray, length: int) -> Record:
        """The padding repeats a row of the subset, so that no other row can have any effect."""
        index = np.pad(rows, (0, length - len(rows)), mode="edge")
        inputs, y, weights = jax.tree.map(lambda leaf: np.asarray(leaf)[index], self.record)
        real = np.arange(length) < len(rows)
        return Record(inputs, y, np.where(real, 1.0 if weights is None else weights, 0.0))


@compiled
def _screen(model: Any, inputs: Any, y: Any) -> tuple[Array, Array]:
    features, usable = features_of(model, inputs)
    columns = [
        leaf for leaf in jax.tree.leaves((features, y)) if jnp.shape(leaf)[:1] == y.shape[:1]
    ]
    infinite = jnp.stack([jnp.isinf(leaf).reshape(len(y), -1).any(1) for leaf in columns]).any(0)
    return usable, infinite


def rows_by_station(places: np.ndarray, rows: np.ndarray, count: int) -> list[np.ndarray]:
    """Those of `rows` that belong to each station, in the order given."""
    rows = rows[np.argsort(places[rows], kind="stable")]
    return np.split(rows, np.searchsorted(places[rows], np.arange(count)))[1:]


def count_rows(inputs: Any) -> int:
    """The number of rows of encoded inputs."""
    sizes = {np.shape(leaf)[:1] for leaf in jax.tree.leaves(inputs)}
    if len(sizes) != 1 or sizes & {(), (0,)}:
        raise ValueError("x must have at least one row, and as many in each of its arrays")
    return sizes.pop()[0]


def forecast_rows(fits: FitResult, inputs: Any, numbers: np.ndarray) -> Any:
    """One forecast, in which each row comes from the fit of its number, or is NaN for −1."""
    models, rows = Packed(fits.model), len(numbers)
    values = sum(np.size(leaf[0]) for leaf in jax.tree.leaves((models, inputs)))
    size = standard_length(min(rows, max(1, _VALUES_AT_ONCE // values)), 1)
    source = np.maximum(numbers, 0)
    blocks = []
    for start in range(0, rows, size):
        index = np.minimum(np.arange(start, start + size), rows - 1)
        block = _take(models, source[index]).value, _take(inputs, index)
        blocks.append(Packed(_forecast_each(*block)))

    def join(*leaves: Any) -> np.ndarray:
        whole = np.concatenate(leaves)[:rows]
        if whole.dtype.kind == "f":
            whole[numbers < 0] = np.nan
        return whole

    return jax.tree.map(join, *blocks).value


def _take(tree: Any, index: np.ndarray) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index], tree)


@compiled(keep_digits=True)
def _forecast_each(models: Any, inputs: Any) -> Any:
    def one(model: Packed, row: Any) -> Packed:
        features = features_of(model.value, jax.tree.map(lambda leaf: leaf[None], row))[0]
        return Packed(forecast_of(model.value, features)[0])

    return jax.vmap(one)(Packed(models), inputs).value
