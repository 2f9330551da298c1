"""The parts of a page. Every text passes through `escape`, and every picture is in the page."""

import warnings
from base64 import b64encode
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from html import escape
from io import BytesIO

from .._sensitivity.tables import Table, as_html, shortened
from ..plot._canvas import Axes, import_matplotlib

#: The width of a picture in inches, by how many share a row.
_WIDTHS = {1: 9.6, 2: 4.75, 3: 3.15}
#: Text stays text, so that the browser finds a font for any script, and a page is reproducible.
_DRAWING = {
    "svg.fonttype": "none",
    "svg.hashsalt": "report",
    "svg.image_inline": True,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
#: The browser is told to fetch nothing and to run nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0; line-height: 1.2 }
h1 + p, .aside { color: #56606e }
.aside { font-size: .9rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dae1; break-after: avoid }
.caution { background: #fff5e0; border-left: 4px solid #d98a00; padding: .6rem .9rem }
.pictures { display: flex; flex-wrap: wrap; align-items: flex-start; row-gap: 1rem }
img { max-width: 100%; break-inside: avoid }
.table { overflow-x: auto; max-width: 100% }
.pictures .table { margin-right: 2rem }
table { border-collapse: collapse; margin: .8rem 0; font-size: .9rem;
  font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; text-align: right; border-bottom: 1px solid #e4e8ed;
  overflow-wrap: normal }
th:first-child, td:first-child { text-align: left; overflow-wrap: anywhere; min-width: 8rem }
"""


@dataclass(frozen=True)
class Section:
    """A `heading` and its `parts` as HTML, with any `finding` and `cautions` for the page's top."""

    heading: str
    parts: Sequence[str]
    finding: str = ""
    cautions: Sequence[str] = ()


def document(title: str, subtitle: str, sections: Iterable[Section]) -> str:
    body = [f"<h1>{escape(title)}</h1>", paragraph(subtitle)]
    for section in sections:
        body += [f"<h2>{escape(section.heading)}</h2>", *section.parts]
    head = [
        '<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>",
        f"<style>{_STYLE}</style>",
    ]
    lines = ['<!DOCTYPE html>\n<html lang="en">\n<head>', *head, "</head>\n<body>", *body]
    return "\n".join([*lines, "</body>\n</html>\n"])


def paragraph(text: str, kind: str = "plain") -> str:
    return f'<p class="{kind}">{escape(text[:1].upper() + text[1:])}</p>'


def bullets(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def table(content: Table, is_whole: bool = False) -> str:
    header, rows = content
    html = as_html((header, rows if is_whole else shortened(rows)))
    return f'<div class="table">{html}</div>' if rows else ""


def row(pictures: Iterable[str]) -> str:
    return f'<div class="pictures">{"".join(pictures)}</div>'


def per_row(n_pictures: int) -> int:
    return 2 if n_pictures in (1, 2, 4) else 3


def picture(draw: Callable[[Axes], object], words: str, in_row: int, height: float = 3.0) -> str:
    """Return what `draw` puts on new axes, described in `words`. No window or pyplot is used."""
    import_matplotlib()
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _DRAWING]), warnings.catch_warnings(), BytesIO() as file:
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(_WIDTHS[in_row], height), layout="constrained")
        draw(figure.subplots())
        figure.savefig(file, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
        data = b64encode(file.getvalue()).decode()
    return f'<img alt="{escape(words)}" src="data:image/svg+xml;base64,{data}">'
