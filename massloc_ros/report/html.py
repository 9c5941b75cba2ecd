"""One self-contained HTML page. All text passes through `escape` here and nowhere else."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from massloc_ros.files.atomic import atomic_text

DOTS_PER_INCH = 150
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 1000px; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.7rem; margin: 0 0 .5rem; }
h2 { font-size: 1.2rem; margin: 2rem 0 .3rem; border-bottom: 1px solid #d9dee5; }
p { color: #505b69; margin: .3rem 0; overflow-wrap: anywhere; }
img { display: block; width: 100%; margin: .5rem 0; }
dl { display: flex; flex-wrap: wrap; gap: .6rem; margin: 1rem 0; }
dl div { flex: 1 0 6rem; background: #f1f4f8; border-radius: 6px; padding: .5rem .8rem; }
dt { color: #505b69; font-size: .85rem; }
dd { margin: 0; font-size: 1.3rem; font-weight: 600; white-space: nowrap; }
.table { overflow-x: auto; margin: .5rem 0; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: right; padding: .15rem .6rem; border-bottom: 1px solid #e6eaef; }
th:first-child, td:first-child { text-align: left; }
"""


class Page:
    """Text, tables and pictures, from top to bottom."""

    def __init__(self, title: str) -> None:
        self._parts = [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            _element("title", title),
            f"<style>{_STYLE}</style>\n</head>\n<body>",
            _element("h1", title),
        ]

    def heading(self, text: str) -> None:
        """Start a section."""
        self._parts.append(_element("h2", text))

    def paragraph(self, text: str) -> None:
        """Add text."""
        self._parts.append(_element("p", text))

    def tiles(self, figures: Mapping[str, str]) -> None:
        """Add a row of headline figures."""
        tiles = (f"<div>{_element('dt', k)}{_element('dd', v)}</div>" for k, v in figures.items())
        self._parts.append(f"<dl>{''.join(tiles)}</dl>")

    def table(self, rows: Sequence[Mapping[str, str]]) -> None:
        """Add rows that share their column names."""
        if rows:
            lines = [_row("th", rows[0]), *(_row("td", row.values()) for row in rows)]
            self._parts += ['<div class="table"><table>', *lines, "</table></div>"]

    def picture(self, figure: Figure, description: str) -> None:
        """Add a plot, embedded."""
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
        data = base64.b64encode(png.getvalue()).decode()
        self._parts.append(f'<img alt="{_text(description)}" src="data:image/png;base64,{data}">')

    def save(self, path: str | Path) -> None:
        """Write the page, atomically."""
        with atomic_text(path) as file:
            file.write("\n".join([*self._parts, "</body>\n</html>\n"]))


def _row(cell: str, texts: Iterable[str]) -> str:
    return f"<tr>{''.join(_element(cell, text) for text in texts)}</tr>"


def _element(name: str, text: str) -> str:
    return f"<{name}>{_text(text)}</{name}>"


def _text(text: str) -> str:
    return escape(text.encode(errors="replace").decode())  # a file's name may not be Unicode
