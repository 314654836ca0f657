"""The ODE of groups that exchange members: the limit of large groups.

A strategy can fall to 1e-50 of a population and still come back, so each is followed to its own
size in each group, however rare it is there. Three things make that possible.

- After every step, a strategy's tolerance is set afresh from its size in that group.
- The linear algebra never swaps rows, so that rounding errors of the common strategy do not reach
  the rare one, and an absent one stays exactly 0.
- A trickle holds a dwindling strategy just below `TOO_RARE`, where the solver may rest. If it grows
  back from there, the time of its return is the trickle's doing, and the path is NaN from then on.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from ode.groups.layout import Layout
from ode.groups.migration import Migration
from ode.model.schedule import changes_at
from ode.model.states import States
from ode.rates.expressions import NOBODY
from ode.rates.field import Field, stretches
from ode.solver.errors import SolverError
from ode.support import checks, parallel

RTOL = 1e-9

TOO_RARE = 1e-88
TRICKLE = 1e-100
"""Individuals a year, for each state of a strategy that a group had at the start."""

MAX_EVALUATIONS = 200_000
"""For one set of a schedule. A healthy solve takes some thousands."""

FAST_MOVES = 1e4
TRIAL = 5000
"""With more moves a year than the first, their rounding errors keep all steps short. The pace of so
many evaluations then shows early whether the solver will ever arrive."""

FIXED_COST = 1000
"""An evaluation of the equations costs about as much as so many states, beside those that it has.
A core gets through some ten million of these units a second."""

RESTART_EVALUATIONS = 50
"""About the fewest that one set of a schedule takes."""


def integrate(
    layout: Layout, times: np.ndarray, *, rtol: float = RTOL, budget: float = math.inf
) -> np.ndarray:
    """Return the states as [time, group, state]. No step crosses a change of the schedule.

    They are NaN from where they depend on a strategy that has been too rare to follow. Work beyond
    the `budget`, in the units of `FIXED_COST`, raises a `SolverError`.
    """
    checks.fits_in_memory(
        "the groups' ODE", 40.0 * layout.starts.size * len(times), "ask for fewer times"
    )
    path = np.full((len(times), *layout.starts.shape), np.nan)
    path[times == 0] = layout.starts
    set_years = changes_at(layout.model)
    solution = _Solution(layout, rtol, budget)
    solution.check_budget(RESTART_EVALUATIONS * len(set_years[set_years < times[-1]]))

    with parallel.serial_blas():
        for began, ended, _, rows in stretches(layout.model, times):
            field = layout.fields([int(set_years.searchsorted(began))], None)[0]
            path[rows] = solution.advance(field, began, ended, times[rows])
            if solution.lost_track:
                break
    return path.clip(0)


class Equations:
    """The coupled equations under one set of the schedule. `x` is [group, state]."""

    def __init__(self, field: Field, migration: Migration) -> None:
        self.field = field
        self.migration = migration

    def change(self, x: np.ndarray) -> np.ndarray:
        """Return the change per year of each state."""
        emigrants = self.migration.emigrants(self.field, x)
        return self.field.drift(x) - emigrants + self.migration.immigrants(emigrants)

    def jacobian(self, x: np.ndarray) -> scipy.sparse.csc_array:
        """Return the slopes of `change`, flattened.

        Where links are many, the immigrants would fill the matrix, and are left out. The solver
        then takes shorter steps, and is as exact as before.
        """
        emigrant_slopes = self.migration.emigrant_slopes(self.field, x)
        slopes = _block_diagonal(self.field.jacobian(x) - emigrant_slopes)
        if self.migration.sparse_inflow is not None:
            inflow = scipy.sparse.kron(self.migration.sparse_inflow, np.eye(x.shape[1]), "csr")
            slopes = slopes + inflow @ _block_diagonal(emigrant_slopes)
        slopes = slopes.tocsc()
        slopes.eliminate_zeros()
        return slopes


class _Solution:
    """The groups' states as the solver takes them from one set of the schedule to the next."""

    def __init__(self, layout: Layout, rtol: float, budget: float) -> None:
        states = layout.table.states
        self.x = layout.starts
        self.migration = Migration(layout)
        self.rtol = rtol
        self.tolerances = _Tolerances(states, self.migration, rtol)
        self.returns = _Returns(states, layout.starts)
        self.lost_track = False
        self.evaluations_left = budget / (FIXED_COST + self.x.size + self.migration.cost)

    def check_budget(self, evaluations: int) -> None:
        if evaluations > self.evaluations_left:
            raise SolverError(
                "it would take long, with so many groups or so fine a schedule; "
                "ode.solve with groups= gives it all the same"
            )

    def advance(self, field: Field, began: float, ended: float, times: np.ndarray) -> np.ndarray:
        """Go from one year to another, and return the states at the `times` on the way."""
        _check_rates(field, self.x, began)
        solver = self._solver(Equations(field, self.migration), began, ended - began)
        waits = times - began  # the solver counts from 0, so that its first steps can be short
        path = np.full((len(times), *self.x.shape), np.nan)
        while solver.status == "running":
            failure = solver.step()
            if solver.status == "failed":
                raise SolverError(f"the solver failed in year {began + solver.t:g}: {failure}")
            self.x = solver.y.reshape(self.x.shape)
            if field.table.variant_events:
                _check_rates(field, self.x, began + solver.t)
            if self.returns.too_soon(field, self.x, solver.step_size):
                self.lost_track = True
                break
            for row in range(*waits.searchsorted([solver.t_old, solver.t], "right")):
                path[row] = solver.dense_output()(waits[row]).reshape(self.x.shape)
            solver.atol = self.tolerances.at(self.x).ravel()
        self.evaluations_left -= solver.nfev
        return path

    def _refuse_fast_moves(self) -> None:
        fastest = self.migration.movement.rates.max()
        if fastest > FAST_MOVES:
            raise SolverError(
                f"{fastest:g} moves a year are too many for the solver over so many years. "
                f"{FAST_MOVES / 10:g} mix the groups nearly as well"
            )

    def _solver(self, equations: Equations, began: float, years: float) -> scipy.integrate.BDF:
        shape = self.x.shape
        evaluations = 0
        trial_began = 0.0

        def change(wait: float, y: np.ndarray) -> np.ndarray:
            nonlocal evaluations, trial_began
            evaluations += 1
            self.check_budget(evaluations)
            if np.abs(y).max() > 1e100:
                raise SolverError(f"the solution grows without bound, by year {began + wait:g}")
            if evaluations % TRIAL == 0:
                trials_left = (MAX_EVALUATIONS - evaluations) / TRIAL
                if wait + trials_left * (wait - trial_began) < years:
                    self._refuse_fast_moves()
                trial_began = wait
            if evaluations > MAX_EVALUATIONS:
                raise SolverError(f"the solver makes no headway at year {began + wait:g}")
            return (equations.change(y.reshape(shape)) + self.returns.trickle).ravel()

        solver = scipy.integrate.BDF(
            change,
            0,
            self.x.ravel(),
            years,
            jac=lambda _, y: equations.jacobian(y.reshape(shape)),
            rtol=self.rtol,
            atol=self.tolerances.at_start(self.x).ravel(),
        )
        # SciPy has no argument for this. The tests of rare strategies fail if it is not heeded.
        solver.lu = _factors_without_swaps
        # SciPy leaves these rows unset, and its first step warns if they happen to hold a NaN.
        solver.D[2:] = 0
        return solver


class _Tolerances:
    """The error that a step may make in each state: a share of its strategy's size in that group.

    A strategy that is only just arriving has no size yet. So what its neighbours would send in
    about a month counts as well.
    """

    def __init__(self, states: States, migration: Migration, rtol: float) -> None:
        self.migration = migration
        self.rtol = rtol
        self.has_strategy = states.carrying.any(axis=1)
        # The columns are the strategies, and last everybody, who set the scale of other states.
        self.counted = np.column_stack([states.carrying, np.ones(len(states))])
        self.column_of_state = np.where(self.has_strategy, states.carrying.argmax(axis=1), -1)
        self.scales = np.zeros((1, 1))

    def at_start(self, x: np.ndarray) -> np.ndarray:
        """Return the first tolerances. Each round reaches one group further, down to 1e-120."""
        self.scales = np.abs(x) @ self.counted
        for _ in range(39):
            self.at(x)
        return self.at(x)

    def at(self, x: np.ndarray) -> np.ndarray:
        arriving = 1e-3 * self.migration.immigrants(self.scales * self.migration.mobility)
        self.scales = np.abs(x) @ self.counted + np.abs(arriving)
        general = 1e-6 * self.scales[:, -1:]
        of_state = 0.1 * self.scales[:, self.column_of_state]
        # A strategy that may arise from nothing, as by a son's change of mind, has no scale.
        floors = np.where(self.has_strategy & (of_state > 0), of_state, general)
        return self.rtol * (floors + TRICKLE)


class _Returns:
    """Watches for a strategy that grows back from where the trickle held it."""

    def __init__(self, states: States, starts: np.ndarray) -> None:
        self.carrying = states.carrying
        present = starts @ self.carrying > 0
        self.trickle = TRICKLE * (present @ self.carrying.T)
        self.rise = np.full(present.shape, np.nan)
        """By group and strategy, the logarithm of its own growth since it was last too rare."""

    def too_soon(self, field: Field, x: np.ndarray, years: float) -> bool:
        """Take note of a step of so many years, and say whether such a strategy is back.

        One that immigrants bring back does so at the right time, and its own growth is far less.
        """
        carriers = x @ self.carrying
        self.rise[(carriers < TOO_RARE) & (carriers > 0)] = 0
        rising = ~np.isnan(self.rise) & (carriers >= TOO_RARE)
        if not rising.any():
            return False
        growth = field.drift(x) @ self.carrying
        self.rise[rising] += years * growth[rising] / carriers[rising]
        back = rising & (carriers > NOBODY)
        by_own_growth = self.rise[back] > 0.9 * math.log(NOBODY / TOO_RARE)
        self.rise[back] = np.nan
        return bool(by_own_growth.any())


def _check_rates(field: Field, x: np.ndarray, year: float) -> None:
    """Raise the error of the first group in which a variant has made a rate or a state improper."""
    flows = field.flows(x.clip(0))
    proper_rates = np.isfinite(flows).all(axis=1) & (flows.min(axis=1) >= -1e-9 * flows.max(axis=1))
    proper_states = x.min(axis=1) >= -1e-9 * (x.sum(axis=1) + 1)
    faulty = ~(proper_rates & proper_states)
    if faulty.any():
        group = int(faulty.argmax())
        when = f"by year {year:g} of the ODE, in group {group}"
        raise field[group].fault(x[group].clip(0), when)


def _block_diagonal(blocks: np.ndarray) -> scipy.sparse.bsr_array:
    places = np.arange(len(blocks) + 1)
    return scipy.sparse.bsr_array((blocks, places[:-1], places))


def _factors_without_swaps(matrix: scipy.sparse.csc_array) -> scipy.sparse.linalg.SuperLU:
    """A poor pivot shows as a failed step, and the shorter one that follows mends it."""
    return scipy.sparse.linalg.splu(
        matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
