"""Legends and labels that keep within the room of their axes, however narrow a panel is."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

WORD = re.compile(r"(?:\$[^$]*\$|\S)+")
"""A formula is never parted, whatever spaces it has."""


def _colour_bars(ax: Axes) -> list[Axes]:
    return [drawn.colorbar.ax for drawn in (*ax.collections, *ax.images) if drawn.colorbar]


def drawing_inches(ax: Axes) -> np.ndarray:
    """Return how wide and high Matplotlib has some axes now. A layout may yet move them a bit."""
    return np.array(ax.bbox.size) / ax.figure.dpi


def _inches(text: str, size: float | str) -> float:
    """Return the width of a text's longest line. A formula counts as its last letter."""
    font = FontProperties(size=size)
    lines = re.sub(r"\$[^$]*(\w)}?\$", r"\1", text).split("\n")
    return max(text_to_path.get_text_width_height_descent(x, font, False)[0] for x in lines) / 72


def fitted(text: str, inches: float, size: float | str) -> str:
    """Return a text in lines of some width. Where that is enough, only its unit is put below."""
    words = WORD.findall(text)
    unit_below = "".join(("\n" if word[0] == "(" else " ") + word for word in words)[1:]
    for attempt in (text, unit_below):
        if _inches(attempt, size) <= inches:
            return attempt
    lines: list[str] = []
    for word in words:
        if lines and _inches(f"{lines[-1]} {word}", size) <= inches:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return "\n".join(lines)


def title(ax: Axes, text: str) -> None:
    ax.set_title(fitted(text, drawing_inches(ax)[0] + 0.3, ax.title.get_fontsize()))


def colour_bar(mesh: ScalarMappable, ax: Axes, label: str) -> None:
    words = fitted(label, drawing_inches(ax)[1], ax.xaxis.label.get_fontsize())
    # An inset has no place in a grid, from which Matplotlib could take the room.
    beside = ax.inset_axes((1.04, 0, 0.05, 1)) if ax.get_subplotspec() is None else None
    ax.figure.colorbar(mesh, beside, ax, label=words)


def note_below(ax: Axes, note: str) -> None:
    """Write a note under the label of the x axis, where it can cover nothing."""
    lines = fitted(note, drawing_inches(ax)[0] + 0.3, "small")
    place: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points"}
    ax.annotate(lines, (0.5, 0), (0, -2), ha="center", va="top", size="small", **place)


def legend_below(ax: Axes, count: int = 2, **options: Any) -> None:
    notes = [text for text in ax.texts if getattr(text, "xycoords", None) is ax.xaxis.label]
    lines = sum(1 + text.get_text().count("\n") for text in (ax.xaxis.label, *notes))
    below_label = (2.4 + 1.3 * lines) * float(ax.xaxis.label.get_fontsize())
    legend_font = FontProperties(size=options.get("fontsize", rcParams["legend.fontsize"]))
    options["borderaxespad"] = below_label / legend_font.get_size()
    _legend(ax, count, loc="upper center", bbox_to_anchor=(0.5, 0), **options)
    _fit_beside_legend(ax)


def _fit_beside_legend(ax: Axes) -> None:
    """A legend takes its height from the axes, and so from their upright labels."""
    legend = ax.get_legend()
    assert legend is not None
    height = max(drawing_inches(ax)[1] - legend.get_window_extent().height / ax.figure.dpi, 1)
    for label in (beside.yaxis.label for beside in (ax, *_colour_bars(ax))):
        if _inches(label.get_text(), label.get_fontsize()) > height + 0.2:
            words = " ".join(label.get_text().split())
            label.set_text(fitted(words, height, label.get_fontsize()))


def legend_above(ax: Axes, count: int, *, over_labels: bool = False, **options: Any) -> None:
    """`count` is the most entries in a row. `over_labels` leaves room for a line of text."""
    if over_labels:
        options["borderaxespad"] = 1.6
    _legend(ax, count, loc="lower center", bbox_to_anchor=(0.5, 1), **options)


def shared_legend(
    figure: Figure | SubFigure, count: int, handles: list[Any], **options: Any
) -> None:
    """Put one legend under all panels, with as many of `count` entries in a row as fit."""
    for columns in range(count, 0, -1):
        legend = figure.legend(
            handles=handles, loc="outside lower center", ncols=columns, **options
        )
        if columns == 1 or legend.get_window_extent().width < figure.bbox.width:
            return
        legend.remove()


def _legend(ax: Axes, most_columns: int, **options: Any) -> None:
    """Take as many columns as there is room for. In one, long entries are wrapped."""
    room = drawing_inches(ax)[0] + (0.1 if _colour_bars(ax) else 0.4)
    options = {"columnspacing": 1.2} | options
    for columns in range(most_columns, 1, -1):
        if ax.legend(ncols=columns, **options).get_window_extent().width / ax.figure.dpi <= room:
            return
    legend = ax.legend(**options)
    for text in (legend.get_title(), *legend.get_texts()):
        size = float(text.get_fontsize())
        key = (legend.handlelength + 1.5) * size / 72
        text.set_text(fitted(text.get_text(), room - key, size))
