"""Apply a function of rows to labelled arrays, chunk by chunk.

A row is one entry of the dimensions that are looped over. Every chunk is cut into blocks of one
size, the last of them filled up, so that JAX meets one shape however ragged the chunks are.
"""

import contextlib
import dataclasses
import functools
import math
import pickle
import threading
import uuid
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import xarray as xr

from scorefit.labelled.cases import check_no_outer_product, on_cases_of
from scorefit.labelled.dimensions import align
from scorefit.labelled.sources import remember_sources
from scorefit.runtime import missing_codes
from scorefit.runtime.arrays import aligned_empty, unmasked
from scorefit.runtime.blocks import in_bulk
from scorefit.runtime.compiled import double_precision

_BLOCK_VALUES = 2**21
_BULK_VALUES, _BULK_ROWS = 2**27, 2**15


class Operand(NamedTuple):
    """An array, the dimensions of one row of it, and when a row counts as missing.

    `gaps` is `"any"` if one NaN spoils a row, `"all"` if only a row of nothing else does, and else
    `"none"`. `name` is what a warning about a code for gaps calls it; None if it can hold no code.
    `raw` marks the members of an ensemble that only the library's own functions will read.
    """

    array: xr.DataArray
    core: tuple[Hashable, ...] = ()
    gaps: str = "all"
    name: str | None = "an array"
    raw: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one row."""
        return tuple(self.array.sizes[dim] for dim in self.core)

    def along(self, dim: Hashable) -> "Operand":
        """With `dim` as the first dimension of a row, even if the array lacks it."""
        return self if dim in self.core else self._replace(core=(dim, *self.core))


class Block(NamedTuple):
    """Some rows of a chunk.

    Attributes:
        rows: Their flat places in the chunk.
        places: Their index along each of its dimensions, padded to the size of a block.
        arrays: Each operand's values, padded likewise.
    """

    rows: np.ndarray
    places: tuple[np.ndarray, ...]
    arrays: list[np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RowTask:
    """Work on the rows of one chunk of each operand, in a form that can be sent to a worker.

    Attributes:
        layout: For each operand, the number of axes of a row, and its `gaps`.
        names: What a warning calls each.
        block: How many rows the function gets at a time.
        in_bulk: The operands that are the members of a very large ensemble. Their blocks keep
            the precision in which they are stored, and the order of their axes in memory; the
            next block overwrites them.
    """

    function: Callable[..., Any]
    layout: tuple[tuple[int, str], ...]
    names: tuple[str | None, ...]
    block: int
    in_bulk: tuple[int, ...] = ()
    policy: missing_codes.Policy = dataclasses.field(default_factory=missing_codes.policy.get)
    token: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)

    def blocks(self, chunks: Sequence[np.ndarray]) -> Iterator[Block]:
        """The rows that are not missing, a block at a time."""
        with missing_codes.treated_as(self.policy):
            named = zip((unmasked(chunk, np.nan) for chunk in chunks), self.names, strict=True)
            chunks = [missing_codes.screened(c, name) if name else c for c, name in named]
        present = np.ones(self.loop_shape(chunks) or (1,), bool)
        for chunk, (axes, gaps) in zip(chunks, self.layout, strict=True):
            if gaps != "none":
                present &= ~_is_missing(chunk, axes, gaps)
        pairs = zip(chunks, self.layout, strict=True)
        tables = [_row_picker(chunk, axes, present.shape) for chunk, (axes, _) in pairs]
        rows = np.flatnonzero(present)
        for start in range(0, len(rows), self.block):
            part = rows[start : start + self.block]
            filled = np.pad(part, (0, self.block - len(part)), "edge")
            index = np.unravel_index(filled, present.shape)
            values = [pick(filled, index) for pick in tables]
            yield Block(part, index, [self._laid_out(*each) for each in enumerate(values)])

    def _laid_out(self, operand: int, values: np.ndarray) -> np.ndarray:
        if operand in self.in_bulk and values.dtype.kind == "f" and values.itemsize >= 4:
            apart, dtype = values.strides[-1] > values.strides[0], values.dtype.newbyteorder("=")
            stored = values.T if apart else values
            space = _block_buffer(threading.get_ident(), operand, stored.shape, dtype)
            space[...] = stored
            return space.T if apart else space
        return np.ascontiguousarray(values, float)

    @contextlib.contextmanager
    def settings(self) -> Iterator[None]:
        """Precision and other settings for blocks. They are per thread, so each task sets them."""
        token = in_bulk.set(bool(self.in_bulk))
        try:
            with double_precision(), missing_codes.treated_as("keep"):
                yield
        finally:
            in_bulk.reset(token)

    def loop_shape(self, chunks: Sequence[np.ndarray]) -> tuple[int, ...]:
        """The shape of the chunks' rows."""
        pairs = zip(chunks, self.layout, strict=True)
        return np.broadcast_shapes(*(c.shape[: c.ndim - axes] for c, (axes, _) in pairs))

    def __dask_tokenize__(self) -> str:
        return self.token

    def __reduce__(self) -> tuple:
        return _restore, (type(self), cloudpickle.dumps(vars(self)))


@functools.lru_cache(maxsize=64)
def _restore(kind: type, sent: bytes) -> RowTask:
    """Unpickle once: each copy of a lambda would be a new function to JAX, and compile anew."""
    return kind(**pickle.loads(sent))


@functools.lru_cache(maxsize=64)
def _block_buffer(thread: int, operand: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Memory that JAX reads without a copy, used again for each block: fresh pages are slow."""
    return aligned_empty(shape, dtype)


def _is_missing(chunk: np.ndarray, axes: int, gaps: str) -> Any:
    # A row of nothing but NaN begins with one, so most chunks need no further look.
    first: Any = (..., *[0] * axes)
    if gaps == "all" and not np.isnan(chunk[first]).any():
        return np.False_
    return getattr(np.isnan(chunk), gaps)(tuple(range(-axes, 0)))


def _row_picker(chunk: np.ndarray, axes: int, loop: tuple[int, ...]) -> Callable[..., np.ndarray]:
    """A function from the flat places of some rows, and their index in `loop`, to those rows."""
    row = chunk.shape[chunk.ndim - axes :]
    if chunk.shape != loop + row:
        return lambda _, index: np.broadcast_to(chunk, loop + row)[index]
    # A chunk is not copied whole to bring its members together, as a block is within the cache.
    before = sum(stride > chunk.strides[-1] for stride in chunk.strides) if axes == 1 else len(loop)
    inner = math.prod(loop[before:])
    slabs = np.moveaxis(chunk, -1, before) if axes == 1 else chunk
    slabs = slabs.reshape(-1, math.prod(row), inner)

    def pick(flat: np.ndarray, _: Any) -> np.ndarray:
        slab, start = divmod(int(flat[0]), inner)
        unbroken = flat[-1] - flat[0] == len(flat) - 1 and (len(flat) < 2 or flat[-1] != flat[-2])
        if unbroken and start + len(flat) <= inner:
            return slabs[slab, :, start : start + len(flat)].T.reshape(-1, *row)
        return slabs[flat // inner, :, flat % inner].reshape(-1, *row)

    return pick


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Mapping(RowTask):
    shape: tuple[int, ...]

    def __call__(self, *chunks: np.ndarray) -> np.ndarray:
        loop = self.loop_shape(chunks)
        result = np.full((math.prod(loop), *self.shape), np.nan)
        with self.settings():
            for rows, _, arrays in self.blocks(chunks):
                result[rows] = np.asarray(self.function(len(rows), *arrays))[: len(rows)]
        return result.reshape(loop + self.shape)


def task_fields(
    operands: Sequence[Operand], arrays: Sequence[xr.DataArray], most: int, width: int = 1
) -> dict[str, Any]:
    """The fields of a `RowTask` on `chunked` arrays.

    A block has at most `most` rows, and the result of a row has `width` values.
    """
    values = sum(math.prod(operand.shape) for operand in operands)
    most = max(1, min(most, _BLOCK_VALUES // max(values, width)))
    largest = _largest_chunks(operands, arrays)
    rows = math.prod(largest.values())
    # A power of two, so that data of about one size share a compilation too.
    block = 1 << min(most.bit_length() - 1, (rows - 1).bit_length())
    bulk = tuple(n for n, o in enumerate(operands) if o.raw and o.array.size >= _BULK_VALUES)
    if bulk and all(len(operand.core) < 2 for operand in operands):
        # Few blocks that need no filling up. Only an ensemble's scores have little scratch space.
        alone = all(operand.raw or not operand.core for operand in operands)
        most = max(most, min(_BULK_ROWS, _BLOCK_VALUES // max(values, width))) if alone else most
        # Blocks that do not straddle the fields of members can be sliced out of them.
        dims, core = arrays[bulk[0]].dims, operands[bulk[0]].core[0]
        field = math.prod(largest.get(dim, 1) for dim in dims[dims.index(core) + 1 :])
        rows = field if field >= most // 4 else rows
        block = math.ceil(rows / math.ceil(rows / most))
    return {
        "block": block,
        "in_bulk": bulk,
        "layout": tuple((len(operand.core), operand.gaps) for operand in operands),
        "names": tuple(
            o.name and (o.name if o.array.name is None else repr(o.array.name)) for o in operands
        ),
    }


def _largest_chunks(operands: Sequence[Operand], arrays: Sequence[Any]) -> dict[Hashable, int]:
    largest: dict[Hashable, int] = {}
    for array, (_, core, *_) in zip(arrays, operands, strict=True):
        cuts = array.variable.chunksizes
        largest |= {d: max(cuts.get(d, [n])) for d, n in array.sizes.items() if d not in core}
    return largest


def _screened(policy: missing_codes.Policy, name: str, chunk: np.ndarray) -> np.ndarray:
    with missing_codes.treated_as(policy):
        return np.asarray(missing_codes.screened(unmasked(chunk, np.nan), name), float)


def without_codes(array: xr.DataArray, name: str) -> xr.DataArray:
    """The array in float64, with NaN for what a `RowTask` would take as a code for a gap."""
    name = name if array.name is None else repr(array.name)
    work = functools.partial(_screened, missing_codes.policy.get(), name)
    if not array.chunks:
        return array.copy(data=work(array.values))
    return array.copy(data=array.data.map_blocks(work, meta=np.empty((0,) * array.ndim)))


def beside(parts: Sequence[Operand], more: Sequence[Operand]) -> list[Operand]:
    """Observations, and then whatever else belongs to a case, on the cases of a forecast."""
    arrays = [part.array for part in parts]
    more = [o._replace(array=on_cases_of(arrays, o.array, str(o.name))) for o in more]
    within = {dim for operand in (*parts, *more) for dim in operand.core}
    if more and more[0].name == "y":
        check_no_outer_product(arrays, more[0].array, "y", within)
    return more


def lined_up(operands: Sequence[Operand], series: Hashable | None = None) -> list[Operand]:
    """Aligned operands, each with all the dimensions of its rows."""
    cores = {dim for operand in operands for dim in operand.core}
    arrays = align([operand.array for operand in operands], cores - {series})
    sizes = {dim: size for array in arrays for dim, size in array.sizes.items()}
    if absent := cores - set(sizes):
        raise ValueError(f"none of the arrays has the dimension {absent.pop()!r}")
    done = []
    for operand, array in zip(operands, arrays, strict=True):
        if extra := (cores - set(operand.core)) & set(array.dims):
            name = "an array" if array.name is None else repr(array.name)
            raise ValueError(f"{name} may not have the dimension {extra.pop()!r}")
        lacking = {dim: sizes[dim] for dim in operand.core if dim not in array.dims}
        array = array.drop_vars(lacking, errors="ignore").expand_dims(lacking)
        done.append(operand._replace(array=array))
    return done


def chunked(operands: Sequence[Operand]) -> list[xr.DataArray]:
    """The arrays with whole rows in each chunk, and cut alike. The largest sets the cuts."""
    if all(operand.array.chunks is None for operand in operands):
        return [operand.array for operand in operands]
    cuts: dict[Hashable, Any] = {}
    for array, core, *_ in sorted(operands, key=lambda o: (o.array.chunks is None, -o.array.size)):
        # Joining the pieces of a row makes chunks larger, so they are cut anew elsewhere.
        if array.chunks is None or any(len(array.variable.chunksizes[dim]) > 1 for dim in core):
            array = array.chunk({dim: -1 if dim in core else "auto" for dim in array.dims})
        cuts = dict(array.variable.chunksizes) | cuts
    return [
        array.chunk({dim: -1 if dim in core else cuts[dim] for dim in array.dims})
        for array, core, *_ in operands
    ]


def apply_rows(
    function: Callable[..., np.ndarray],
    operands: Sequence[Operand],
    out: Mapping[Hashable, int],
    most: int,
    series: Hashable | None = None,
) -> xr.DataArray:
    """Map `function(count, *blocks)` over the rows of operands that are `lined_up`.

    Args:
        function: Takes float64 blocks with rows on the first axis, of which the first `count` are
            wanted, and gives a result for each. It never sees a missing row: those give NaN.
        operands: The arrays.
        out: The dimensions of one row's result, and their sizes.
        most: The most rows in a block.
        series: One of `out` that is the operands' own, and keeps its place and coordinates.
    """
    arrays, cores = chunked(operands), [list(operand.core) for operand in operands]
    largest = _largest_chunks(operands, arrays)
    if taken := set(largest) & set(out):
        raise ValueError(f"the result needs the dimension {taken.pop()!r}; rename the input's")
    fields = task_fields(operands, arrays, most, math.prod(out.values()))
    # The first array to have a coordinate supplies it: comparing lazy ones would compute them.
    for place, array in enumerate(arrays):
        earlier = {name for other in arrays[:place] for name in other.coords}
        arrays[place] = array.drop_vars(earlier & set(array.coords) - set(array.xindexes))
    # Outputs get dimensions of their own, since an input may have one of the same name.
    private = {f"_out_{number}": dim for number, dim in enumerate(out)}
    result = xr.apply_ufunc(
        _Mapping(function=function, shape=tuple(out.values()), **fields),
        *arrays,
        input_core_dims=cores,
        output_core_dims=[list(private)],
        dask="parallelized",
        dask_gufunc_kwargs={
            "output_sizes": dict(zip(private, out.values(), strict=True)),
            "meta": np.empty((0,) * (len(largest) + len(out))),
        },
        keep_attrs="drop",
    )
    result = result.drop_vars(list(out), errors="ignore").rename(private)
    kept = {*largest, series} & set(result.dims)
    for array in reversed(arrays):
        for name, coordinate in array.coords.items():
            if series in coordinate.dims and set(coordinate.dims) <= kept:
                result = result.assign_coords({name: coordinate.variable})
            elif name in result.coords and name not in out:
                result[name].attrs = result[name].attrs | coordinate.attrs
    order = dict.fromkeys(dim for array in arrays for dim in array.dims if dim in kept)
    return remember_sources(result.transpose(*order, ...), *(o.array for o in operands))
