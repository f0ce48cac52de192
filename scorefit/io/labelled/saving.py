"""The file of a gridded fit: a Dataset, with a JSON header and a checksum in its attributes."""

import hashlib
import json
import os
from typing import Any

import numpy as np
import xarray as xr

import scorefit
from scorefit.fitting.model import Model
from scorefit.fitting.saving.codec import decode, encode
from scorefit.io.labelled.files import open_dataset, write
from scorefit.io.labelled.state import Outline, arrays_of

FORMAT = "scorefit grid"
VERSION = 2
MAX_BYTES = 2**35
MAX_HEADER = 2**24


def _checksum(header: str, dataset: xr.Dataset) -> str:
    """A digest that survives a change of container, chunks, compression or order of dimensions."""
    digest = hashlib.sha256(header.encode())
    for name in sorted({*map(str, dataset.data_vars), *map(str, dataset.indexes)}):
        variable = dataset.variables[name]
        values = variable.transpose(*sorted(variable.dims, key=str)).values
        if values.dtype.kind in "mM":
            values = values.astype(f"{values.dtype.kind}8[us]").astype(np.int64)
        digest.update(name.encode())
        if values.dtype.kind in "fiub":
            digest.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
        else:
            digest.update(json.dumps([str(label) for label in values.ravel().tolist()]).encode())
    return digest.hexdigest()


def save(dataset: xr.Dataset, outline: Outline, about: dict, path: str | os.PathLike) -> None:
    """Write a fit that is in memory."""
    parts = {"model": encode(outline.model), "layout": outline.layout, "inputs": outline.inputs}
    parts |= {"dates": outline.dates} if outline.dates else {}
    # What the first version can hold is still written in it, for earlier releases to open.
    named_members = outline.inputs is not None and about["member_dim"] is not None
    newer = outline.dates or named_members or "rolling" in about or "fallback" in dataset.data_vars
    header = json.dumps(about | parts, allow_nan=False)
    if dataset.nbytes > MAX_BYTES or len(header) > MAX_HEADER:
        raise ValueError(f"cannot save {os.fspath(path)}: it would exceed the limit of a saved fit")
    marked = dataset.assign_attrs(
        format=FORMAT,
        version=VERSION if newer else 1,
        written_by=f"scorefit {scorefit.__version__}",
        header=header,
        sha256=_checksum(header, dataset),
    )
    write(marked, path)


def is_saved_fit(path: str | os.PathLike) -> bool:
    """Whether a file is one that `save` wrote, and not one of forecasts."""
    with open_dataset(path) as dataset:
        return str(dataset.attrs.get("format")) == FORMAT


def read(path: str | os.PathLike, like: Any) -> tuple[xr.Dataset, Outline, dict]:
    """Undo `save`, or say what is wrong with the file."""
    name = os.fspath(path)
    with open_dataset(path) as dataset:
        attrs, version = dataset.attrs, dataset.attrs.get("version")
        if str(attrs.get("format")) != FORMAT:
            raise ValueError(f"{name} is not a saved scorefit model")
        if not isinstance(version, int | np.integer) or version < 1:
            raise ValueError(f"{name} is damaged: it has no valid format version")
        if version > VERSION:
            raise ValueError(
                f"{name} has format version {version}, but this scorefit reads up to version "
                f"{VERSION}; upgrade scorefit to open this newer file"
            )
        header = str(attrs.get("header"))
        if dataset.nbytes > MAX_BYTES or len(header) > MAX_HEADER:
            raise ValueError(f"{name} is past the limit of 32 GiB, or of 16 MiB for its header")
        try:
            dataset.load()
        except Exception as error:  # Each codec has errors of its own.
            raise ValueError(f"{name} is damaged: {error}") from None
    try:
        if _checksum(header, dataset) != str(attrs.get("sha256")):
            raise ValueError("its content does not match its checksum")
        about = json.loads(header)
        model, inputs = decode(about["model"], like), about["inputs"]
        dates = tuple(about.get("dates", ()))
        outline = Outline(model, tuple(about["layout"]), inputs and tuple(inputs), dates)
        if not isinstance(model, Model) or sorted(outline.layout) != sorted(arrays_of(model)):
            raise ValueError("it holds no model")
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise ValueError(f"{name} is damaged: {error}") from None
    except LookupError as error:
        raise ValueError(f"cannot load {name}: {error}") from None
    dataset.attrs = {}
    return dataset, outline, {k: v for k, v in about.items() if k not in vars(outline)}
