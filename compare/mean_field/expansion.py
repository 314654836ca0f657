"""The terms of the system-size expansion, all derived from the table of transitions.

States are in the ODE's units and lie along the last axis; any axes before it are batches.
"""

import numpy as np

from ode.model.equations import COMPLEX_STEP
from ode.model.parameters import Coefficients
from ode.model.state import measures
from ode.model.table import CHANGES, rates

IDENTITY = np.eye(CHANGES.shape[1])
STEPS = CHANGES.astype(float)
HEADS = measures(IDENTITY)["P"]
"""Individuals per unit of each state."""


def flows(states: np.ndarray, c: Coefficients) -> np.ndarray:
    """Return the rate of each transition, along the last axis."""
    return np.array(rates(states.T, c)).T


def drift(states: np.ndarray, c: Coefficients) -> np.ndarray:
    return flows(states, c) @ STEPS


def diffusion(states: np.ndarray, c: Coefficients) -> np.ndarray:
    """Return the covariance that events add per year, at size 1."""
    return (STEPS.T * flows(states, c)[..., None, :]) @ STEPS


def jacobian(states: np.ndarray, c: Coefficients) -> np.ndarray:
    """Return [..., i, j], the slope of the drift of state i in state j."""
    slopes = flows(states[..., None, :] + 1j * COMPLEX_STEP * IDENTITY, c).imag / COMPLEX_STEP
    return (slopes @ STEPS).swapaxes(-1, -2)


def hessian(states: np.ndarray, c: Coefficients) -> np.ndarray:
    """Return [..., k, i, j], the slope of the Jacobian in state k, by central differences."""
    step = 1e-6 * (np.abs(states).sum(axis=-1)[..., None, None] + 1e-6)
    centre = states[..., None, :]
    above, below = jacobian(np.array([centre + step * IDENTITY, centre - step * IDENTITY]), c)
    return (above - below) / (2 * step[..., None])


def noise_drift(states: np.ndarray, covariance: np.ndarray, c: Coefficients) -> np.ndarray:
    """Return what fluctuations add to the mean drift, because the rates are curved."""
    return np.einsum("...kij,...jk->...i", hessian(states, c), covariance) / 2
