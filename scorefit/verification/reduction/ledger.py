"""Weighted sums over groups of cases, which blocks of cases can be added to in any order."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scorefit.verification.inputs.cases import Complete, NoCases, complete, complete_or_empty
from scorefit.verification.inputs.options import check_whole

CASES, WEIGHT, SQUARES = "_cases", "_weight", "_squares"


class Ledger(NamedTuple):
    """Sums for each distinct row of some keys, in the order of the keys; and values kept whole.

    Attributes:
        keys: Columns, such as the group and the time.
        sums: Arrays with a leading axis of those rows.
        held: For each block, the places of its cases, and their values by name.
    """

    keys: dict[str, np.ndarray]
    sums: dict[Hashable, np.ndarray]
    held: list[tuple[Any, dict[str, Any]]]

    def rows(self, index: Any) -> "Ledger":
        """Some of the rows."""
        keys, sums = ({k: v[index] for k, v in part.items()} for part in (self.keys, self.sums))
        return Ledger(keys, sums, [])  # type: ignore[arg-type]


def distinct_rows(columns: Sequence[np.ndarray], size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the distinct rows in order, and one row of each."""
    varied = [each for each in columns if size and each.strides[0] and each.min() != each.max()]
    codes = np.zeros(size, int)
    if not varied:
        return codes, codes[:1]
    for column in varied:
        low = column.min()
        places = column - low if column.dtype.kind == "i" else np.unique_inverse(column)[1]
        codes = codes * (places.max() + 1) + places
        if codes.max() < 4 * size:
            codes = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
        else:
            codes = np.unique_inverse(codes)[1]
    examples = np.zeros(codes.max(initial=-1) + 1, int)
    examples[codes] = np.arange(size)
    return codes, examples


def merged(*ledgers: Ledger) -> Ledger:
    """The ledger of all their cases together."""
    held = [block for ledger in ledgers for block in ledger.held]
    if not (filled := [ledger for ledger in ledgers if ledger.sums]):
        return Ledger({}, {}, held)
    keys = {name: np.concatenate([each.keys[name] for each in filled]) for name in filled[0].keys}
    sizes = [len(each.sums[CASES]) for each in filled]
    codes, examples = distinct_rows(list(keys.values()), sum(sizes))
    sums: dict[Hashable, np.ndarray] = {}
    for ledger, places in zip(filled, np.split(codes, np.cumsum(sizes)[:-1]), strict=True):
        for name, values in ledger.sums.items():
            if name not in sums:
                sums[name] = np.zeros((len(examples), *values.shape[1:]))
            with np.errstate(invalid="ignore"):  # Scores may be infinite, with either sign.
                sums[name][places] += values
    return Ledger({name: column[examples] for name, column in keys.items()}, sums, held)


def regrouped(ledger: Ledger, *names: str) -> Ledger:
    """The ledger summed over all keys but these."""
    size = len(ledger.sums[CASES])
    codes, examples = distinct_rows([ledger.keys[name] for name in names], size)
    picks = sparse.csc_array((np.ones(size), codes, np.arange(size + 1)))
    sums = {name: picks @ values for name, values in ledger.sums.items()}
    return Ledger({name: ledger.keys[name][examples] for name in names}, sums, [])


@dataclasses.dataclass(eq=False)
class Tally:
    """Collects a statistic's weighted sums over one block of cases.

    A statistic first says which cases to `keep`, may `split` them into groups, and then may `add`
    or `count`. If it needs the value of each case, as for sorting, it may `hold` those instead.

    Attributes:
        owner: The function that the user called.
        weights: Those of the cases, or None.
        locate: Gives the keys, such as the group and the time, of the cases that are kept.
        uniform: Gives a random number for each case, from a seed and the shape of the cases.
        whole: Whether the block has all the cases.
        size: If it has not, how many each result will have.
    """

    owner: str
    weights: Any
    locate: Callable[[np.ndarray], dict[str, np.ndarray]]
    uniform: Callable[[int, tuple[int, ...]], np.ndarray]
    whole: bool = False
    size: int = 0

    def __post_init__(self) -> None:
        self.held: dict[str, Any] = {}
        self._keys: dict[str, np.ndarray] | None = None
        self._sums: dict[Hashable, np.ndarray] = {}

    def keep(self, /, **values: Any) -> Complete:
        """The cases that have all of the values, and a weight."""
        self.found = complete_or_empty(self.owner, self.weights, values)
        self._keys = self.locate(self.found.mask)
        return self.found

    def split(self, **columns: np.ndarray) -> None:
        """Have separate sums for each value of these, which the kept cases have one each of."""
        self._keys = (self._keys or {}) | columns

    @functools.cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        return distinct_rows(list((self._keys or {}).values()), len(self.found.weights))

    def add(self, name: Hashable, values: np.ndarray, among: Any = slice(None)) -> None:
        """Add the weighted values of the kept cases, or of those `among` them."""
        codes, weights = self._rows[0][among], self.found.weights[among]
        rows, shape = len(self._rows[1]), values.shape[1:]
        if not len(codes):
            return
        values = values.reshape(len(codes), -1).astype(float, copy=False)
        with np.errstate(invalid="ignore"):
            if rows == 1:
                sums = np.einsum("i,ij->j", weights, values)
            elif not shape:
                sums = np.bincount(codes, weights * values[:, 0], rows)
            else:
                picks = weights, codes, np.arange(len(codes) + 1)
                sums = sparse.csc_array(picks, shape=(rows, len(codes))) @ values
            self._sums[name] = self._sums.get(name, 0) + sums.reshape(rows, *shape)

    def count(self, name: Hashable, bins: np.ndarray, size: int, values: Any = 1.0) -> None:
        """Add each kept case's weight, times its value, to its own one of `size` bins."""
        codes, rows = self._rows[0], len(self._rows[1])
        sums = np.bincount(codes * size + bins, self.found.weights * values, rows * size)
        self._sums[name] = self._sums.get(name, 0) + sums.reshape(rows, size)

    def hold(self, **values: Any) -> None:
        """Remember a value for each case, kept or not. It may have further axes."""
        self.held |= values | {"weights": self.weights}

    def ledger(self) -> Ledger:
        """The sums so far, with those of the cases and of their weights."""
        if self._keys is None or not len(weights := self.found.weights):
            return Ledger({}, {}, [])
        codes, examples = self._rows
        terms: dict[Hashable, Any] = {CASES: None, WEIGHT: weights, SQUARES: weights**2}
        if len(examples) == 1:
            terms = {k: np.array([len(codes) if v is None else v.sum()]) for k, v in terms.items()}
        else:
            terms = {name: np.bincount(codes, each) for name, each in terms.items()}
        sums: dict[Hashable, Any] = {**self._sums, **terms}
        return Ledger({name: column[examples] for name, column in self._keys.items()}, sums, [])


class Coded(NamedTuple):
    """Distinct labels in order, and each case's place among them: −1 for a missing label."""

    labels: list[Any]
    codes: np.ndarray

    def decoded(self) -> np.ndarray:
        """Each case's label, with NaT, NaN or None for a missing one."""
        labels = np.array(self.labels)
        if (self.codes < 0).any():
            kind = labels.dtype.kind
            gap: Any = np.nan if kind in "iuf" else None
            gap = np.array("NaT", labels.dtype) if kind in "mM" else gap
            labels = np.array([*self.labels, gap])
        return labels[self.codes]


@dataclasses.dataclass(frozen=True, eq=False)
class Totals:
    """The sums and held values of all blocks, for the cases of one result.

    Attributes:
        keys: What tells its rows of `sums` apart: the time, the label of `by`, and any `split`.
        held: The values given to `Tally.hold`, in the shape of the cases.
        size: How many cases there are, kept or not.
        time: The time of each case, if there are labels for it.
        by: The group of each case, if there are labels for it.
        lead: How many time steps ahead the forecasts look, as far as their labels tell.
        labelled: Gives an array of the cases its labels back.
    """

    owner: str
    keys: dict[str, np.ndarray]
    sums: dict[Hashable, np.ndarray]
    held: dict[str, Any]
    size: int
    weighted: bool
    time: Coded | None = None
    by: Coded | None = None
    lead: int = 1
    labelled: Callable[[np.ndarray], Any] = np.asarray

    def __post_init__(self) -> None:
        if not self.held and not len(self.sums.get(CASES, ())):
            raise NoCases(self.owner)

    @property
    def weights(self) -> np.ndarray:
        """The weight in each row. Without weights these are whole numbers of cases."""
        return self.sums[WEIGHT if self.weighted else CASES].astype(self.count_type)

    @property
    def count_type(self) -> type:
        """The type in which to report counts: float if the cases have weights."""
        return float if self.weighted else int

    @property
    def counts(self) -> dict[str, Any]:
        """The fields of `Counted`."""
        cases = int(self.sums[CASES].sum()) if CASES in self.sums else 0
        if not cases:
            raise NoCases(self.owner)
        return {"cases": cases, "skipped": self.size - cases}

    @property
    def effective(self) -> float:
        """Kish's (Σw)² / Σw²: as many equal cases would give a mean the same variance."""
        return float(self.sums[WEIGHT].sum() ** 2 / self.sums[SQUARES].sum())

    def steps(self, lead: int) -> int:
        """The user's `lead`, unless the labels show a longer one."""
        return max(check_whole(self.owner, "lead", lead), self.lead)

    def by_time(self, *names: Hashable) -> tuple[np.ndarray, np.ndarray]:
        """These sums at each time that has a case, a row a name; and the weight at each."""
        return np.array([self.sums[name] for name in names]), self.sums[WEIGHT]

    def mean(self, name: Hashable) -> Any:
        """The weighted mean of what was added under this name."""
        with np.errstate(invalid="ignore"):
            mean = self.sums[name].sum(0) / self.sums[WEIGHT].sum()
        return mean if mean.ndim else float(mean)

    def complete(self, *names: str) -> Complete:
        """The cases that have all of these held values."""
        return complete(self.owner, self.held["weights"], **{n: self.held[n] for n in names})
