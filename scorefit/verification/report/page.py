"""The pieces of one self-contained HTML page. Every text passes through `escape` here."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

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
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .3rem .7rem; text-align: right; border-bottom: 1px solid #e4e4e4 }
td { white-space: nowrap }
th:first-child { text-align: left }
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


def heading(text: str) -> str:
    """The title of a section."""
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str, note: bool = False) -> str:
    """Running text, or a smaller note."""
    return f"""<p{' class="note"' * note}>{escape(text)}</p>"""


def table(header: Sequence[str], rows: Sequence[Sequence[str]], folded: str | None = None) -> str:
    """A table whose first column names the rows. With `folded`, it opens at a click on that."""
    head = "".join(f'<th scope="col">{escape(cell)}</th>' for cell in header)
    body = "\n".join(
        f'<tr><th scope="row">{escape(name)}</th>'
        + "".join(f"<td>{escape(cell)}</td>" for cell in cells)
        + "</tr>"
        for name, *cells in rows
    )
    whole = (
        f'<div class="wide"><table><thead><tr>{head}</tr></thead>\n'
        f"<tbody>{body}</tbody></table></div>"
    )
    return f"<details><summary>{escape(folded)}</summary>{whole}</details>" if folded else whole


def figure(draw: Callable[[Any], Any], inches: tuple[float, float], name: str, reading: str) -> str:
    """What `draw` puts on a matplotlib figure, with a sentence on how to read it."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _DRAWING]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s)Glyph .* missing from")
        canvas, text = Figure(figsize=inches, layout="constrained"), io.StringIO()
        draw(canvas)
        canvas.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type")))
    data = base64.b64encode(_NOT_IN_XML.sub("\ufffd", text.getvalue()).encode()).decode()
    return (
        f'<figure><img alt="{escape(name)}" src="data:image/svg+xml;base64,{data}">\n'
        f"<figcaption>{escape(reading)}</figcaption></figure>"
    )
