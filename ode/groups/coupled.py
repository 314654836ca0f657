"""The ODE of groups that exchange their young: the limit of large groups."""

import itertools
from typing import Any

import numpy as np
import scipy

from ode.field import Field, stretches
from ode.groups.layout import Layout
from ode.groups.links import links_of
from ode.model.schedule import changes_at
from ode.solver.errors import SolverError
from ode.support import checks, parallel

RTOL, ATOL, MAX_EVALUATIONS = 1e-9, 1e-13, 200_000

FEW_ISLANDS = 64
"""Among more, the Jacobian leaves out the immigrants, who would fill it. That costs only steps."""


def integrate(layout: Layout, times: np.ndarray) -> np.ndarray:
    """Return [time, group, state]. No step crosses a change of the schedule."""
    y = layout.starts
    checks.fits_in_memory("the groups' ODE", 40.0 * y.size * len(times), "ask for fewer times")
    path = np.tile(y, (len(times), 1, 1))
    with parallel.serial_blas():
        for began, ended, _, rows in stretches(layout.model, times):
            field = layout.fields([changes_at(layout.model).searchsorted(began)], None)[0]
            values = _Coupled(layout, field, y).solved(began, np.unique(np.r_[times[rows], ended]))
            path[rows], y = values[: len(times[rows])], values[-1]
    return path


class _Coupled:
    """The equations under one set of the schedule."""

    def __init__(self, layout: Layout, field: Field, first: np.ndarray) -> None:
        self.field, self.first, self.sizes = field, first, layout.sizes[:, None]
        self.emigrants = layout.leaving * field.table.changes
        self.inward: Any = None  # [to, from], in units of each group's own size
        if layout.groups.links != "islands" or len(first) <= FEW_ISLANDS:
            links = links_of(layout.groups.links, len(first)).matrix()
            self.inward = (links * self.sizes).T.tocsr() / self.sizes
        self.own = self._reachable(layout.groups.sons > 0)

    def _reachable(self, sons_move: bool) -> np.ndarray:
        """A strategy that cannot come to a group must not grow there from rounding error."""
        own = np.ones(self.first.shape, dtype=bool)
        for strategy, lineage in self.field.states.lineages.items():
            there: Any = self.first[:, lineage].any(axis=1) | self.field.introductions(
                strategy
            ).any(axis=1)
            if sons_move and there.any() and self.inward is None:
                there[:] = True
            elif sons_move and there.any():
                steps = scipy.sparse.csgraph.dijkstra(
                    self.inward.T, indices=there.nonzero()[0], min_only=True
                )
                there = np.isfinite(steps)
            own[:, lineage] = there[:, None]
        return own

    def change(self, x: np.ndarray) -> np.ndarray:
        out = self.field.flows(x) @ self.emigrants
        if self.inward is not None:
            return self.field.drift(x) - out + self.inward @ out
        others = ((out * self.sizes).sum(axis=0) / self.sizes - out) / (len(x) - 1)
        return self.field.drift(x) - out + others

    def jacobian(self, x: np.ndarray) -> Any:
        def blocks(values: np.ndarray) -> Any:
            own = values * self.own[:, None] * self.own[..., None]
            return scipy.sparse.bsr_array((own, np.arange(len(x)), np.arange(len(x) + 1)))

        out = self.emigrants.T @ self.field.flow_slopes(x)
        slopes = blocks(self.field.jacobian(x) - out)
        if self.inward is not None:
            slopes += scipy.sparse.kron(self.inward, np.eye(x.shape[1]), "csr") @ blocks(out)
        (slopes := slopes.tocsc()).eliminate_zeros()
        return slopes

    def solved(self, began: float, times: np.ndarray) -> np.ndarray:
        shape, evaluations = self.first.shape, itertools.count()

        def change(t: float, y: np.ndarray) -> np.ndarray:
            if np.abs(y).max() > 1e100:
                raise SolverError(f"the solution grows without bound, by year {t:g}")
            if next(evaluations) > MAX_EVALUATIONS:
                raise SolverError(f"the solver makes no headway at year {t:g}")
            return self.change(y.reshape(shape) * self.own).ravel()

        def vet(t: float, y: np.ndarray) -> float:
            """SciPy calls this at the start, and after each step that it accepts."""
            x = y.reshape(shape)
            flows = self.field.flows(x.clip(0))
            sound = (flows.min(axis=1) >= -1e-9 * flows.max(axis=1)) & np.isfinite(flows).all(
                axis=1
            )
            for i in np.flatnonzero(~sound | (x.min(axis=1) < -1e-9 * x.sum(axis=1) - 1e-9)):
                raise self.field[i].fault(x[i].clip(0), f"by year {t:g} of the ODE, in group {i}")
            return 1

        vet(began, self.first)
        result = scipy.integrate.solve_ivp(
            change,
            (began, times[-1]),
            self.first.ravel(),
            method="BDF",
            t_eval=times,
            events=vet if self.field.table.unvetted else None,
            jac=lambda _, y: self.jacobian(y.reshape(shape) * self.own),
            rtol=RTOL,
            atol=ATOL,
        )
        if not result.success:
            raise SolverError(f"the solver failed: {result.message}")
        return (result.y.T.reshape(-1, *shape) * self.own).clip(0)
