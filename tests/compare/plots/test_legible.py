"""Every public plot keeps its text inside the figure and apart, at each width.

To look at them, name a folder in the environment's MATEGUARD_FIGURES.
"""

import inspect
import itertools
import os
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import pytest
from matplotlib.text import Text

from compare import plots
from tests.helpers.figures import CASES

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def faults(figure):
    """Return the texts that leave the figure, and the pairs that overlap, by over a point."""
    figure.draw_without_rendering()
    drawn = {}
    draw = Text.draw

    def noting(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            box = Text.get_window_extent(text, renderer).padded(-figure.dpi / 72)
            drawn[id(text)] = text.get_text(), box

    with mock.patch.object(Text, "draw", noting):
        figure.draw_without_rendering()
    found = [
        words
        for words, box in drawn.values()
        if not all(figure.bbox.contains(*x) for x in box.get_points())
    ]
    pairs = itertools.combinations(drawn.values(), 2)
    return found + [(one[0], other[0]) for one, other in pairs if one[1].overlaps(other[1])]


def test_every_public_plot_is_a_case():
    public = {name for name in plots.__all__ if inspect.isfunction(getattr(plots, name))}
    assert public - CASES.keys() == {"colours", "legend_in_words", "save", "use_style"}


def test_both_kinds_of_fault_are_seen():
    figure = plt.figure()
    for place, words in ((0.5, "one"), (0.51, "other"), (0.98, "beyond")):
        figure.text(place, 0.5, words)
    assert faults(figure) == ["beyond", ("one", "other")]


@pytest.mark.parametrize("name", CASES)
def test_no_text_leaves_the_figure_or_overlaps(name):
    found = {}
    try:
        for columns in (1, 2, None):
            plots.use_style(columns=columns)
            drawn = CASES[name]()
            figure = drawn.get_figure(root=True)
            found[columns] = faults(figure)
            if folder := os.environ.get("MATEGUARD_FIGURES"):
                figure.savefig(Path(folder) / f"{columns or 0}-{name}.png", dpi=150)
    finally:
        plots.use_style()
    assert not any(found.values()), found
