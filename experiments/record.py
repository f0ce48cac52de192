"""What an experiment writes its figures to: it compares them with the paper's, and prints them."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


@dataclasses.dataclass
class Record:
    """The results of one experiment, as Markdown.

    Attributes:
        name: Names its pictures.
        folder: Where they go.
        quick: Whether to do a small part of the work, as a check that it still runs.
    """

    name: str
    folder: Path
    quick: bool = False
    checked: int = 0
    missed: list[str] = dataclasses.field(default_factory=list)
    _lines: list[str] = dataclasses.field(default_factory=list)
    _header: str = ""
    _pictures: list[tuple[Any, Path]] = dataclasses.field(default_factory=list)

    def compare(
        self,
        label: str,
        ours: Any,
        paper: float | None,
        tolerance: float,
        *,
        exact: float | None = None,
    ) -> None:
        """Set our figure beside the paper's. It must be within `tolerance` of that.

        Where the paper's figure is misprinted, rounded or absent, `exact` is an independent value
        to be within `tolerance` of instead, and a `note` should say why.
        """
        ours, wanted = float(ours), paper if exact is None else exact
        if wanted is None:
            raise ValueError(f"{label}: there is nothing to compare with")
        met = ours == wanted or abs(ours - wanted) <= tolerance
        places = max(0, 1 - math.floor(math.log10(tolerance))) if tolerance else 0
        target = f"{wanted:.10g}" if exact is None else f"{round(wanted, places):.10g}"
        self._row(
            ["", "paper", "scorefit", "must be", ""],
            [
                label,
                "–" if paper is None else f"{paper:.10g}",
                f"{ours:.{places}f}",
                f"{target} ± {tolerance:g}",
                self._verdict(label, met),
            ],
        )

    def claim(self, statement: str, holds: Any) -> None:
        """Check a finding that is no single figure, such as an order. Put the evidence in it."""
        self._row(["finding", ""], [statement, self._verdict(statement, bool(holds))])

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[Any]], spec: str = ".4g"
    ) -> None:
        """Show figures that have nothing to be checked against."""
        self._header = ""
        for row in rows:
            self._row(header, [cell if isinstance(cell, str) else f"{cell:{spec}}" for cell in row])

    def note(self, text: str) -> None:
        """A paragraph: what the figures mean, or why they differ from print."""
        self._header = ""
        self._lines += ["", " ".join(text.split())]

    def figure(self, caption: str, columns: int = 1, rows: int = 1) -> Any:
        """A matplotlib axis, or an array of them, for a picture that is saved at the end."""
        from matplotlib.figure import Figure

        size = (min(10.0, 2 + 3.5 * columns), 0.4 + 3 * rows)
        canvas = Figure(figsize=size, layout="constrained")
        path = self.folder / f"{self.name}-{len(self._pictures) + 1}.png"
        self._pictures.append((canvas, path))
        self.note(f"![{caption}]({self.folder.name}/{path.name})")
        return canvas.subplots(rows, columns)

    def finish(self) -> str:
        """Save the pictures, and return the text."""
        for canvas, path in self._pictures:
            canvas.savefig(path, dpi=80, metadata={"Software": None})
        return "\n".join(self._lines).strip()

    def _verdict(self, label: str, met: bool) -> str:
        self.checked += 1
        self.missed += [] if met else [label]
        return "ok" if met else "**MISSED**"

    def _row(self, header: Sequence[str], cells: Sequence[str]) -> None:
        def line(texts: Sequence[str]) -> str:
            return "| " + " | ".join(text.replace("|", r"\|") for text in texts) + " |"

        if self._header != line(header):
            self._header = line(header)
            self._lines += ["", self._header, "|---" + "|--:" * (len(header) - 1) + "|"]
        self._lines.append(line(cells))
