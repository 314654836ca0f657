"""What all results of replicates share: the site where they lived, and the engine that ran."""

from __future__ import annotations

import functools
import types
import warnings
from collections.abc import Mapping
from typing import Any

from abm.engines.table import ENGINES, own_rules
from abm.jobs.sites import Grouped, OnePopulation, Site
from ode.groups.layout import layout_of
from ode.groups.value import Groups
from ode.model.schedule import Model
from ode.model.state import State
from ode.results import Result


class Placed(Result):
    """A result that has the `result_fields` of its job."""

    parameters: Model
    start: State
    size: float
    groups: Groups | None
    engine: str
    _given: dict[str, Any]
    """With groups, the call's size and start."""
    _of_engine: Mapping[str, Any] = types.MappingProxyType({})  # older pickles have none

    @property
    def settings(self) -> dict[str, Any]:
        """All that fixes this result, as plain data: the model, the arguments and the versions."""
        return {**super().settings, **self._of_engine}

    @functools.cached_property
    def _site(self) -> Site:
        if self.groups is None:
            return OnePopulation(self.parameters, self.start, self.size)
        with warnings.catch_warnings(action="ignore"):  # the call has given them
            return Grouped(layout_of(self.parameters, self.groups, **self._given))

    @property
    def _place(self) -> str:
        """The site in words, such as "size 1 (about 570 individuals)"."""
        return self._site.in_words(settles=not own_rules(self.engine))

    @property
    def _sized(self) -> str:
        """The same after "at" or "in"."""
        return f"{self._site.preposition} {self._place}"

    @property
    def _beyond_theory(self) -> str:
        """Why the theory does not apply to these replicates, or "" if it does."""
        return self._site.caveat or own_rules(self.engine)

    def _check_rerun(self, changes: Mapping[str, Any]) -> None:
        if self.engine not in ENGINES and "engine" not in changes:
            raise ValueError(f"this result came from {self.engine}; pass that class as engine=")


def require_one_population(result: Placed, what: str) -> None:
    if result.groups:
        raise ValueError(
            f"{what} rests on the theory of one population, and these replicates live in groups. "
            "Their limit is ode.solve with groups="
        )
