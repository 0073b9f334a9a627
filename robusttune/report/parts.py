"""The pieces that a page is made of."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.text import Text

from robusttune.loop.export import Grid
from robusttune.report.axes import lacks_glyphs


class Image(NamedTuple):
    """A figure. `kind` is "png" or "svg+xml", and a `wide` one has its own row."""

    caption: str
    kind: str
    data: bytes
    wide: bool = False

    @property
    def source(self) -> str:
        return f"data:image/{self.kind};base64,{base64.b64encode(self.data).decode()}"


@dataclass
class Part:
    """One section of the report: a paragraph, labelled rows, tables and figures."""

    title: str
    text: str
    rows: list[tuple[str, str]] = field(default_factory=list)
    grids: list[Grid] = field(default_factory=list)
    images: list[Image] = field(default_factory=list)

    def draw(self, caption: str, plot: Callable[..., object], *, wide: bool = False) -> None:
        """Add a figure. It is small, so that its text is legible on a phone."""
        figure = Figure((5.6, 2.8) if wide else (4.6, 3.4), layout="constrained")
        buffer = io.BytesIO()
        plot(ax=figure.subplots())
        # As SVG the text stays text, so the reader's browser finds a font for any script.
        as_text = any(lacks_glyphs(text.get_text()) for text in figure.findobj(Text))
        with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none"}):
            warnings.simplefilter("ignore")  # a glyph that the font lacks
            metadata = dict.fromkeys(["Creator", "Date"] if as_text else ["Software"])
            figure.savefig(buffer, format="svg" if as_text else "png", dpi=170, metadata=metadata)
        self.images.append(Image(caption, "svg+xml" if as_text else "png", buffer.getvalue(), wide))
