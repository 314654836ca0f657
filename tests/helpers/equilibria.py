"""The two pure equilibria, and a state from an array."""

import ode
from tests.support import (
    STATES,
)

KINDS = ["guarding", "multiple_mating"]


def as_state(values):
    return ode.State(**dict(zip(STATES, values, strict=True)))
