"""What became of a run's replicates and of its ODE, in words."""

import numpy as np
import pandas as pd

from abm.engines.table import own_rules
from abm.results.ensemble import Ensemble, arising_in, ode_path_of
from abm.results.simulated import habitat_in_words, habitat_of
from compare.plots.style import in_words
from ode.model.parameters import states_of
from ode.model.states import States
from ode.solver.errors import SolverError


def comes_back(runs: Ensemble) -> bool:
    return bool(arising_in(runs))


def standing(runs: Ensemble) -> np.ndarray:
    """Return [replicate, time]: who has won; or who leads, if a lost strategy comes back."""
    states = states_of(runs.parameters)
    return (states.majority if comes_back(runs) else states.outcome)(
        runs.counts, habitat_of(runs).closed
    )


def is_alone(runs: Ensemble) -> bool:
    """Whether one strategy has the field to itself, so that the question is survival."""
    states = states_of(runs.parameters)
    present = habitat_of(runs).first_counts @ states.carrying > 0
    arising = np.isin(states.strategies, arising_in(runs))
    return bool((present | arising).sum() <= 1)


def in_key(outcome: str, runs: Ensemble) -> str:
    verb = "survives" if is_alone(runs) else "leads" if comes_back(runs) else "has won"
    return {"mixed": "Still open", "extinct": "Died out"}.get(
        outcome, f"{in_words(outcome)} {verb}"
    )


def headline(runs: Ensemble) -> str:
    setting = f"{habitat_in_words(runs).capitalize()}, seed {runs.seed}"
    return f"{_of_the_ode(runs)} {of_the_replicates(runs)}\n{setting}"


def of_the_replicates(runs: Ensemble) -> str:
    """Say what became of every one of them, from the commonest end to the rarest.

    Only where the strategies share the wins is that put down to chance.
    """
    ends = pd.Series(standing(runs)[:, -1])
    of_all = f" of {len(ends):,} replicate{'s' * (len(ends) > 1)}"
    if is_alone(runs):
        return f"{(ends != 'extinct').sum():,}{of_all} survive to year {runs.times[-1]:g}"
    counts = ends.value_counts()
    clauses = [
        _clause(runs, str(end), f"{count:,}{of_all * (rank == 0)}", is_one=count == 1)
        for rank, (end, count) in enumerate(counts.items())
    ]
    tally = "; ".join(clauses)
    wins = counts.drop(["mixed", "extinct"], errors="ignore")
    winners = (wins >= 0.05 * len(ends)).sum()
    if winners > 1 and wins.sum() > len(ends) / 2:
        which = "either" if winners == 2 else "any of them"
        return f"chance picks {which}\n{tally[0].upper()}{tally[1:]}"
    return tally


def _clause(runs: Ensemble, end: str, number: str, *, is_one: bool) -> str:
    if end == "extinct":
        return f"{number} {'has' if is_one else 'have'} died out"
    if end != "mixed":
        return f"{in_key(end, runs).lower()} in {number}"
    if runs.groups:
        return f"more than one strategy persists in {number}"
    return f"{number} {'is' if is_one else 'are'} still open"


def _of_the_ode(runs: Ensemble) -> str:
    """Return how a headline begins. Without an ODE, it says why there is none."""
    if (path := ode_path_of(runs)) is None:
        if runs.groups:
            return "In these groups,"
        if runs.ages and not own_rules(runs.engine):
            return "With true ages,"
        return f"Under the rules of {runs.engine.rpartition('.')[2]},"
    states = states_of(runs.parameters)
    last = path[list(states)].to_numpy()[-1]
    if not last @ states.stock >= 1:
        return "The ODE dies out, and"
    try:
        end = habitat_of(runs).ode_end()
    except (SolverError, ValueError):
        return f"The ODE's end is not known beyond year {runs.times[-1]:g}, and"
    if end.outcome == "extinct":
        return "The ODE is dying out, and"
    if is_alone(runs):
        return "The ODE lives on, and"
    if end.outcome == "unsettled":
        return "The ODE does not settle, and"
    winner = _leader(states, end.state) if comes_back(runs) else end.outcome
    if winner == "mixed":
        return "The ODE keeps more than one strategy, and"
    when = "" if winner == _leader(states, last) else " in the end"
    return f"The ODE picks {in_words(winner).lower()}{when}, and"


def _leader(states: States, state: np.ndarray) -> str:
    """Return the strategy that over nine males in ten play, or "mixed"."""
    shares = states.shares(state)
    return states.strategies[shares.argmax()] if shares.max() > 0.9 else "mixed"
