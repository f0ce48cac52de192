"""Report how far a fit has come. Nothing is reported unless a caller listens, or draws a `bar`."""

import contextlib
import contextvars
import importlib.util
import sys
import threading
from collections.abc import Callable, Iterator


class _Count:
    def __init__(self, listener: Callable[[int, int], None] | None) -> None:
        self.listener, self.done, self.total = listener, 0, 0
        self.lock = threading.Lock()

    def add(self, done: int, total: int) -> None:
        with self.lock:
            self.done, self.total = self.done + done, self.total + total
            if self.listener:
                self.listener(self.done, max(self.done, self.total))


_count: contextvars.ContextVar[_Count | None] = contextvars.ContextVar("progress", default=None)


@contextlib.contextmanager
def reporting(listener: Callable[[int, int], None] | None) -> Iterator[None]:
    """Within the block, call `listener(done, total)` at each change; with None, call nobody.

    The total may grow, as a search finds that it has more to do. Another thread reports only if
    it runs in a copy of this context.
    """
    token = _count.set(_Count(listener))
    try:
        yield
    finally:
        _count.reset(token)


def _is_watched() -> bool:
    # Without ipywidgets, Rich would only warn in a notebook.
    notebook = "ipykernel" in sys.modules and importlib.util.find_spec("ipywidgets")
    return bool(notebook or (sys.stderr and sys.stderr.isatty()))


@contextlib.contextmanager
def bar() -> Iterator[None]:
    """Draw a progress bar on a terminal or in a notebook, unless `reporting` is under way."""
    if _count.get() or not _is_watched():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as drawn:
        task = drawn.add_task("", total=None)

        def show(done: int, total: int) -> None:
            # A search may announce more work at any time, so the bar is never quite full.
            drawn.update(task, completed=min(done, 0.99 * total), total=total or None)

        with reporting(show):
            yield


def expect(units: int) -> None:
    """Announce more units of work."""
    if count := _count.get():
        count.add(0, units)


def advance(units: int = 1) -> None:
    """Mark units of work as done."""
    if count := _count.get():
        count.add(units, 0)
