"""The parts from which messages about files are made."""

import warnings
from collections.abc import Iterable
from typing import Any

_MOST_LISTED = 20


def listed(names: Iterable[Any]) -> str:
    """Names for a message, cut short if there are many."""
    names = list(names)
    shown = ", ".join(map(quoted, names[:_MOST_LISTED])) or "none"
    return shown if len(names) <= _MOST_LISTED else f"{shown} and {len(names) - _MOST_LISTED} more"


def quoted(value: Any) -> str:
    """A name or cell in quotation marks, cut short if it is long."""
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def option(name: str) -> str:
    """A reader's argument for a message: its flag, and its name in Python."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"


def warn(message: str) -> None:
    """Say what was assumed of a file. All come from this line, so each is shown only once."""
    warnings.warn(message, stacklevel=1)
