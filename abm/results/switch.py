"""The switch of the large population that a simulated one stands for."""

from abm.results.simulated import Simulated, habitat_of
from ode.analyses.switch import SwitchASR, switch_with_notes
from ode.model.schedule import as_schedule


def switch_of(result: Simulated, year: float) -> SwitchASR:
    """Return it for the parameters of some year, or raise a ValueError that says why not."""
    if own_values := list(habitat_of(result).as_groups(result.ages).layout.columns):
        raise ValueError(f"the groups have their own {', '.join(own_values)}")
    p = as_schedule(result.parameters).at(year)
    where, _ = switch_with_notes(p, result.ages)  # the result has given the notes
    return where
