"""The individual-based model in Mesa: the version to read and to extend."""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import mesa
import numpy as np
import pandas as pd

from abm.mesa_model.agents import Bond, Female, Juvenile, Life, Male, Pair
from abm.records import packed, record_frame
from abm.scaling import rounded_start, warn_of_lost_strategy
from ode.model import table as transitions
from ode.model.parameters import Parameters, checked, coefficients
from ode.model.state import MEASURES, STATES, State, measures, resolve_start
from ode.support import checks

Event = tuple[float, Callable[[], object]]
"""A rate per year in the whole population, and what to do when the event comes."""

# Who does what in each row of the table of transitions.
ACTIONS: dict[str, Callable[[MatingModel], object]] = {
    "pair_forms": lambda model: model.pick("G").guard(model.pick("F")),
    "mating": lambda model: model.pick("M").mate(model.pick("F")),
    "receptive_again": lambda model: model.pick("FM").become_receptive(),
    "pair_breaks_up": lambda model: model.pick("FG").end(),
    "birth_to_unreceptive": lambda model: model.pick("FM").bear_to_sire(),
    "birth_to_pair": lambda model: model.pick("FG").give_birth(),
    "birth_stolen": lambda model: model.pick("M").steal_paternity(model.pick("FG")),
    "CG_matures_female": lambda model: model.pick("CG").mature("female"),
    "CG_matures_male": lambda model: model.pick("CG").mature("male"),
    "CM_matures_female": lambda model: model.pick("CM").mature("female"),
    "CM_matures_male": lambda model: model.pick("CM").mature("male"),
    "CG_dies": lambda model: model.pick("CG").exit("death"),
    "CM_dies": lambda model: model.pick("CM").exit("death"),
    "F_exits": lambda model: model.pick("F").exit(model.exit_cause("female")),
    "FM_exits": lambda model: model.pick("FM").exit(model.exit_cause("female")),
    "G_exits": lambda model: model.pick("G").exit(model.exit_cause("male")),
    "M_exits": lambda model: model.pick("M").exit(model.exit_cause("male")),
    "pair_loses_female": lambda model: model.pick("FG").female.exit(model.exit_cause("female")),
    "pair_loses_male": lambda model: model.pick("FG").male.exit(model.exit_cause("male")),
}
ORDERED_ACTIONS = [ACTIONS[transition.name] for transition in transitions.TRANSITIONS]


class MatingModel(mesa.Model):
    """The mating model in continuous time, with an agent for each individual and each pair.

    To extend it, override `extra_events`, or set the four `*_type` attributes to subclasses of
    the agents. Draw random numbers from `uniform`, `pick` or `rng` only.

    Args:
        parameters: By default, the hunter-gatherer preset.
        size, R0, start: As in `abm.simulate`.
        interval: The years that one `step` advances.
        records: Whether to keep the biographies of those who have gone.
        rng: The seed. If None, a fresh one is drawn and kept as `rng_seed`.
        changes: Parameters to replace, such as `L=35`, for `mesa.batch_run` to vary.

    Attributes:
        now: The time in years.
        events: How many events there have been.
        members: By state, a list of its agents, in no order.
    """

    female_type, male_type, juvenile_type, pair_type = Female, Male, Juvenile, Pair

    def __init__(
        self,
        parameters: Parameters | None = None,
        *,
        size: float = 1,
        R0: float | None = None,
        start: State | None = None,
        interval: float = 1,
        records: bool = True,
        rng: int | None = None,
        **changes: float,
    ) -> None:
        self.rng_seed = checks.seed(rng)
        super().__init__(rng=self.rng_seed)
        self.parameters = checked(parameters or Parameters()).replace(**changes)
        self.start = resolve_start(self.parameters, R0, start)
        self.size = checks.positive("size", size)
        self.interval = checks.positive("interval", interval)
        self.now, self.events = 0.0, 0
        self.members: dict[str, list[Any]] = {state: [] for state in STATES}

        self._coefficients = coefficients(self.parameters, self.size)
        self._keeps_records = records
        self._lives: list[Life] = []
        self._bonds: list[Bond] = []
        self._life_ids, self._bond_ids = itertools.count(), itertools.count()
        self._uniforms: list[float] = []
        self._next: tuple[float, list[float], Sequence[Event]] | None = None
        self._next_counts: tuple[int, ...] = ()

        warn_of_lost_strategy(self.start, self.size)
        for state, count in zip(STATES, rounded_start(self.start, self.size), strict=True):
            for _ in range(count):
                self._found(state)
        reporters = {name: _reporter(name) for name in (*STATES, *MEASURES)}
        self.datacollector = mesa.DataCollector({"t": "now"} | reporters)
        self.datacollector.collect(self)

    def step(self) -> None:
        """Advance one reporting interval, and collect data."""
        self.advance_to(self.now + self.interval)
        self.datacollector.collect(self)

    def advance_to(self, year: float) -> None:
        """Carry out all events up to `year`. Where one stops has no effect on what happens."""
        year = checks.number("year", year, self.now)
        while self.next_event(year):
            pass

    def next_event(self, limit: float = math.inf) -> bool:
        """Carry out the next event and return True, or else move the clock on to `limit`."""
        counts = self.counts
        # An event that was drawn earlier still stands, unless the caller has changed the agents.
        if self._next is None or counts != self._next_counts:
            extra = self.extra_events()
            bounds = list(itertools.accumulate(transitions.rates(counts, self._coefficients)))
            for rate, _ in extra:
                bounds.append(bounds[-1] + checks.number("the rate of an extra event", rate, 0))
            wait = -math.log(1 - self.uniform()) / bounds[-1] if bounds[-1] else math.inf
            self._next, self._next_counts = (self.now + wait, bounds, extra), counts
        time, bounds, extra = self._next
        if time > limit or time == math.inf:
            self.now = limit if self.now < limit < math.inf else self.now
            return False

        self.now, self._next = time, None
        self.events += 1
        event = bisect.bisect_right(bounds, self.uniform() * bounds[-1])
        if event < len(ORDERED_ACTIONS):
            ORDERED_ACTIONS[event](self)
        else:
            extra[event - len(ORDERED_ACTIONS)][1]()
        return True

    def extra_events(self) -> Sequence[Event]:
        """Return `(rate, action)` for each event beyond the table. Asked after every event.

        A rate must hold until the next event. For one that changes with time or age, give an
        upper bound, and let the action go ahead with probability (true rate) / (bound).
        """
        return ()

    @property
    def counts(self) -> tuple[int, ...]:
        """The numbers in the states F, G, M, FG, FM, CG and CM."""
        return tuple(map(len, self.members.values()))

    def uniform(self) -> float:
        """Return a random number from [0, 1). Drawing them in batches is several times faster."""
        if not self._uniforms:
            self._uniforms = self.rng.random(256).tolist()
        return self._uniforms.pop()

    def pick(self, state: str) -> Any:
        """Return a random agent of a state, in constant time."""
        members = self.members[state]
        return members[int(self.uniform() * len(members))]

    def exit_cause(self, sex: str) -> str:
        """Draw whether an adult who leaves does so by "death" or by "retirement"."""
        female, male = transitions.retirement_shares(self.counts, self._coefficients)
        return "retirement" if self.uniform() < (female if sex == "female" else male) else "death"

    def new_life(self, **facts: Any) -> Life:
        life = Life(next(self._life_ids), **facts)
        if self._keeps_records:
            self._lives.append(life)
        return life

    def new_bond(self, female: int, male: int, start: float) -> Bond:
        bond = Bond(next(self._bond_ids), female, male, start)
        if self._keeps_records:
            self._bonds.append(bond)
        return bond

    def individuals(self) -> pd.DataFrame:
        """Return everyone's biography so far, as `Ensemble.individuals` does."""
        return record_frame("individuals", self._packed("individuals", 0))

    def pairs(self) -> pd.DataFrame:
        """Return every pair's biography so far, as `Ensemble.pairs` does."""
        return record_frame("pairs", self._packed("pairs", 0))

    def _packed(self, kind: str, replicate: int) -> np.ndarray:
        if not self._keeps_records:
            raise ValueError("this model was made with records=False")
        return packed(kind, self._bonds if kind == "pairs" else self._lives, replicate)

    def _found(self, state: str) -> Any:
        strategy = "guarding" if state in ("G", "CG") else "multiple_mating"
        if state == "FG":
            return self.pair_type(self, self._found("F"), self._found("G"), math.nan)
        if state in ("F", "FM"):
            return self.female_type(self, self.new_life(sex="female"), state)
        if state in ("G", "M"):
            return self.male_type(self, self.new_life(sex="male", strategy=strategy), state)
        return self.juvenile_type(self, self.new_life(strategy=strategy), state)


def _reporter(name: str) -> Callable[[MatingModel], float]:
    if name in STATES:
        return lambda model: len(model.members[name])
    return lambda model: measures(np.array(model.counts))[name].item()
