"""The equations of Rose, Hawkes and Kim (2019), as the paper prints them.

Nothing is computed from them. They are the independent check of the table of events.
"""

from collections.abc import Mapping
from typing import Any


def derivative(state: Any, c: Mapping[str, float]) -> tuple[Any, ...]:
    """Return the change per year of each state, for the coefficients `c`."""
    F, G, M, FG, FM, CG, CM = state
    gamma = c["gamma"]
    delta = c["delta"]
    mu = c["mu"]
    tau = c["tau"]
    lam = c["lam"]
    rho = c["rho"]
    nu = c["nu"]
    r = c["r"]
    g = c["g"]
    beta = c["beta"]
    sigma = c["sigma"]
    k = c["k"]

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
