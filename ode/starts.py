"""The start that a caller means, and the size that gives a population of so many."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ode.field import Field, field_of, fields_of
from ode.model.parameters import Parameters, checked, states_of
from ode.model.rows import Rows, check_plain_labels, gaps, read_rows
from ode.model.schedule import Model, changing, first_set
from ode.model.state import State, as_state, initial_state, named, paper_starts
from ode.model.states import in_words
from ode.model.table import STATES
from ode.solver.endings import ending, resting_places
from ode.steady_states import resident, residents, settled
from ode.support import checks
from ode.support.docstrings import documented
from ode.support.messages import Argument, refusal

Start = State | Mapping[str, float] | str
"""A state; its values by name; or a strategy, for the equilibrium at which it lives alone."""

NO_SIZE = "no size gives so many individuals, since the ODE dies out or does not settle"


def resolve_start(p: Parameters, R0: float | None, start: Start | None) -> State:
    """Return the start that a caller means; with neither argument, that of `R0 = 0.5`."""
    if start is None:
        return initial_state(p, 0.5 if R0 is None else R0)
    states = states_of(checked(p))
    _refuse_both(R0, start)
    if isinstance(start, str):
        if (home := resident(p, checks.choice("start", start, states.strategies))) is None:
            raise ValueError(f"{in_words(start)} has no stable equilibrium to start from, for {p}")
        return as_state(p, home)
    if not isinstance(start, State | Mapping):
        raise ValueError(
            "start must be an ode.State, such as ode.State(F=9, M=9) or "
            f"ode.State.from_counts(counts, size), a dict of states or a strategy, not {start!r}"
        )
    values = vars(start) if isinstance(start, State) else start
    if f"_{len(STATES)}" in values:  # from a bare row of counts
        if len(values) != len(states):
            raise ValueError(
                f"the start has {len(values)} counts, and the model has {len(states)} states: "
                f"{', '.join(states)}"
            )
        return as_state(p, list(values.values()))
    for name in values:
        checks.choice("state", name, states)
    return named(dict.fromkeys(states, 0.0) | dict(values))


def starts_of(
    p: Parameters, field: Field, g: ArrayLike, R0: float | np.ndarray | None, start: Start | None
) -> np.ndarray:
    """Return [set, state] for a batch. A row is NaN where its strategy has no equilibrium."""
    shape = len(field.constants), len(field.states)
    _refuse_both(R0, start)
    if start is None:
        if not isinstance(R0, np.ndarray):
            R0 = checks.number("R0", 0.5 if R0 is None else R0, 0, 1)
        return np.broadcast_to(paper_starts(p, g, R0), shape)
    if not isinstance(start, str):
        return np.broadcast_to(resolve_start(p, None, start).to_array(), shape)
    if not set(field.arising) - {checks.choice("start", start, field.states.strategies)}:
        return residents(field, start)
    homes = (settled(field[i], start) for i in range(shape[0]))
    return np.reshape([np.full(shape[1], np.nan) if x is None else x for x in homes], shape)


def sizes_and_starts(
    p: Parameters, rows: Rows, size: float | None, R0: float | None, start: Start | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's size, and its start in the ODE's units. The call fills in what it lacks."""
    if size is not None and not rows.unsized.any():
        raise ValueError("every row has a size of its own, so size cannot be given as well")
    field = fields_of(p, rows.parameters, None, len(rows.index))
    starts = _row_starts(p, field, rows, R0, start)
    sizes = np.where(rows.unsized, checks.positive("size", 1 if size is None else size), rows.sizes)

    in_heads = np.isnan(sizes)
    if in_heads.any():
        homes = _settled_rows(p, field, rows, starts, in_heads)
        by_population = rows.population / (homes @ field.states.heads)
        by_adults = rows.adults / (homes @ field.states.adults)
        sizes[in_heads] = np.fmax(by_population, by_adults)[in_heads]
        rows.refuse(np.isnan(sizes), NO_SIZE)
    starts[rows.counted] /= sizes[rows.counted, None]
    return sizes, starts


def _row_starts(
    p: Parameters, field: Field, rows: Rows, R0: float | None, start: Start | None
) -> np.ndarray:
    """Return [row, state]. Head counts are still as they were given."""
    _refuse_both(R0, start)
    has_share = ~np.isnan(rows.R0)
    unstarted = ~(rows.counted | has_share | pd.notna(rows.strategies))
    if (R0 is not None or start is not None) and not unstarted.any():
        raise ValueError("every row has a start of its own, so R0 or start cannot be given as well")
    starts = rows.counts.copy()
    g = np.broadcast_to(rows.parameters.get("g", p.g), len(starts))

    def fill(chosen: np.ndarray, share: float | np.ndarray | None, given: Start | None) -> None:
        if chosen.any():
            starts[chosen] = starts_of(p, field[chosen], g[chosen], share, given)
            homeless = chosen & np.isnan(starts[:, 0])
            rows.refuse(homeless, f"{in_words(str(given))} has no stable equilibrium to start from")

    fill(unstarted, R0, start)
    fill(has_share, rows.R0[has_share], None)
    for strategy in field.states.strategies:
        fill(rows.strategies == strategy, None, strategy)
    return starts


def _settled_rows(
    p: Parameters, field: Field, rows: Rows, starts: np.ndarray, chosen: np.ndarray
) -> np.ndarray:
    """Return where the chosen rows settle at size 1; NaN for the others, and where none lives.

    A troop may be counted while it is empty or has no males. The paper's start then stands in.
    """
    homes = np.full(starts.shape, np.nan)
    homes[chosen] = resting_places(field[chosen], starts[chosen]).states
    again = chosen & rows.counted & ~(homes @ field.states.heads > 0)
    if again.any():
        g = np.broadcast_to(rows.parameters.get("g", p.g), len(starts))
        homes[again] = resting_places(field[again], paper_starts(p, g[again], 0.5)).states
    return np.where((homes @ field.states.heads > 0)[:, None], homes, np.nan)


def doubts_about_rows(p: Parameters, frame: pd.DataFrame, size: float | None) -> list[str]:
    """Return what a caller should be warned of in a `flattened` frame. Refuse odd labels."""
    check_plain_labels(p, frame)
    rows = read_rows(p, frame)
    doubts = gaps(p, frame, rows, size)
    if size is not None or not (at_risk := rows.counted & rows.unsized).any():
        return doubts
    field = fields_of(p, rows.parameters, None, len(frame))
    counted = rows.counts @ field.states.heads
    sustained = _settled_rows(p, field, rows, rows.counts, at_risk) @ field.states.heads
    far_off = (counted < sustained / 2) | (counted > 2 * sustained)
    if far_off.any():
        first = int(far_off.argmax())
        doubts.append(
            f"in {far_off.sum():,} of the rows the counts are far from what the size sustains: "
            f"{rows.place(first)}, {counted[first]:,.0f} individuals head for "
            f"{sustained[first]:,.0f}. No size was given, so it is 1. To hold their numbers, add a "
            "column population; or if that change is meant, give size=1"
        )
    return doubts


def _refuse_both(R0: object, start: Start | None) -> None:
    if R0 is not None and start is not None:
        raise ValueError(f"give either R0 or start, not both (R0 = {R0}, start = {start})")


@documented
def size_for(
    p: Model,
    *,
    population: float | None = None,
    adults: float | None = None,
    R0: float | None = None,
    start: Start | None = None,
) -> float:
    """Return the `size` at which the population settles at so many individuals, or adults.

    The start matters little, unless the strategies live at different densities.

    Args:
        p: The model and its parameters. Of a schedule, the first set counts.
        population: The number of individuals wanted, with juveniles and both members of a pair, and
            without elders.
        adults: In place of that, the number of fertile adults wanted.

    Returns:
        A number to pass as `size=`. Size 1 is the paper's population.

    Example:
        >>> round(ode.size_for(ode.Parameters(L=35), population=57), 1)
        0.1
    """
    if (population is None) == (adults is None):
        raise ValueError("give either population or adults")
    states = states_of(p)
    if adults is None:
        wanted = checks.positive("population", population)
        counted = states.heads
    else:
        wanted = checks.positive("adults", adults)
        counted = states.adults
    outcome, home, _ = ending(first_set(p), resolve_start(first_set(p), R0, start))
    if outcome in ("extinct", "unsettled"):
        raise refusal(
            f"no size gives {wanted:g} individuals, since the ODE ends {outcome} from this start. "
            "If a strategy can live alone, name it, as in ",
            Argument("start", "guarding"),
        )
    return wanted / float(home @ counted)


@functools.lru_cache(maxsize=64)
def head_count(model: Model, start: State | str | None = None) -> float:
    """Return `P` where the ODE settles, or else where a strategy can live alone, or else NaN."""
    p = first_set(model)
    states = states_of(model)
    first = resolve_start(p, None, start).to_array()
    if (count := resting_places(field_of(p), first[None]).states[0] @ states.heads) > 0:
        return float(count)
    homes = (resident(p, name) for name in states.strategies)
    return next((float(home @ states.heads) for home in homes if home is not None), math.nan)


def sized(
    model: Model,
    size: float,
    start: State | str | None = None,
    brief: bool = False,
    settles: bool = True,
) -> str:
    """Return a size in words, with about how many individuals that is once they have settled.

    Where they do not settle as the ODE does, as under a schedule, it is the number at the start.
    """
    if size < math.inf and (not settles or changing(model) or math.isnan(head_count(model, start))):
        counts = np.rint(size * resolve_start(first_set(model), None, start).to_array())
        return f"size {size:.4g} ({counts @ states_of(model).heads:,.0f} individuals at the start)"
    return size_in_words(size, size * head_count(model, start), brief)


def size_in_words(size: float, count: float, brief: bool = False) -> str:
    """`count` is about how many individuals that is, or NaN. The `brief` form is for a legend."""
    if size == math.inf:
        return "infinite size"
    words = f"{'Size' if brief else 'size'} {size:.4g}"
    if not math.isfinite(count):
        return words
    rounded = float(f"{count:.2g}")
    return (
        f"{words} (P ≈ {rounded:,.0f})" if brief else f"{words} (about {rounded:,.0f} individuals)"
    )
