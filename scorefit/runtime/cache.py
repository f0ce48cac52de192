"""Keep compiled code in the user's cache folder: for a command, or for the rest of a process."""

import atexit
import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from scorefit.runtime import stored
from scorefit.runtime.files import cache_folder

_MOST_BYTES = 256 * 2**20
_TROUBLE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '(.*?)'")


@contextlib.contextmanager
def configured(**values: Any) -> Iterator[None]:
    """Change JAX's global settings for a while."""
    before = {name: getattr(jax.config, name) for name in values}
    try:
        for name, value in values.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def enable_cache() -> Path | None:
    """Keep compiled code on disk from now on, so that a later process need not compile it again.

    Most of a small fit's time goes to compiling it. Without this call, scorefit keeps compiled code
    only in memory, and sets no cache for JAX. The command line always uses this cache. It is the
    folder `compiled` within `SCOREFIT_CACHE` if that is set; else within `scorefit` in
    `XDG_CACHE_HOME` (`LOCALAPPDATA` on Windows) or in `~/.cache`.

    - **What is kept.** Compiled code; never data or fitted values. scorefit finds its own programs
      without tracing them, by its source, the versions of the libraries and the processor. A
      program that holds your code is traced again, and found in JAX's persistent cache, which is
      set to the same folder.
    - **Size.** When a command or process ends, the folder is cut to 256 MB, or to
      `JAX_COMPILATION_CACHE_MAX_SIZE` bytes. The files that were used longest ago go first. The
      folder may be deleted at any time.
    - **Switching it off.** Set `JAX_ENABLE_COMPILATION_CACHE=false`.
    - **Your own JAX cache.** With `JAX_COMPILATION_CACHE_DIR`, JAX's entries go there under your
      settings, and scorefit keeps nothing itself.
    - **Trouble.** A damaged file is replaced, and several processes may use the folder at once. A
      folder that cannot be written is not used.
    - **Trust.** The files are run as code, so a folder that another user owns or may write to is
      not used.

    Returns:
        The folder, or None if it is not used for one of those reasons.
    """
    if stored.folder is None:
        rest_of_process = contextlib.ExitStack()
        rest_of_process.enter_context(caching())
        atexit.register(rest_of_process.close)
    return stored.folder


@contextlib.contextmanager
def caching() -> Iterator[None]:
    """Use the cache for a while, unless it is off, the user has set one up, or it is unfit."""
    settings = jax.config.values
    chosen, most = settings["jax_compilation_cache_dir"], settings["jax_compilation_cache_max_size"]
    wanted = settings["jax_enable_compilation_cache"] and chosen is None and most != 0
    if not wanted or (folder := _private_folder()) is None:
        yield
        return
    stored.installation()  # The source is read before anyone has had time to change it.
    try:
        stored.folder = folder
        with _jax_cache(folder):
            yield
    finally:
        stored.folder = None
        _trim(folder, most if most > 0 else _MOST_BYTES)


def _private_folder() -> Path | None:
    """Its files are run as code, so nobody else may be able to write there."""
    try:
        folder = cache_folder() / "compiled"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        stat = folder.stat()
    except (OSError, RuntimeError):  # The second is for a user who has no home.
        return None
    shared = os.name == "posix" and (stat.st_uid != os.geteuid() or stat.st_mode & 0o022)
    return folder if not shared and os.access(folder, os.W_OK) else None


@contextlib.contextmanager
def _jax_cache(folder: Path) -> Iterator[None]:
    show = warnings.showwarning

    def mend(message: Any, *args: Any, **kwargs: Any) -> None:
        if not (trouble := _TROUBLE.match(str(message))):
            return show(message, *args, **kwargs)
        # JAX compiles afresh, but would never replace the damaged file.
        with contextlib.suppress(OSError):
            for path in folder.iterdir():
                if path.name.startswith(f"{trouble[2]}-"):
                    path.unlink(missing_ok=True)

    # JAX's own limit on the size needs a lock, and reads the whole folder for each new entry.
    with (
        configured(
            jax_compilation_cache_dir=str(folder),
            jax_compilation_cache_max_size=-1,
            jax_persistent_cache_min_compile_time_secs=0.0,
        ),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("always", _TROUBLE.pattern)
        warnings.showwarning = mend
        reset_cache()
        try:
            yield
        finally:
            reset_cache()


def _trim(folder: Path, most: int) -> None:
    """Remove the files that were used longest ago. Another command may be doing the same."""
    files = []
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(OSError):
                stat = os.lstat(path := os.path.join(parent, name))
                files.append((max(stat.st_atime, stat.st_mtime), stat.st_size, path))
    for _, size, path in sorted(files, reverse=True):
        if (most := most - size) < 0:
            with contextlib.suppress(OSError):
                os.unlink(path)
