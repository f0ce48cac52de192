"""The pieces of one self-contained HTML page. Every text passes through `escape` here."""

import base64
import io
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import scorefit
from scorefit.runtime.files import write_atomically

# Should anything slip through all the same, the browser will neither run nor fetch it.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 60rem; margin: 0 auto; padding: 1rem 1.25rem 3rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin-bottom: .3rem }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ddd }
figure { margin: 1rem 0 }
img { display: block; max-width: 100%; height: auto; margin: 0 auto }
figcaption, .note, footer { color: #444; font-size: .93rem }
.wide { overflow-x: auto }
.wide img { min-width: 34rem }
.panels { display: flex; flex-wrap: wrap; gap: .5rem 1rem; justify-content: center }
.panels img { margin: 0; width: 28rem }
.card td { white-space: nowrap; text-align: center; border: 1px solid #fff; padding: .3rem .5rem }
.better1 { background: #dcebf5 } .better2 { background: #a6cde4 } .better3 { background: #6bb0d6 }
.worse1 { background: #fde6da } .worse2 { background: #f8bfa3 } .worse3 { background: #ee9070 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .3rem .7rem; text-align: right; border-bottom: 1px solid #e4e4e4 }
td span, .card th { white-space: nowrap }
@media (max-width: 40rem) { table { font-size: .85rem } th, td { padding: .3rem .4rem } }
th:first-child { text-align: left; position: sticky; left: 0; background: #fff }
h3 { font-size: 1.05rem; margin: 1.6rem 0 .4rem }
thead th { border-bottom: 2px solid #888; vertical-align: bottom }
summary { cursor: pointer; color: #0072B2 }
footer { margin-top: 2.5rem }
"""
_DRAWING = {
    # The browser sets the text, so names in any script show. The salt makes the file repeatable.
    "svg.fonttype": "none",
    "svg.hashsalt": "scorefit",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def document(title: str, parts: Sequence[str], footer: str) -> str:
    """The page around parts that the other functions here have made."""
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{escape(title)}</h1>",
        *parts,
        f"<footer>{escape(footer)}</footer>\n</body>\n</html>\n",
    ]
    return _NOT_IN_XML.sub("\ufffd", "\n".join(lines))


def heading(text: str, level: int = 2) -> str:
    """The title of a section, or at level 3 of a part of one."""
    return f"<h{level}>{escape(text)}</h{level}>"


def folded(title: str, parts: Sequence[str]) -> str:
    """Parts that open at a click on the title."""
    return f"<details><summary>{escape(title)}</summary>{''.join(parts)}</details>"


def paragraph(text: str, note: bool = False) -> str:
    """Running text, or a smaller note."""
    return f"""<p{' class="note"' * note}>{escape(text)}</p>"""


class Shaded(NamedTuple):
    """A cell of a scorecard, with a depth of colour from −3, for much worse, to 3."""

    text: str
    depth: int


def _cell(cell: str | Shaded) -> str:
    if not isinstance(cell, Shaded):
        # A line may break before an interval, and nowhere else.
        parts = (f"<span>{escape(part)}</span>" for part in re.split(r" (?=\()", cell))
        return f"<td>{' '.join(parts)}</td>"
    shade = f"{'better' if cell.depth > 0 else 'worse'}{abs(cell.depth)}"
    return f'<td class="{shade}">{escape(cell.text)}</td>'


def table(header: Sequence[str], rows: Sequence[Sequence[Any]], title: str | None = None) -> str:
    """A table whose first column names the rows. With `title`, it opens at a click on that."""
    head = "".join(f'<th scope="col">{escape(cell)}</th>' for cell in header)
    body = "\n".join(
        f'<tr><th scope="row">{escape(name)}</th>{"".join(map(_cell, cells))}</tr>'
        for name, *cells in rows
    )
    card = any(isinstance(cell, Shaded) for row in rows for cell in row)
    whole = (
        f'<div class="wide{" card" * card}"><table><thead><tr>{head}</tr></thead>\n'
        f"<tbody>{body}</tbody></table></div>"
    )
    return folded(title, [whole]) if title else whole


def _image(draw: Callable[[Any], Any], inches: tuple[float, float], name: str) -> str:
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _DRAWING]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s)Glyph .* missing from")
        canvas, text = Figure(figsize=inches, layout="constrained"), io.StringIO()
        draw(canvas)
        blank = dict.fromkeys(("Date", "Creator", "Type"))
        canvas.savefig(text, format="svg", dpi=150, metadata=blank)
    data = base64.b64encode(_NOT_IN_XML.sub("\ufffd", text.getvalue()).encode()).decode()
    return f'<img alt="{escape(name)}" src="data:image/svg+xml;base64,{data}">'


def figure(draw: Callable[[Any], Any], inches: tuple[float, float], name: str, reading: str) -> str:
    """What `draw` puts on a matplotlib figure, with a sentence on how to read it.

    On a narrow screen a wide one scrolls, since its text would be too small to read.
    """
    image = _image(draw, inches, name)
    image = f'<div class="wide">{image}</div>' if inches[0] > 6 else image
    return f"<figure>{image}\n<figcaption>{escape(reading)}</figcaption></figure>"


def panels(pictures: Mapping[str, Callable[[Any], Any]], reading: str, height: float = 3.5) -> str:
    """Small pictures, each drawn on an axis, which lie side by side as far as there is room."""
    images = (
        _image(lambda canvas, draw=draw: draw(canvas.subplots()), (4.6, height), name)  # type: ignore[misc]
        for name, draw in pictures.items()
    )
    return (
        f'<figure><div class="panels">{"".join(images)}</div>\n'
        f"<figcaption>{escape(reading)}</figcaption></figure>"
    )


def write(path: str | os.PathLike, title: str, parts: Iterable[str]) -> None:
    """Write the page. If that fails, a file that was there is left as it was."""
    footer = f"Made by scorefit {scorefit.__version__}."
    write_atomically(path, document(str(title), list(parts), footer))
