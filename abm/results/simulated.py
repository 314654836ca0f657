"""What all results of replicates share: the habitat where they lived, and the engine that ran."""

from __future__ import annotations

import functools
import types
from collections.abc import Mapping
from typing import Any

import pandas as pd

from abm.engines import class_ages
from abm.engines.table import ENGINES, engine_for, own_rules
from abm.individuals.records import SEXES
from abm.jobs.aged import Aged
from abm.jobs.engine import AGES, GROUPS, RECORDS
from abm.jobs.habitats import Grouped, Habitat, OnePopulation
from ode.ages.display import parameter_table
from ode.ages.exits import deadly_events
from ode.ages.value import Ages
from ode.analyses.idle import idle_parameters
from ode.groups.layout import layout_of, rows_of
from ode.groups.movement import by_name, overridden_kinds
from ode.groups.value import LEAVERS, Groups
from ode.model.display import DERIVED_FROM
from ode.model.parameters import states_of, table_of
from ode.model.rows import set_by_all
from ode.model.schedule import Model, first_set
from ode.model.state import State, is_settled
from ode.results.base import Result
from ode.starts.single import R0_of
from ode.support.formats import format_with
from ode.support.messages import kept_in


class Simulated(Result):
    """A result that has the `result_fields` of its job."""

    parameters: Model
    start: State
    size: float
    groups: Groups | None
    engine: str
    seed: int
    _given: dict[str, Any]
    """With groups, the call's size and start. Without, a settled start and its R0."""
    ages: Ages | None = None
    """This and the next two have defaults here, because older pickles lack them."""
    _of_engine: Mapping[str, Any] = types.MappingProxyType({})
    """The `settings` of a Mesa class whose attributes gave the ages."""
    _by_ages_alone: bool | None = None
    """Whether the engine was a Mesa class without rules of its own, and so is not needed again."""

    def __post_init__(self) -> None:
        """A file of format 4 has the ages only as the settings of a class."""
        if self.ages is None and self._of_engine:
            vars(self).update(class_ages.fields_of_format_4(self.engine, self._of_engine))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle, too, has the ages only as the settings of a class."""
        vars(self).update(state)
        vars(self).pop(
            "_site", None
        )  # an older one may hold this, which was kept only to save time
        self.__post_init__()

    def parameter_table(self) -> pd.DataFrame:
        """Return the values that ran, for a methods section. Of a schedule, it has the first set.

        Returns:
            The rows of `Parameters.to_frame`, with the columns name, meaning, value and unit. With
            true ages, only those that play a part are left, and the ages of maturity follow. Groups
            add who leaves and who moves. What every group sets for itself is left out, and is in
            `groups.rows`.
        """
        p = first_set(self.parameters)
        table = parameter_table(p, self.ages) if self.ages else p.to_frame()
        if self.groups is None:
            return table
        own_values = set(set_by_all(p, rows_of(p, self.groups)[0]))
        derived_from = DERIVED_FROM | {f"maturity of {sex}s": ("L",) for sex in SEXES}
        if self.ages and self.ages.maturity is not None:
            derived_from = DERIVED_FROM
        derived = {name for name in derived_from if own_values.intersection(derived_from[name])}
        table = table[~table["name"].isin(own_values | derived)]
        rows = [
            (name, f"{name} who leave their group on maturing", getattr(self.groups, name), "share")
            for name in LEAVERS
        ]
        rows += [
            (f"moves of {name}", "changes of group", rate, "per year")
            for name, rate in by_name(self.groups.moves, states_of(p)).items()
            if name not in overridden_kinds(self.groups.moves, states_of(p))
        ]
        of_groups = pd.DataFrame(rows, columns=table.columns).astype({"value": float})
        return pd.concat([table, of_groups], ignore_index=True)

    @property
    def settings(self) -> dict[str, Any]:
        """The model, the arguments and the versions that fix this result, as plain data."""
        return {**super().settings, **self._of_engine}

    @functools.cached_property
    def _habitat(self) -> Habitat:
        ageless: Habitat = OnePopulation(self.parameters, self.start, self.size, self._given)
        if self.groups is not None:
            with kept_in([]):  # the call has given them
                layout = layout_of(self.parameters, self.groups, **self._given, ages=self.ages)
            ageless = Grouped(layout)
        return Aged(ageless, self.ages) if self.ages else ageless

    @property
    def _format(self) -> int:
        """The lowest format of a file whose readers know its start and its deaths."""
        p = first_set(self.parameters)
        starts = [self._given.get("start")]
        if self.groups and isinstance(self.groups.rows, pd.DataFrame):
            starts += list(self.groups.rows.get("start", []))
        has_added_deaths = self.ages and deadly_events(table_of(p))
        has_settled_start = any(is_settled(p, start) for start in starts)
        return format_with({"added deaths": has_added_deaths, "settled start": has_settled_start})

    def _check_rerun(self, changes: Mapping[str, Any]) -> None:
        if self.engine not in ENGINES and "engine" not in changes:
            advice = '; or engine="mesa", if it only set the ages' if self.ages else ""
            raise ValueError(
                f"this result came from {self.engine}; pass that class as engine={advice}"
            )

    def _kept_for(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Keep the ages, unless a class brings them, and the engine, if it can do the new job."""
        if self._by_ages_alone and "engine" not in changes:
            its_class = class_ages.stand_in_for_class(ENGINES["mesa"], self.engine, self.ages)
            arguments = super()._kept_for({**changes, "engine": "mesa"})
            return arguments | {"ages": None, "engine": "mesa" if "ages" in changes else its_class}
        arguments = with_start_as_called(self, super()._kept_for(changes), changes)
        if "engine" not in changes:
            if self._gives_way(changes, bool(arguments.get("records"))):
                arguments["engine"] = None
        elif self._of_engine and "ages" not in changes:
            engine = engine_for(changes["engine"], [AGES] if changes["engine"] is None else [])
            if class_ages.replaces_ages(engine, self.ages):
                del arguments["ages"]
        return arguments

    def _gives_way(self, changes: Mapping[str, Any], has_records: bool) -> bool:
        """Whether the engine was only the fastest for its job, and cannot do the new one."""
        fastest = engine_for(
            None, self._habitat.needs | {RECORDS} if has_records else self._habitat.needs
        )
        asked_for = {need for need in (AGES, GROUPS, RECORDS) if changes.get(need)}
        return self.engine == fastest.name and not asked_for <= fastest.abilities


def with_start_as_called(
    result: Simulated, arguments: dict[str, Any], changes: Mapping[str, Any]
) -> dict[str, Any]:
    """The paper's start has `g` in it, so in a rerun it follows the changed model."""
    if "p" not in changes or result.groups or not isinstance(arguments.get("start"), State):
        return arguments
    R0 = R0_of(first_set(result.parameters), arguments["start"])
    return arguments if R0 is None else arguments | {"start": None, "R0": R0}


def habitat_of(result: Simulated) -> Habitat:
    return result._habitat


def idle_in(result: Simulated) -> dict[str, str]:
    """Return the parameters that played no part. A user's class may have used any."""
    if own_rules(result.engine) and not result._by_ages_alone:
        return {}
    return idle_parameters(first_set(result.parameters), result.ages, result.groups)


def habitat_in_words(result: Simulated) -> str:
    """Return such as "size 1 (about 570 individuals)"."""
    return result._habitat.in_words(settles=not own_rules(result.engine))


def at_its_size(result: Simulated) -> str:
    """Return the same after "at" or "in"."""
    return f"{result._habitat.preposition} {habitat_in_words(result)}"


def beyond_ode(result: Simulated) -> str:
    """Say why the ODE does not apply to some replicates, or return "" if it does."""
    return own_rules(result.engine) or result._habitat.unlike_ode


def beyond_theory(result: Simulated) -> str:
    """Say the same of the theory."""
    return result._habitat.caveat or beyond_ode(result)


def require_one_population(result: Simulated, what: str) -> None:
    if result.groups:
        raise ValueError(
            f"{what} rests on the theory of one population, and these replicates live in groups. "
            "Their limit is ode.solve with groups="
        )
    if result.ages and result.engine in ENGINES:
        raise ValueError(
            f"{what} rests on the paper's rates, and these replicates have true ages. Their limit "
            "is ode.aged_equilibria"
        )
