"""What an answer rests on: the settings of a study, ranked by how far each moves it."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from compare.plots.fitting import fitted, legend_above, note_below
from compare.plots.studies import WON, share_intervals, with_winners
from compare.plots.style import COLOURS, INK, in_one_column, inches, label_of, labelled, panels
from compare.studies.results import Study, study_in
from compare.studies.varied import (
    OneAtATime,
    groups_own,
    one_at_a_time,
    seen_by_switch,
    switches,
)
from ode.analyses.switch import SwitchASR
from ode.results.kinds import require
from ode.support import checks
from ode.support.docstrings import documented
from ode.support.files import PathLike

MOST_VALUES = 8
"""Of one setting, only so many values are written out. All are drawn."""

THIN_BAR = 1 / 30
"""A bar that is lower than this share of a row gets thinner lines and a smaller point."""

SMALLEST_DOT = 0.4
"""As a share of a point's usual size."""

PALE = "#DDDDDD"
VERDICT_COLOURS = {
    "guarding": COLOURS["guarding"],
    "multiple_mating": COLOURS["multiple_mating"],
    "bistable": "white",
    "coexistence": COLOURS["mixed"],
}
VERDICT_LABELS = {
    "guarding": "ASR: guarding wins",
    "multiple_mating": "ASR: multiple mating wins",
    "bistable": "ASR: either can win",
    "coexistence": "ASR: they coexist",
}
DOT: dict[str, Any] = {"marker": "o", "ls": "", "mec": INK, "mew": 0.5, "clip_on": False}


@documented
def ranking(result: Study | PathLike, *, by: str = "wins", ax: Axes | None = None) -> Axes:
    """Rank the settings that a study moves one at a time, by how far each moves the answer.

    Each setting has a row, with a point for each of its values. Of many values, only some are
    written out. The line is the scenario in which nothing is moved.

    Args:
        result: A study, or its folder. One scenario has the best guess of every value, and each
            other differs from it in one.
        by: With "wins", a point is the share of replicates that multiple mating won, and the
            ranking counts a change in either strategy's share. That needs the job "fixation" or
            "trajectories". With "switch", a point is the scenario's ASR, beside its own band from
            `ode.switch_asr`, and the ranking counts a change in the ASR over either edge. That
            needs true ages. It is for one large population, and names the settings that it cannot
            see.
    """
    checks.choice("by", by, ("wins", "switch"))
    study = study_in(result) if isinstance(result, str | os.PathLike) else result
    require(study, Study)
    design = one_at_a_time(study.summary)
    if design is None:
        raise ValueError(
            "this plot needs one scenario with the best guesses, and others that each differ from "
            "it in one of two or more settings"
        )
    return _by_wins(study, design, ax) if by == "wins" else _by_switch(study, design, ax)


def both_rankings(study: Study) -> Figure:
    """Draw the ranking by the switch above that by wins."""
    design = one_at_a_time(study.summary)
    assert design is not None
    figure, (upper, lower) = panels(2, 1, (7, 1))
    figure.set_figheight(2 * _height(design.moved))
    try:
        _by_switch(study, design, upper)
    except ValueError:
        plt.close(figure)
        raise
    _by_wins(study, design, lower)
    return figure


def _by_wins(study: Study, design: OneAtATime, ax: Axes | None) -> Axes:
    """The wins of multiple mating count from the left, and so those of guarding from the right."""
    summary = with_winners(study.summary)
    guess = design.guess
    shares = summary["p_multiple_mating"]
    not_guarding = 1 - summary["p_guarding"]
    low, high = share_intervals(shares, summary["replicates"])
    reach = {
        name: max(np.ptp(x[[guess, *rows]]) for x in (shares, not_guarding))
        for name, rows in design.moved.items()
    }
    moved = _ranked(design.moved, reach)

    ax = _with_rows(ax, WON, summary, guess, moved)
    colour = COLOURS["multiple_mating"]
    ax.axvline(shares[guess], color=INK, lw=1, label="With the best guesses")
    ax.axvspan(low[guess], high[guess], color=PALE, lw=0, label="Its 95% interval")
    has_no_winner = not_guarding - shares > 1e-9
    if has_no_winner[guess]:
        label = "Beyond: guarding, with the best guesses"
        ax.axvline(not_guarding[guess], color=COLOURS["guarding"], lw=1, ls="--", label=label)
    for name, rows, places, height in _lanes(moved):
        ax.barh(
            places,
            shares[rows] - shares[guess],
            height,
            shares[guess],
            color=colour,
            alpha=0.4,
            lw=0,
        )
        ax.hlines(places, low[rows], high[rows], color=INK, lw=_line_scale(height))
        ax.plot(shares[rows], places, color=colour, **_dot_for(height))
        is_open = has_no_winner[rows].to_numpy()
        if is_open.any():
            open_rows = np.array(rows)[is_open]
            _without_winner(ax, places[is_open], height, shares[open_rows], not_guarding[open_rows])
        written = _written_out(rows)
        for row, place in zip(rows, places, strict=True):
            if row not in written:
                continue
            ends = low[row], max(high[row], not_guarding[row])
            _value_beside(
                ax,
                summary[name][row],
                place,
                ends,
                (0, 1),
                prefers_right=shares[row] >= shares[guess],
            )
    ax.set_xlim(0, 1)
    handles = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    legend_above(ax, 2, handles=list(handles.values()))
    return ax


def _without_winner(
    ax: Axes, places: np.ndarray, height: float, left: pd.Series, right: pd.Series
) -> None:
    looks: dict[str, Any] = {"fc": "white", "ec": COLOURS["undecided"], "hatch": "////", "lw": 0.5}
    ax.barh(places, right - left, height, left, label="Won by neither", **looks)
    dot = _dot_for(height)
    ax.plot(right, places, color=COLOURS["guarding"], label="Beyond: won by guarding", **dot)


def _by_switch(study: Study, design: OneAtATime, ax: Axes | None) -> Axes:
    seen = {name: rows for name, rows in design.moved.items() if seen_by_switch(study, name)}
    unseen = [name for name in design.moved if name not in seen]
    if not seen:
        raise ValueError(f"one large population cannot see {', '.join(unseen)}; rank by wins")
    found = switches(study, [design.guess, *(row for rows in seen.values() for row in rows)])
    guess = found[design.guess]
    finite = [x for where in found.values() for x in (where.ASR, *_band(where)) if 0 < x < np.inf]
    margin = 0.12 * np.ptp(finite) + 0.02
    limits = min(finite) - margin, max(finite) + margin

    def distances(row: int) -> np.ndarray:
        edges = found[row].guarding_above, found[row].multiple_mating_below
        return np.log(found[row].ASR / np.clip(edges, 0.1, 10))

    reach = {
        name: np.ptp([distances(row) for row in (design.guess, *rows)], axis=0).max()
        for name, rows in seen.items()
    }
    moved = _ranked(seen, reach)

    ax = _with_rows(ax, "ASR", study.summary, design.guess, moved)
    line = ax.axvline(guess.ASR, color=INK, lw=1, label="ASR with the best guesses")
    span = ax.axvspan(*np.clip(_band(guess), *limits), color=PALE, lw=0, label="Their band")
    own_band: dict[str, Any] = {"fc": COLOURS["undecided"], "ec": COLOURS["undecided"], "lw": 0.5}
    for name, rows, places, height in _lanes(moved):
        written = _written_out(rows)
        for row, place in zip(rows, places, strict=True):
            where = found[row]
            left, right = np.clip(_band(where), *limits)
            ends = min(left, where.ASR), max(right, where.ASR)
            ax.hlines(place, *ends, color=COLOURS["undecided"], lw=0.6 * _line_scale(height))
            ax.barh(place, right - left, height, left, **own_band)
            ax.plot(where.ASR, place, color=VERDICT_COLOURS[where.verdict], **_dot_for(height))
            if row in written:
                value = study.summary[name][row]
                _value_beside(ax, value, place, ends, limits, prefers_right=left < where.ASR)
    ax.set_xlim(limits)

    verdicts = {found[row].verdict for rows in moved.values() for row in rows}
    dots = [
        Line2D([], [], color=VERDICT_COLOURS[verdict], label=label, **DOT)
        for verdict, label in VERDICT_LABELS.items()
        if verdict in verdicts
    ]
    legend_above(ax, 2, handles=[line, span, Patch(label="A scenario's band", **own_band), *dots])
    unseen += [f"the groups' own {name}" for name in groups_own(study)]
    blind_to = f", which cannot see {', '.join(unseen)}" if unseen else ""
    note_below(ax, f"For one large population{blind_to}")
    return ax


def _band(where: SwitchASR) -> list[float]:
    return sorted([where.guarding_above, where.multiple_mating_below])


def _ranked(moved: Mapping[str, list[int]], reach: Mapping[str, float]) -> dict[str, list[int]]:
    return {name: moved[name] for name in sorted(moved, key=lambda name: -reach[name])}


def _height(moved: Mapping[str, list[int]]) -> float:
    """Inches. A setting has room for its name, and for each of its values."""
    values = min(max(map(len, moved.values())), MOST_VALUES)
    return 1.7 + len(moved) * max(0.55 if in_one_column() else 0.5, 0.16 * (1 + values))


def _written_out(rows: list[int]) -> set[int]:
    """Return those of a setting's scenarios whose values there is room for."""
    if len(rows) <= MOST_VALUES:
        return set(rows)
    return {rows[i] for i in np.linspace(0, len(rows) - 1, MOST_VALUES // 2).round().astype(int)}


def _with_rows(
    ax: Axes | None, measure: str, summary: pd.DataFrame, guess: int, moved: Mapping[str, list[int]]
) -> Axes:
    """Return axes with a row for each setting, from the top."""
    if ax is None:
        ax = plt.subplots(figsize=(inches(7, 1)[0], _height(moved)), layout="constrained")[1]
    labels = []
    size = plt.rcParams["ytick.labelsize"]
    for name in moved:
        value = summary[name][guess]
        words = fitted(label_of(name), 0.38 * ax.figure.bbox.width / ax.figure.dpi, size)
        labels.append(f"{words}\nbest guess {value:.3g}" if pd.notna(value) else words)
    ax.set_yticks(range(len(moved)), labels)
    ax.set_ylim(len(moved) - 0.5, -0.5)
    return labelled(ax, measure, "")


def _lanes(moved: Mapping[str, list[int]]) -> Iterator[tuple[str, list[int], np.ndarray, float]]:
    """Yield each setting with its scenarios, their places in its row, and the height of a bar."""
    for rank, (name, rows) in enumerate(moved.items()):
        # More values than MOST_VALUES lie closer together, so that they stay in their row.
        spaced_for = min(len(rows), MOST_VALUES)
        half_span = 0.55 * (spaced_for - 1) / (spaced_for + 1)
        places = rank + np.linspace(-half_span, half_span, len(rows))
        yield name, rows, places, 0.8 / (len(rows) + 1)


def _line_scale(height: float) -> float:
    """Return a factor of at most 1 for lines' widths, so that those of thin bars do not merge."""
    return min(1, height / THIN_BAR)


def _dot_for(height: float) -> dict[str, Any]:
    """Return the looks of a point, which is smaller on a thin bar."""
    scale = _line_scale(height)
    size = plt.rcParams["lines.markersize"] * max(np.sqrt(scale), SMALLEST_DOT)
    return DOT | {"ms": size, "mew": DOT["mew"] * scale}


def _value_beside(
    ax: Axes,
    value: float,
    place: float,
    ends: tuple[float, float],
    limits: tuple[float, float],
    *,
    prefers_right: bool,
) -> None:
    """Write a setting's value at one end of its marks, where there is room."""
    room = 0.1 * np.ptp(limits)
    fits_left = ends[0] > limits[0] + room
    fits_right = ends[1] < limits[1] - room
    is_right = not fits_left or (fits_right and prefers_right)
    ax.annotate(
        f"{value:.3g}",
        (ends[1] if is_right else ends[0], place),
        (5 if is_right else -5, 0),
        textcoords="offset points",
        ha="left" if is_right else "right",
        va="center",
        size="small",
    )
