"""Figures that keep their style after they are handed out, and their bytes."""

import io
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import rcParams
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

from detectors.base.errors import InputError
from linksim.report.plots.options import FigureOptions

_UNDATED: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_NOTEBOOK_DPI = 200


class StyledFigure(Figure):
    """Matplotlib reads some settings, such as a PDF's kind of font, only when it saves a figure."""

    options = FigureOptions()
    caption = ""
    """What a caption should say, if the figure has no title."""
    as_pgfplots: Callable[[], str] | None = None

    def draw(self, renderer: RendererBase) -> None:
        """Windows and notebooks draw a figure without `savefig`."""
        with self.options.applied():
            super().draw(renderer)

    def show(self, warn: bool = True) -> None:
        """Hand the figure to pyplot, which opens its window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            adopt: Any = lambda *_, **__: self  # noqa: E731
            pyplot.figure(FigureClass=adopt)
        pyplot.show()

    def savefig(self, fname: Any, **keywords: Any) -> None:
        """A name that ends in .tex gets pgfplots source, of the figure as it was first drawn."""
        if self.as_pgfplots and isinstance(fname, str | os.PathLike) and Path(fname).suffix.lower() == ".tex":
            Path(fname).write_text(self.as_pgfplots(), encoding="utf-8")
            return
        with self.options.applied(), _explaining_latex():
            super().savefig(fname, **keywords)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """Jupyter otherwise shows a figure only once pyplot has been used."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=_NOTEBOOK_DPI)
        return buffer.getvalue(), {"width": round(100 * self.get_figwidth())}


def laid_out(figure: StyledFigure) -> StyledFigure:
    """With its layout done once and for all. Matplotlib would repeat it for each format."""
    with figure.options.applied(), _explaining_latex():
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
    return figure


@contextmanager
def _explaining_latex() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if not rcParams["text.usetex"]:
            raise
        lines = str(error).strip().splitlines()
        reason = next((line for line in lines if line.startswith("! ")), lines[0]).strip("! .")
        raise InputError(
            f"the style sets text.usetex, and LaTeX failed ({reason}); "
            "install what it lacks, turn text.usetex off, or export a .tex file"
        ) from None


def images_of(figure: StyledFigure, formats: Sequence[str]) -> list[bytes]:
    """The figure in each format: "png", "svg" or "pdf"."""
    images = []
    with figure.options.applied():
        for kind in formats:
            buffer = io.BytesIO()
            laid_out(figure).savefig(buffer, format=kind, metadata=_UNDATED[kind])
            images.append(buffer.getvalue())
    return images
