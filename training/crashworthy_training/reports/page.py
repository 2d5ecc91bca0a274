"""A report as data, and its rendering to one HTML file."""

import base64
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

GOOD, BAD, DOUBT, INK, MUTED, BLUE = "#1b8a6b", "#c8453b", "#e9a820", "#1d2733", "#8a94a0", "#2f6db5"
SERIES = (BLUE, "#e07b39", "#8b5fbf", "#3aa6b9", "#b5527f", "#7a8f2e", "#946846", "#5d6d7e", "#d4b200", "#1b8a6b")


def panels(count: int = 1, *, columns: int = 3, width: float = 3.6, height: float = 3.1) -> tuple[Figure, list[Axes]]:
    """A figure with this many axes in the reports' style."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure((width * columns, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[["left", "bottom"]].set_color(MUTED)
        ax.tick_params(color=MUTED, labelsize=9)
    return figure, axes


def png(figure: Figure) -> bytes:
    for text in figure.findobj(Text):
        if not text.get_text().startswith("$\\mathdefault"):
            text.set_parse_math(text.get_text() == "")  # users' names are text, dollar signs and all
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return buffer.getvalue()


def label(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    figure: Figure | None = None
    table: Table | None = None


@dataclass(frozen=True)
class Report:
    title: str
    summary: str
    headlines: Sequence[tuple[str, str]]
    """(value, what it is)"""
    sections: Sequence[Section]
    warnings: Sequence[str] = field(default_factory=tuple)

    def files(self) -> dict[str, bytes]:
        """report.html, and each of its pictures again under pictures/."""
        pictures = {s.title: png(s.figure) for s in self.sections if s.figure}
        environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True)
        environment.filters["cell"] = lambda value: f"{value:.4g}" if isinstance(value, float | np.floating) else value
        encoded = {title: base64.b64encode(data).decode() for title, data in pictures.items()}
        html = environment.get_template("page.html").render(report=self, pictures=encoded)
        named = {f"pictures/{re.sub(r'[^a-z0-9]+', '-', title.lower())}.png": data for title, data in pictures.items()}
        return {"report.html": html.encode(), **named}
