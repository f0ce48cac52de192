"""Keep the state of a training run in a file, from which it can go on."""

import hashlib
import os
import re
import zipfile
from typing import Any

import jax
import numpy as np

from scorefit.runtime.arrays import is_array
from scorefit.runtime.files import replacing


def fingerprint(*parts: Any) -> str:
    """A digest of the arrays in some pytrees, and of the text of their other leaves."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(parts):
        # The text of a function has its address, which differs from one process to the next.
        text = None if is_array(leaf) else re.sub(" at 0x[0-9a-f]+", "", repr(leaf))
        digest.update(np.ascontiguousarray(leaf).data if text is None else text.encode())
    return digest.hexdigest()


def save(path: str | os.PathLike, run: str, state: Any) -> None:
    """Write the arrays of a pytree, with the fingerprint of their run."""
    with replacing(path) as scratch, open(scratch, "wb") as file:
        np.savez(file, *jax.tree.leaves(state), run=run)


def restored(path: str | os.PathLike, run: str, state: Any) -> Any:
    """The saved state, in the form of `state`; or that itself if there is no file yet."""
    if not os.path.exists(path):
        return state
    leaves, structure = jax.tree.flatten(state)
    advice = "delete it to start afresh, or name another file"
    try:
        with open(path, "rb") as stream, np.lib.npyio.NpzFile(stream) as file:
            same = str(file["run"]) == run
            saved = [file[f"arr_{i}"] for i in range(len(leaves) * same)]
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise ValueError(f"{os.fspath(path)} is no checkpoint, or is damaged; {advice}") from None
    if not same or list(map(np.shape, saved)) != list(map(np.shape, leaves)):
        raise ValueError(
            f"{os.fspath(path)} is the checkpoint of a fit with other data or settings; {advice}"
        )
    return jax.tree.unflatten(structure, saved)
