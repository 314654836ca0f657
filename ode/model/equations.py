"""The equations of Rose, Hawkes and Kim (2019), as the paper prints them."""

from typing import Any

import numpy as np

COMPLEX_STEP = 1e-100
"""f(x + ih).imag / h is f'(x) to rounding error, because nothing is subtracted."""


def derivative(state: Any, coefficients: Any) -> tuple[Any, ...]:
    """Return the change per year of each state.

    This is plain arithmetic, so that it takes floats, complex numbers and arrays, and compiles.
    """
    F, G, M, FG, FM, CG, CM = state
    gamma, delta, mu, tau, lam, rho, nu, r, g, beta, sigma, k = coefficients

    P = F + G + M + 2 * FG + FM + CG + CM
    theft = g * M / (M + FG + 1e-300)  # 0, not 0/0, when there are neither

    dF = (
        gamma * (CG + CM) / 2
        + (beta + lam + mu * (k + nu * P)) * FG
        + sigma * FM
        - (r * (G + M) + tau + mu * (1 + nu * P)) * F
    )
    dG = (
        gamma * CG / 2
        + (beta + tau + mu * (1 + nu * P)) * FG
        - (r * F + lam + mu * (k + nu * P)) * G
    )
    dM = gamma * CM / 2 - (lam + mu * (k + nu * P)) * M
    dFG = r * F * G - (beta + tau + lam + mu * (1 + k + 2 * nu * P)) * FG
    dFM = r * F * M - (sigma + tau + mu * (1 + nu * P)) * FM
    dCG = rho * (1 - theft) * FG - (gamma + delta * (1 + nu * P)) * CG
    dCM = rho * (FM + theft * FG) - (gamma + delta * (1 + nu * P)) * CM
    return dF, dG, dM, dFG, dFM, dCG, dCM


def jacobian(state: np.ndarray, coefficients: Any) -> np.ndarray:
    """Return the matrix whose entry [i, j] is the slope of state i's change in state j."""
    nudged = state[:, None] + 1j * COMPLEX_STEP * np.eye(len(state))
    return np.array(derivative(nudged, coefficients)).imag / COMPLEX_STEP
