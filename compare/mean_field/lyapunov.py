"""The stationary covariance of a linear system that noise keeps pushing."""

import functools

import numpy as np
import scipy


def lyapunov(J: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Solve J C + C J' + B = 0 for a batch.

    For a few states, one linear system in the distinct entries of C is several times quicker than
    SciPy's solver, which takes one matrix at a time.
    """
    n = J.shape[-1]
    if n > 10:
        solve = np.vectorize(
            scipy.linalg.solve_continuous_lyapunov, [float], signature="(n,n),(n,n)->(n,n)"
        )
        return solve(J, -B)
    (rows, columns), units, operator = _parts(n)
    system = (J.reshape(*J.shape[:-2], n * n) @ operator).reshape(
        *J.shape[:-2], len(rows), len(rows)
    )
    entries = np.linalg.solve(system, -B[..., rows, columns, None])[..., 0]
    return (entries @ units).reshape(J.shape)


@functools.cache
def _parts(n: int) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
    """Return the distinct entries' places, a matrix for each, and what J does to those."""
    identity = np.eye(n)
    rows, columns = np.triu_indices(n)
    units = identity[rows, :, None] * identity[columns, None]
    units = np.maximum(units, units.mT)
    products = np.einsum("ia,nbj->abijn", identity, units)
    operator = (products + products.swapaxes(2, 3))[:, :, rows, columns]
    return (rows, columns), units.reshape(-1, n * n), operator.reshape(n * n, -1)
