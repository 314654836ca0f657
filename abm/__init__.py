"""The individual-based mating model: exact stochastic replicates.

A function in `calls` turns its arguments into a job (`jobs`), which one of the `engines` runs. What
comes back is in `results`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from abm.calls.many import simulate_many
from abm.calls.sbml import to_sbml
from abm.calls.simulate import simulate
from abm.calls.stored import concat, load
from abm.results.biographies import (
    pair_durations,
    pair_survival,
    paternities,
    paternity_summary,
    stolen_share,
    survivorship,
)
from abm.results.demography import demography
from abm.results.ensemble import Ensemble
from abm.results.many import Ensembles
from ode.support.moved import answer_to_old_names
from ode.support.versions import VERSION

if TYPE_CHECKING:
    from abm.mesa_model.aged import AgedModel
    from abm.mesa_model.agents import Female, Juvenile, Male, Pair
    from abm.mesa_model.model import MatingModel

__version__ = VERSION
__all__ = [
    "AgedModel",
    "Ensemble",
    "Ensembles",
    "Female",
    "Juvenile",
    "Male",
    "MatingModel",
    "Pair",
    "concat",
    "demography",
    "load",
    "pair_durations",
    "pair_survival",
    "paternities",
    "paternity_summary",
    "simulate",
    "simulate_many",
    "stolen_share",
    "survivorship",
    "to_sbml",
]


answer_to_old_names(
    {
        "abm.ensemble": "abm.results.ensemble",
        "abm.jobs.aged_site": "abm.jobs.aged",
        "abm.jobs.sites": "abm.jobs.habitats",
        "abm.many": "abm.results.many",
        "abm.records": "abm.individuals.records",
        "abm.results.records": "abm.individuals.records",
    }
)


def __getattr__(name: str) -> Any:
    """Load Mesa only when one of its classes is asked for."""
    if name not in __all__:
        raise AttributeError(f"module 'abm' has no attribute {name!r}")
    module = "aged" if name == "AgedModel" else "model"
    return getattr(importlib.import_module(f"abm.mesa_model.{module}"), name)
