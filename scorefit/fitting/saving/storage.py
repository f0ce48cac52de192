"""Save and load results, as versioned JSON with a checksum."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import scorefit
from scorefit.fitting.saving.codec import Storable, Template, decode, encode
from scorefit.fitting.saving.inspection import inspect_result
from scorefit.runtime.files import write_atomically

FORMAT = "scorefit"
VERSION = 1
MAX_BYTES = 2**30
MAX_DEPTH = 150
_STREAM_BYTES = 2**26


def _checksum(content: Any) -> str:
    """A digest that survives other tools' spacing, order of keys, and 1 for 1.0."""
    canonical = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(canonical, sort_keys=True).encode()).hexdigest()


def _too_deep(content: Any) -> bool:
    """A fixed limit, since Python's own depends on its version and on who is calling."""
    level = [content]
    for _ in range(MAX_DEPTH):
        nested = [item for item in level if isinstance(item, dict | list)]
        level = [v for item in nested for v in (item.values() if isinstance(item, dict) else item)]
    return bool(level)


def save(result: Any, path: str | os.PathLike) -> None:
    """Write a result as JSON. If that fails, a file that was there is left as it was."""
    try:
        content = encode(result)
        if _too_deep(content):
            raise RecursionError
    except RecursionError:
        raise ValueError(f"cannot save {os.fspath(path)}: it is nested too deeply") from None
    head = {"format": FORMAT, "version": VERSION, "written_by": f"scorefit {scorefit.__version__}"}
    text = json.dumps({**head, "sha256": _checksum(content), "result": content}, allow_nan=False)
    if len(text) >= MAX_BYTES:
        raise ValueError(f"cannot save {os.fspath(path)}: it would exceed the limit of 1 GiB")
    write_atomically(path, text + "\n")


def load(path: str | os.PathLike, like: Any = None) -> Any:
    """Read the JSON file of a result. `like` is a model that supplies what is code."""
    name = os.fspath(path)
    document = _read(Path(path), name)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{name} is not a saved scorefit model")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{name} is damaged: it has no valid format version")
    if version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, but this scorefit reads up to version "
            f"{VERSION}; upgrade scorefit to open this newer file"
        )
    try:
        if _too_deep(document.get("result")):
            raise ValueError("it is nested too deeply")
        if _checksum(document.get("result")) != document.get("sha256"):
            raise ValueError("its content does not match its checksum")
        result = decode(document["result"], Template(like))
        if not (isinstance(result, Storable) and hasattr(result, "summary")):
            raise ValueError("it holds no result")
        inspect_result(result)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise ValueError(f"{name} is damaged: {error}") from None
    except LookupError as error:
        raise ValueError(f"cannot load {name}: {error}") from None
    return result


def _read(path: Path, name: str) -> Any:
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{name} is larger than the limit of 1 GiB for a saved model")
    with path.open("rb") as file:
        raw = file.read(4096)
        start = raw.decode(json.detect_encoding(raw), "ignore").strip()
        # A table or an archive that is given by mistake need not be read to its end.
        if start and start[0] not in "{[":
            raise ValueError(f"{name} is not a saved scorefit model: it is not a JSON object")
        raw += file.read(path.stat().st_size if path.is_file() else _STREAM_BYTES)
    if not start and len(raw) < 4096:
        raise ValueError(f"{name} is empty")
    try:
        return json.loads(raw)
    except RecursionError:
        raise ValueError(f"{name} is not a saved scorefit model: it is nested too deeply") from None
    except ValueError as error:
        ours = f'"{FORMAT}"' in start
        problem = "is cut short or damaged" if ours else "is not a saved scorefit model"
        raise ValueError(f"{name} {problem}: it is not valid JSON ({error})") from None
