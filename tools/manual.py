"""Build the manual into build/site, from docs/ and from the docstrings and `--help`."""

import argparse
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tools import reference

_ROOT = Path(__file__).parent.parent
_PAGES = _ROOT / "build" / "pages"


def _gather() -> None:
    shutil.rmtree(_PAGES, ignore_errors=True)
    shutil.copytree(_ROOT / "docs", _PAGES)
    for page in _PAGES.rglob("*.md"):
        # GitHub needs a bar in a table's code escaped, whereas Zensical would show the backslash.
        text = re.sub(
            r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), page.read_text("utf-8")
        )
        page.write_text(text, "utf-8")
    (_PAGES / "api").mkdir()
    for name, text in reference.pages().items():
        (_PAGES / "api" / f"{name}.md").write_text(text, "utf-8")


def main() -> int:
    """Return the generator's exit status. A broken link makes it fail."""
    argparse.ArgumentParser(prog="python -m tools.manual", description=__doc__).parse_args()
    _gather()
    command = [sys.executable, "-m", "zensical", "build", "--clean", "--strict"]
    return subprocess.run(command, cwd=_ROOT, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
