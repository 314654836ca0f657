"""A plot that is given axes leaves the rest of the user's figure as it was."""

import inspect

import matplotlib.pyplot as plt
import pytest

from compare import plots
from compare.plots.fitting import fitted
from tests.helpers.figures import CASES

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LABEL = r"A long label (with a unit) of the user's own, $\frac{dN}{dt} = r N (1 - N / K)$, at rest"
TAKE_AXES = [
    name
    for name in CASES
    if name.split()[0] in plots.__all__
    and "ax" in inspect.signature(getattr(plots, name.split()[0])).parameters
    and name != "ranking of a command"
]


def state_of(ax):
    texts = ax.get_xlabel(), ax.get_ylabel(), ax.get_title()
    limits = ax.get_xlim(), ax.get_ylim(), ax.get_position().bounds
    return texts, limits, ax.get_children(), ax.lines[0].get_color()


@pytest.mark.slow
@pytest.mark.parametrize("name", TAKE_AXES)
@pytest.mark.parametrize("layout", [None, "constrained"])
def test_an_inset_and_a_neighbour_leave_the_users_axes_alone(name, layout):
    figure, (host, beside) = plt.subplots(1, 2, figsize=(8, 3), layout=layout or "none")
    for ax in (host, beside):
        ax.plot([0, 1], [0, 1], color="red")
    host.set(xlabel=LABEL, ylabel=LABEL, title="Mine")
    inset = host.inset_axes((0.4, 0.4, 0.5, 0.5))
    before = state_of(host)
    figures = plt.get_fignums()

    for ax in (inset, beside):
        assert CASES[name](ax=ax) is ax
        assert state_of(host) == before
    assert beside.lines[0].get_color() == "red"
    assert (figure.texts, figure.legends, plt.get_fignums()) == ([], [], figures)
    figure.draw_without_rendering()


def test_a_formula_is_never_parted():
    lines = fitted(LABEL, 0.5, 10).split("\n")
    assert len(lines) > 5
    assert r"$\frac{dN}{dt} = r N (1 - N / K)$," in lines
