"""Report how far a fit has come. Nothing is reported unless a caller listens."""

import contextlib
import contextvars
import threading
from collections.abc import Callable, Iterator


class _Count:
    def __init__(self, listener: Callable[[int, int], None]) -> None:
        self.listener, self.done, self.total = listener, 0, 0
        self.lock = threading.Lock()

    def add(self, done: int, total: int) -> None:
        with self.lock:
            self.done, self.total = self.done + done, self.total + total
            self.listener(self.done, max(self.done, self.total))


_count: contextvars.ContextVar[_Count | None] = contextvars.ContextVar("progress", default=None)


@contextlib.contextmanager
def reporting(listener: Callable[[int, int], None] | None) -> Iterator[None]:
    """Within the block, call `listener(done, total)` at each change; with None, call nobody.

    The total may grow, as a search finds that it has more to do. Another thread reports only if
    it runs in a copy of this context.
    """
    token = _count.set(None if listener is None else _Count(listener))
    try:
        yield
    finally:
        _count.reset(token)


def expect(units: int) -> None:
    """Announce more units of work."""
    if count := _count.get():
        count.add(0, units)


def advance(units: int = 1) -> None:
    """Mark units of work as done."""
    if count := _count.get():
        count.add(units, 0)
