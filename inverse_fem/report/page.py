"""A self-contained HTML page of text, tables and figures, for any application's report."""

import base64
import hashlib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from inverse_fem import __version__
from inverse_fem.core.atomic import replacing
from inverse_fem.report.charts import Chart, zoomable
from inverse_fem.report.charts.figure import as_png

_TEMPLATE = Path(__file__).with_name("page.html")

_SCRIPT = Path(__file__).with_name("page.js")

_VARIABLE = re.compile(r"((?<![A-Za-z])[A-Za-z](?![A-Za-z]))")
"""Splitting an equation by this pattern leaves its lone letters at the odd places."""

_MEDIA_TYPES = {b"\x89PNG": "image/png", b"GIF8": "image/gif", b"\xff\xd8\xff": "image/jpeg"}
"""The first bytes of a picture tell its media type."""


class Page:
    """A page collects blocks in reading order, and writes them as one self-contained file.

    Every string is shown as text, whatever markup it holds. Nothing here is collective: build and
    save the page on one rank.
    """

    def __init__(self, title: str, subtitle: str = "") -> None:
        self.title = title
        self.subtitle = subtitle
        self._blocks: list[dict[str, Any]] = []

    def verdict(
        self, good: bool, headline: str, detail: str = "", *, doubted: bool = False
    ) -> None:
        """Add the outcome in a box: amber if ``doubted``, else green if ``good``, else red."""
        tone = "good" if good else "bad"
        self._add("verdict", tone="doubted" if doubted else tone, headline=headline, detail=detail)

    def section(self, title: str) -> None:
        """Add a heading, which the page's menu lists."""
        self._add("section", title=title)

    def text(self, paragraph: str) -> None:
        """Add a paragraph."""
        self._add("text", text=paragraph)

    def warning(self, paragraph: str) -> None:
        """Add a paragraph that the reader should not miss."""
        self._add("warning", text=paragraph)

    def note(self, paragraph: str) -> None:
        """Add a paragraph that stands out, and is no warning."""
        self._add("note", text=paragraph)

    def equation(self, text: str) -> None:
        """Add an equation in Unicode, on a line of its own. Its lone letters are set in italics."""
        self._add("equation", pieces=_VARIABLE.split(text))

    def code(self, text: str, *, folded: str = "") -> None:
        """Add text whose layout is kept. With ``folded``, it opens on a click on those words."""
        self._add("code", text=text, folded=folded)

    def facts(self, facts: Mapping[str, Any]) -> None:
        """Add names with their values, side by side."""
        self._add("facts", facts={name: as_text(value) for name, value in facts.items()})

    def table(
        self, headings: Sequence[str], rows: Iterable[Sequence[Any]], *, folded: str = ""
    ) -> None:
        """Add a table, unless it has no rows. ``folded`` works as in `code`."""
        cells = [[as_text(cell) for cell in row] for row in rows]
        numeric = [all(map(_reads_as_number, column)) for column in zip(*cells, strict=True)]
        if cells:
            self._add("table", headings=headings, rows=cells, numeric=numeric, folded=folded)

    def figure(
        self,
        picture: Chart | Figure | Path | bytes | None,
        caption: str = "",
        *,
        chart: Chart | None = None,
    ) -> None:
        """Add a chart, a Matplotlib figure, or the path or bytes of a PNG, GIF or JPEG file.

        None and an empty chart add nothing. A chart with a long series zooms, and shows values on
        hover. So does a picture that is already drawn, if it comes with the ``chart`` it shows.
        """
        if not picture:
            return
        if isinstance(picture, Path):
            picture = picture.read_bytes()
        content = picture if isinstance(picture, bytes) else as_png(picture)
        media = next(kind for start, kind in _MEDIA_TYPES.items() if content.startswith(start))
        source = f"data:{media};base64,{base64.b64encode(content).decode()}"
        if isinstance(picture, list):
            chart = picture
        panels = None
        if chart and zoomable.needs_zoom(chart) and zoomable.library():
            panels = zoomable.as_plotly(chart)
        self._add("figure", source=source, caption=caption, panels=panels)

    def html(self) -> str:
        """Return the whole page as HTML."""
        import jinja2

        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        template = environment.from_string(_TEMPLATE.read_text("utf-8"))
        scripts = self._scripts()
        return template.render(
            title=self.title,
            subtitle=self.subtitle,
            blocks=self._blocks,
            version=__version__,
            scripts=scripts,
            allowed_scripts=" ".join(map(_fingerprint, scripts)) or "'none'",
        )

    def save(self, path: Path) -> None:
        """Write the page atomically."""
        with replacing(path, sync=False) as scratch:
            scratch.write_text(self.html(), "utf-8", errors="replace")  # a file name may be no text

    def _scripts(self) -> list[str]:
        """Return the scripts that the page needs. It needs none unless a chart zooms."""
        library = zoomable.library()
        if library is None or not any(block.get("panels") for block in self._blocks):
            return []
        return [file.read_text("utf-8") for file in (library, _SCRIPT)]

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})


def as_text(value: Any) -> str:
    """Return a value as a table shows it: four digits of a number, and a dash for None or NaN."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        return "–" if math.isnan(value) else f"{value:.4g}"
    return "–" if value is None else str(value)


def _fingerprint(script: str) -> str:
    """Return the hash by which the page's security policy lets this script run, and no other."""
    digest = hashlib.sha256(script.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"


def _reads_as_number(cell: str) -> bool:
    return cell in ("", "–") or cell.lstrip("+-−±<> ")[:1].isdigit()
