"""What every command does the same way: results to standard output, all else to standard error."""

import contextlib
import functools
import io
import json
import math
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import typer

USER_MISTAKE = 2


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Run a command in float64 and with the cache; warnings and mistakes become plain lines."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        import jax

        from scorefit.cli.own_code import naming_absent_columns
        from scorefit.runtime.cache import caching
        from scorefit.runtime.missing_codes import treated_as

        with jax.enable_x64(True), warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
            try:
                # The readers have dealt with codes for gaps, as the options say.
                with caching(), treated_as("keep"), naming_absent_columns():
                    command(**options)
            except BrokenPipeError:
                raise  # Typer ends quietly when a reader such as `head` has had enough.
            except (OSError, ValueError, TypeError, ModuleNotFoundError) as error:
                say(f"Error: {_explain(error)}")
                raise typer.Exit(USER_MISTAKE) from None

    return run


@contextlib.contextmanager
def escaping_output() -> Iterator[None]:
    """Write a character that the output's encoding lacks as an escape, instead of failing."""
    streams = (sys.stdout, sys.stderr)
    strict = {s: s.errors for s in streams if isinstance(s, io.TextIOWrapper)}
    for stream in strict:
        stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        for stream, errors in strict.items():
            with contextlib.suppress(OSError, ValueError):  # A reader may have closed the pipe.
                stream.reconfigure(errors=errors)


def say(message: str) -> None:
    """Tell the user something that is not the command's result."""
    print(message, file=sys.stderr)


@contextlib.contextmanager
def working(message: str) -> Iterator[None]:
    """Say what is being done, with a progress bar on a terminal."""
    from scorefit.fitting.progress import bar

    say(message)
    with bar():
        yield


def print_text(text: str) -> None:
    """Print a file's content: in UTF-8 whatever the locale, unless it goes to a terminal."""
    if sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
        sys.stdout.write(text)
        return
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())
    sys.stdout.flush()


def aligned(rows: Sequence[Sequence[str]], pad: Callable[[str, int], str] = str.ljust) -> str:
    """Rows of cells as the lines of a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(pad, row, widths)).rstrip() for row in rows)


def fit_items(result: Any) -> dict[str, Any]:
    """What `--json` says of any single fit."""
    names = ("score", "loss", "params", "converged", "status", "cases", "skipped")
    return {name: getattr(result, name) for name in names}


def print_json(items: Mapping[str, Any]) -> None:
    """Print one JSON object. JSON has no NaN or infinity, so they become null."""
    print(json.dumps(_plain(items), allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror.lower()}"
    return str(error)
