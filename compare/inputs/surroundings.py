"""What a study's scenarios share beside the model, and how each may vary it."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

from ode.ages.value import Ages, changed
from ode.groups.movement import by_name, movable, overridden_kinds
from ode.groups.value import LEAVERS, Groups, shares_in_rows
from ode.life_tables.headings import SEXES
from ode.model.parameters import Parameters, states_of
from ode.results.base import as_plain

MOVES_OF = "moves_"
"""Before a state or a kind of state, this heads a column of its rates of moving."""

AGEING_COLUMNS = ("maturity", *(f"maturity_{sex}" for sex in SEXES), "birth_sex_ratio")


def ageing_columns(p: Parameters) -> list[str]:
    """Return the names under which a scenario can change its true ages."""
    return [name for name in AGEING_COLUMNS if name not in vars(p)]


def dispersal_columns(p: Parameters) -> list[str]:
    """Return the names under which a scenario can say who leaves its groups, and who moves."""
    names = [*LEAVERS, "moves", *(MOVES_OF + name for name in movable(states_of(p)))]
    return [name for name in names if name not in vars(p)]


@dataclasses.dataclass(frozen=True)
class Surroundings:
    """The groups, the true ages and the start of every scenario's population, if it has them."""

    groups: Groups | None = None
    ages: Ages | None = None
    start: str | None = None
    """That of all scenarios, if it is "settled" and not the paper's."""
    named: frozenset[str] = frozenset()
    """The settings that the call or the file gave. Those of a group's own row exclude some."""

    def columns(self, p: Parameters) -> list[str]:
        """Return what a scenario can set here, beside its parameters, start and size."""
        of_groups = dispersal_columns(p) if self.groups else []
        return of_groups + ageing_columns(p) if self.ages else of_groups

    @property
    def fixed(self) -> list[str]:
        """What no scenario can set for itself."""
        of_groups = ["groups", "links"] if self.groups else []
        return [*of_groups, "life_table", "fertility"] if self.ages else of_groups

    def groups_for(self, p: Parameters, values: Mapping[str, float]) -> Groups | None:
        """Return the groups under some values of the `columns`."""
        changes = {name: values[name] for name in dispersal_columns(p) if name in values}
        if self.groups is None or not changes:
            return self.groups
        shares: dict[str, Any] = {name: changes.pop(name) for name in LEAVERS if name in changes}
        for name in shares.keys() & shares_in_rows(self.groups):
            if self.groups.rows[name].notna().all():  # type: ignore[index]
                raise ValueError(f"every group has its own {name}, so no other can be given")
        moves: Any = changes.pop("moves", self.groups.moves)
        if changes:
            of_some = {name.removeprefix(MOVES_OF): rate for name, rate in changes.items()}
            moves = by_name(moves, states_of(p)) | of_some
            for kind in set(overridden_kinds(moves, states_of(p))) - of_some.keys():
                del moves[kind]  # the scenario has replaced it, as was meant
        return dataclasses.replace(self.groups, **shares, moves=moves)

    def ages_for(self, p: Parameters, values: Mapping[str, float]) -> Ages | None:
        """Return the ages under some values of the `columns`. One sex's maturity comes first."""
        given = {name: values[name] for name in ageing_columns(p) if name in values}
        if self.ages is None or not given:
            return self.ages
        sex_ratio = given.pop("birth_sex_ratio", self.ages.birth_sex_ratio)
        maturity: Any = given.pop("maturity", self.ages.maturity)
        if given:
            of_both = dict.fromkeys(SEXES, p.L / 2 if maturity is None else maturity)
            by_sex = maturity if isinstance(maturity, Mapping) else of_both
            maturity = {sex: given.get(f"maturity_{sex}", by_sex[sex]) for sex in SEXES}
        return changed(self.ages, maturity=maturity, birth_sex_ratio=sex_ratio)

    def value_of(self, p: Parameters, column: str) -> float | None:
        """Return what one of the `columns` would say of these, or None if no one number does."""
        if column not in AGEING_COLUMNS:
            assert self.groups is not None
            return _dispersal_value(self.groups, p, column)
        assert self.ages is not None
        if column == "birth_sex_ratio":
            return self.ages.birth_sex_ratio
        maturity = p.L / 2 if self.ages.maturity is None else self.ages.maturity
        if isinstance(maturity, Mapping):
            return maturity.get(column.removeprefix("maturity_"))
        return maturity

    def settings(self) -> dict[str, Any]:
        """Return all of this as a manifest holds it."""
        shared = {"groups": self.groups, "ages": self.ages, "start": self.start}
        plain = {name: as_plain(value) for name, value in shared.items() if value}
        return json.loads(json.dumps(plain, default=str))


def _dispersal_value(groups: Groups, p: Parameters, column: str) -> float | None:
    if column in LEAVERS:
        return getattr(groups, column)
    if column == "moves":
        return None if isinstance(groups.moves, Mapping) else groups.moves or 0.0
    states = states_of(p)
    rates = by_name(groups.moves, states)
    name = column.removeprefix(MOVES_OF)
    kind = states[name].kind if name in states.names else name
    return rates.get(name, rates.get(kind, 0.0))
