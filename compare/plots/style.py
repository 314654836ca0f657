"""Colours, labels and files that all figures share."""

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from ode.model.states import MULTIPLE_MATING, STRATEGIES, States
from ode.support.files import PathLike, atomic

COLOURS = {
    "guarding": "#0072B2",
    "multiple_mating": "#E69F00",
    "mixed": "#CC79A7",
    "extinct": "#FFFFFF",
    "undecided": "#999999",
    "unsettled": "#999999",
    "impossible": "#DDDDDD",
}
"""One colour per outcome, from the colour-blind-safe palette of Okabe and Ito."""

FURTHER = ("#882255", "#56B4E9", "#D55E00", "#117733", "#F0E442")
"""For a third strategy, a fourth, and so on."""

NEUTRAL, INK = "#009E73", "#222222"
"""For what belongs to neither strategy, and for the ODE."""

SIZE_LOOKS: list[dict[str, Any]] = [
    {"color": "#332288", "marker": "o", "ls": "-"},
    {"color": "#44AA99", "marker": "s", "ls": (0, (6, 1.5))},
    {"color": "#882255", "marker": "^", "ls": "-."},
    {"color": "#999933", "marker": "D", "ls": (0, (1, 1))},
    {"color": "#CC6677", "marker": "v", "ls": (0, (4, 1, 1, 1, 1, 1))},
]
"""From Tol's muted palette. Each size has a marker and a dash of its own as well."""

PROBABILITY = LinearSegmentedColormap.from_list(
    "winner", [COLOURS["guarding"], "#F4F4F4", COLOURS["multiple_mating"]]
)

LABELS = {
    "t": "Time (years)",
    "F": "Receptive females, F (count)",
    "G": "Searching guarders, G (count)",
    "M": "Multiple maters, M (count)",
    "FG": "Guarded pairs, FG (count)",
    "FM": "Unreceptive females, FM (count)",
    "CG": "Guarders' young, CG (count)",
    "CM": "Multiple maters' young, CM (count)",
    "P": "Population, P (count)",
    "ASR": "ASR (males per female)",
    "R": "Multiple maters, R (share of males)",
    "L": "Longevity, L (years)",
    "s0": "Juvenile survival, $s_0$ (share)",
    "t1": "End of female fertility, $t_1$ (years)",
    "t2": "Male retirement, $t_2$ (years)",
    "rho": r"Birth rate, $\rho$ (per year)",
    "nu": r"Crowding, $\nu$ (per individual)",
    "r": "Encounters, r (per couple and year)",
    "g": "Paternity theft, g (share)",
    "beta": r"Break-up rate, $\beta$ (per year)",
    "sigma": r"Return rate, $\sigma$ (per year)",
    "k": "Male mortality, k (ratio to female)",
    "epsilon": r"Sons who change strategy, $\epsilon$ (share)",
    "care": "Deaths that a guarder prevents, care (share)",
    "choice": "Preference for guarders, choice (share)",
    "R0": "Multiple maters at the start, $R_0$ (share)",
    "size": "Size (times the paper's population)",
    "p_multiple_mating": "Probability that multiple mating wins",
}


def use_style() -> None:
    """Set seaborn's paper style, with text that stays text in PDF and SVG."""
    settings = {"figure.constrained_layout.use": True, "figure.dpi": 110, "savefig.dpi": 150}
    settings |= {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}
    fonts = {"pdf.fonttype": 42, "svg.fonttype": "none"}
    sns.set_theme("paper", "ticks", "colorblind", rc={**settings, **fonts})


def save(figure: Figure | Axes, path: PathLike) -> None:
    """Write a figure, or that of some axes, as the file's ending says: PNG, PDF, SVG and so on."""
    whole = figure if isinstance(figure, Figure) else figure.get_figure(root=True)
    assert whole is not None
    with atomic(path) as temporary:
        whole.savefig(temporary, format=Path(path).suffix.lstrip(".") or "png")


def labelled(ax: Axes | None, x: str, y: str) -> Axes:
    """Return `ax`, or new axes, labelled with two columns' names or with plain text."""
    ax = ax or plt.subplots(figsize=(5, 3.6), layout="constrained")[1]
    ax.set(xlabel=LABELS.get(x, x), ylabel=LABELS.get(y, y))
    return ax


def colours(strategies: Iterable[str] = ()) -> dict[str, str]:
    """Return COLOURS, with one for each further strategy in the model's order."""
    further = [name for name in strategies if name not in COLOURS]
    return (
        {x: COLOURS[x] for x in STRATEGIES} | dict(zip(further, itertools.cycle(FURTHER))) | COLOURS
    )


def colour_of(states: States, name: str) -> str:
    """Return the colour of a state or a measure."""
    strategy = states[name].strategy if name in states else {"R": MULTIPLE_MATING}.get(name)
    return colours(states.strategies)[strategy] if strategy else NEUTRAL


def in_words(name: str) -> str:
    return name.replace("_", " ").capitalize()


def size_looks(index: int, **changes: Any) -> dict[str, Any]:
    return SIZE_LOOKS[index % len(SIZE_LOOKS)] | changes


def legend_in_words(ax: Axes) -> Axes:
    """Spell out the names, such as `multiple_mating`, that seaborn copies into a legend."""
    if legend := ax.get_legend():
        for text in (legend.get_title(), *legend.get_texts()):
            text.set_text(in_words(text.get_text()))
    return ax
