"""Females, males, pairs and juveniles, and what each of them can do.

They go to the model's usual state of each kind and strategy, in its `homes`. Where an event names
another, `deeds.py` then moves them on.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import mesa

from ode.model.states import MULTIPLE_MATING

if TYPE_CHECKING:
    from abm.mesa_model.model import MatingModel


@dataclasses.dataclass(slots=True)
class Life:
    """One individual's biography. It passes from the juvenile to the adult, and outlasts both.

    Times are in years, and NaN if they lie before the start or have not come yet. In an
    `AgedModel` those before the start are known, and negative.
    """

    id: int
    mother: int | None = None
    father: int | None = None
    born: float = math.nan
    matured: float = math.nan
    exited: float = math.nan
    strategy: str | None = None
    """The one played last; for a female, her father's. It is unknown for founding females."""
    sex: str | None = None
    cause: str | None = None
    stolen: bool = False
    inherited: str | None = None
    """The father's strategy."""
    immigrant: bool = False
    died: float = math.nan
    """For an elder, who has `exited` by retirement."""


@dataclasses.dataclass(slots=True)
class Bond:
    """One pair's biography."""

    id: int
    female: int
    male: int
    start: float
    end: float = math.nan
    cause: str | None = None


class _NoCounters:
    zeros = itertools.repeat(0)

    def __getitem__(self, model: MatingModel) -> Iterator[int]:
        return self.zeros


class Member(mesa.Agent):
    """An agent that is listed under one of the model's states, or under none while in a pair."""

    # Mesa 3.3.1's counters would keep every model alive. The model numbers its agents itself.
    _ids = _NoCounters()
    model: MatingModel
    state: str | None = None
    _place: int

    def move_to(self, state: str | None) -> None:
        """Change state.

        Args:
            state: The new state's name, or None for a partner in a pair and for one who has gone.
        """
        members = self.model.members
        if self.state is not None:
            old = members[self.state]  # its last member fills the gap, which takes constant time
            last = old.pop()
            if last is not self:
                old[self._place] = last
                last._place = self._place
        self.state = state
        if state is not None:
            new = members[state]
            self._place = len(new)
            new.append(self)


class Individual(Member):
    """Anybody with a life."""

    pair: Pair | None = None

    def __init__(self, model: MatingModel, life: Life, state: str) -> None:
        super().__init__(model)
        self.life = life
        self.move_to(state)
        model._joined(self)

    def exit(self, cause: str) -> None:
        """Leave the population. A partner is single again.

        Args:
            cause: "death" or "retirement".
        """
        self._leave(cause)
        self.remove()

    def remove(self) -> None:
        """Mesa's way of taking an agent out. Unless `exit` gave another cause, it is a death."""
        if self.state is not None or self.pair is not None:
            self._leave("death")
        super().remove()

    def adopt(self, strategy: str) -> None:
        """Play another strategy from now on. This is for a juvenile or an unpaired male.

        Args:
            strategy: Its name.
        """
        self.life.strategy = strategy
        self.move_to(
            self.model.homes["juvenile" if isinstance(self, Juvenile) else "male"][strategy]
        )

    def retire(self, state: str) -> None:
        """Become an elder, who lives on outside P, ASR and R.

        Args:
            state: The name of a state of elders.
        """
        if self.life.cause is None:
            self._leave("retirement")
        self.move_to(state)

    def _leave(self, cause: str) -> None:
        if self.pair is not None:
            self.pair.end(f"{self.life.sex}_{cause}")
        if self.life.cause is None:
            self.life.exited = self.model.now
            self.life.cause = cause
        else:
            self.life.died = self.model.now
        self.move_to(None)


class Juvenile(Individual):
    """A child, who has its father's strategy. Only in an `AgedModel` has it a sex yet.

    Args:
        model: The model that he or she joins.
        life: The biography, from `model.new_life`.
        state: The name of the state to begin in.
    """

    def mature(self, sex: str) -> None:
        """Make way for an adult with the same life.

        Args:
            sex: "female" or "male".
        """
        model = self.model
        life = self.life
        life.sex = sex
        life.matured = model.now
        self.move_to(None)
        self.remove()
        if sex == "female":
            model.female_type(model, life, model.homes["female"][None])
        else:
            model.male_type(model, life, model.homes["male"][life.strategy])


class Female(Individual):
    """A fertile female: receptive (F), unreceptive (FM) or in a pair.

    Args:
        model: The model that she joins.
        life: The biography, from `model.new_life`.
        state: The name of the state to begin in.

    Attributes:
        sire: The id of the male who fathers her children while she is unreceptive, alive or not.
        pair: Her `Pair`, or None.
    """

    sire: int | None = None

    def become_receptive(self) -> None:
        """Be free to mate again."""
        self.sire = None
        self.move_to(self.model.homes["female"][None])

    def bear(self, father: int | None, strategy: str, *, stolen: bool = False) -> None:
        """Give birth. The mother stays as she is.

        Args:
            father: His id, or None if he is unknown.
            strategy: The one that the child inherits.
            stolen: Whether she is in a pair with another male than the father.
        """
        model = self.model
        life = model.new_life(
            mother=self.life.id, father=father, born=model.now, strategy=strategy, stolen=stolen
        )
        model.juvenile_type(model, life, model.homes["juvenile"][strategy])

    def bear_to_sire(self) -> None:
        """Give birth to a child of the male with whom she mated."""
        self.bear(self.sire, self.model.played.get(self.state) or MULTIPLE_MATING)


class Male(Individual):
    """A fertile male: a multiple mater (M), or a guarder who searches (G) or is in a pair.

    Args:
        model: The model that he joins.
        life: The biography, from `model.new_life`.
        state: The name of the state to begin in.

    Attributes:
        pair: His `Pair`, or None.
    """

    def guard(self, female: Female) -> None:
        """Form a pair.

        Args:
            female: A receptive female.
        """
        self.model.pair_type(self.model, female, self, self.model.now)

    def mate(self, female: Female) -> None:
        """Mate and move on at once.

        Args:
            female: A receptive female, who then bears his children for a while.
        """
        female.sire = self.life.id
        female.move_to(self.model.homes["mated"][self.life.strategy])

    def steal_paternity(self, pair: Pair) -> None:
        """Father a child of another male's mate.

        Args:
            pair: The pair to which the child is born.
        """
        pair.female.bear(self.life.id, MULTIPLE_MATING, stolen=True)


class Pair(Member):
    """A female and the male who guards her.

    Args:
        model: The model that they live in.
        female: The female.
        male: The male.
        start: The year in which the pair forms.
    """

    def __init__(self, model: MatingModel, female: Female, male: Male, start: float) -> None:
        super().__init__(model)
        self.female = female
        self.male = male
        self.bond = model.new_bond(female.life.id, male.life.id, start)
        for partner in (female, male):
            partner.pair = self
            partner.move_to(None)
        self.move_to(model.homes["pair"][male.life.strategy])

    def give_birth(self) -> None:
        """Have a child of the pair's own male."""
        self.female.bear(self.male.life.id, self.model.played[self.state])

    def end(self, cause: str = "break_up") -> None:
        """Part, and return both partners to the search.

        Args:
            cause: What the pair's biography says, such as "break_up" or "male_death".
        """
        self.bond.end = self.model.now
        self.bond.cause = cause
        self.female.pair = self.male.pair = None
        self.female.move_to(self.model.homes["female"][None])
        self.male.move_to(self.model.homes["male"][self.model.played.get(self.state)])
        self.move_to(None)
        self.remove()

    def remove(self) -> None:
        """Mesa's way of taking an agent out. A pair that has not ended yet breaks up."""
        if self.state is None:
            super().remove()
        else:
            self.end()
