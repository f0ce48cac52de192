"""Find the source files of a data set, or download them, and check each against its SHA-256."""

import hashlib
from pathlib import Path, PurePosixPath
from urllib.parse import quote

from scorefit.io.datasets.sources import Source
from scorefit.runtime.files import cache_folder, replacing

_HOST = "https://raw.githubusercontent.com"
_PATIENCE = 20  # Seconds without a byte from the server.
_LISTED = 25  # The most files that a message names.


def fetch(name: str, source: Source, given: Path | None) -> Path:
    """The folder that holds `source.files`: `given`, with no download, or else the cache."""
    folder = given or cache_folder()
    wanted = [file for file, digest in source.files.items() if _digest(folder / file) != digest]
    try:
        while wanted:
            if given:
                raise OSError("SCOREFIT_DATA is set, so nothing is downloaded")
            _download(_address(source, wanted[0]), folder / wanted[0], source.files[wanted[0]])
            del wanted[0]
    except OSError as error:
        lines = [f"cannot get the data set {name}: {error}. Fetch by hand:"]
        for file in wanted[:_LISTED]:
            note = " (the file there has the wrong SHA-256)" if (folder / file).exists() else ""
            lines += [f"  {_address(source, file)}", f"    and save it as {folder / file}{note}"]
        if rest := wanted[_LISTED:]:
            lines.append(f"  and likewise {len(rest)} more files, which the next try will name")
        raise OSError("\n".join(lines)) from None
    return folder


def _address(source: Source, file: str) -> str:
    path = PurePosixPath(source.path).parent / file
    return f"{_HOST}/{source.repository}/{source.commit}/{quote(str(path))}"


def _digest(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _download(address: str, path: Path, digest: str) -> None:
    try:
        import pooch
        import requests
    except ImportError:
        raise OSError('a download needs pooch (pip install "scorefit[data]")') from None

    # Pooch leaves the connection open after a failure.
    answers: list[requests.Response] = []
    hooks = {"response": lambda answer, **_: answers.append(answer)}
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with replacing(path) as scratch:
            try:
                pooch.HTTPDownloader(timeout=_PATIENCE, hooks=hooks)(address, str(scratch), None)
            except requests.HTTPError as error:
                status = getattr(error.response, "status_code", None)
                raise ValueError(f"the server answered with status {status}") from None
            except requests.RequestException as error:
                raise ValueError(f"the connection failed ({type(error).__name__})") from None
            if _digest(scratch) != digest:
                raise ValueError("the download has the wrong SHA-256, and was discarded")
    except ValueError as error:
        # `replacing` would have reported an OSError as a failure to write.
        raise OSError(str(error)) from None
    finally:
        for answer in answers:
            answer.close()
