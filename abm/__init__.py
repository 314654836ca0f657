"""The individual-based mating model: exact stochastic replicates from three engines."""

import importlib
from typing import TYPE_CHECKING, Any

from abm.biographies import (
    pair_durations,
    pair_survival,
    paternities,
    paternity_summary,
    stolen_share,
    survivorship,
)
from abm.ensemble import Ensemble, concat, load, simulate
from abm.many import Ensembles, simulate_many
from abm.sbml import to_sbml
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


def __getattr__(name: str) -> Any:
    """Load Mesa only when one of its classes is asked for."""
    if name in __all__:
        return getattr(
            importlib.import_module(f"abm.mesa_model.{'aged' if name == 'AgedModel' else 'model'}"),
            name,
        )
    raise AttributeError(f"module 'abm' has no attribute {name!r}")
