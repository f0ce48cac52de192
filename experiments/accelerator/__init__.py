"""Check and time scorefit on the device at hand: `python -m experiments.accelerator`."""

import contextlib
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def counting_launches() -> Iterator[list[str]]:
    """The name of each program that the host starts. Each is one round trip to the device."""
    import jax

    from scorefit.runtime.jit import LAUNCH

    names: list[str] = []

    def note(event: str, **_: Any) -> None:
        if event.startswith(LAUNCH):
            names.append(event.removeprefix(LAUNCH))

    jax.monitoring.register_event_listener(note)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_listener(note)
