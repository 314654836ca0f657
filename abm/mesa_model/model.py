"""The individual-based model in Mesa: the version to read and to extend."""

from __future__ import annotations

import bisect
import functools
import heapq
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import mesa
import numpy as np
import pandas as pd

from abm.individuals.actions import usual_states
from abm.individuals.records import LIVING, Records, packed, record_frame
from abm.jobs.notices import is_heard, notice
from abm.jobs.scaling import lost_by_rounding, rounded_start
from abm.mesa_model import copying
from abm.mesa_model.agenda import Agenda
from abm.mesa_model.agents import Bond, Female, Individual, Juvenile, Life, Male, Pair
from abm.mesa_model.deeds import SEXES
from abm.mesa_model.events import Events
from abm.mesa_model.extras import Event, Extras, Randomness
from ode.analyses.trajectories import as_meant
from ode.model.measures import MEASURES
from ode.model.parameters import Parameters, states_of
from ode.model.schedule import (
    Model,
    Schedule,
    as_schedule,
    changes_at,
    changing,
    first_set,
    from_columns,
)
from ode.model.state import State
from ode.starts.single import Start, resolve_start
from ode.support import checks


class MatingModel(mesa.Model):
    """The mating model in continuous time, with a Mesa agent for each individual and each pair.

    To extend it, override `extra_events` or `adjust_rates`, call `at`, or set `female_type`,
    `male_type`, `juvenile_type` or `pair_type` to a subclass of that agent. Draw random numbers
    only from `uniform`, `pick` or `rng`.

    Args:
        parameters: A `Parameters` or a `Schedule`. By default, the hunter-gatherer preset.
        size: The population relative to the paper's.
        R0: The share of adult males who mate multiply in the paper's start (default 0.5).
        start: Another start, as in `abm.simulate`.
        interval: The years that one `step` advances.
        records: Whether to keep the biographies of those who have gone.
        rng: The seed. If None, a fresh one is drawn and kept as `rng_seed`.
        **kwargs: Parameters to replace, such as `L=35`, for `mesa.batch_run` or `SolaraViz`.

    Attributes:
        now: The time in years.
        events: How many events there have been.
        members: By state, a list of its agents, in no order.
        played: By state, its strategy or None.
        homes: By kind and strategy, the first such state, or else the first of that kind.

    Example:
        >>> model = abm.MatingModel(ode.Parameters(L=35), size=0.1, rng=1)
        >>> model.advance_to(20)
        >>> model.now, len(model.counts)
        (20.0, 7)
    """

    female_type = Female
    male_type = Male
    juvenile_type = Juvenile
    pair_type = Pair

    # A subclass may assign `parameters` or `size` before it calls this class's `__init__`.
    now = 0.0
    _size = 1.0
    _plan = as_schedule(Parameters())
    _varied = False
    _next_set: float

    def __init__(
        self,
        parameters: Model | None = None,
        *,
        size: float = 1,
        R0: float | None = None,
        start: Start | None = None,
        interval: float = 1,
        records: bool = True,
        rng: checks.Seed = None,
        **kwargs: float,  # the only name by which Mesa's SolaraViz knows them
    ) -> None:
        self.rng_seed = checks.seed(rng)
        super().__init__(rng=self.rng_seed)
        self.interval = checks.positive("interval", interval)
        self.now = 0.0
        self.events = 0
        plan = as_schedule(parameters or Parameters())
        self._states = states = states_of(plan)
        self.members: dict[str, list[Any]] = {state: [] for state in states}
        self._lists = tuple(self.members.values())
        self.played: dict[Any, Any] = {state.name: state.strategy for state in states.entries}
        self.homes = usual_states(states)

        self._keeps_records = records
        self._varied = False
        self._lives: list[Life] = []
        self._bonds: list[Bond] = []
        self._life_count = self._bond_count = self._agent_count = 0
        self._batch: list[float] = []  # the latest random numbers, and those of them that are left
        self._uniforms: list[float] = []
        # An event that was drawn for after the last stop: its time, the counts and the extras.
        self._waiting: tuple[float, tuple[int, ...], Extras | None] | None = None
        self._firing: int | None = None  # the variant's event that is being carried out
        self._agenda = Agenda()

        self._size = checks.positive("size", size)
        if kwargs:
            columns = {name: x for name, x in changing(plan).items() if name not in kwargs}
            plan = from_columns(first_set(plan).replace(**kwargs), changes_at(plan), columns)
        self.parameters = plan
        self.start = self._resolved(R0, start)
        rounding = [] if is_heard() else lost_by_rounding(plan, self.start, self.size)
        for message in (*rounding, *self._uncalled_steps()):
            notice(message, stacklevel=3)
        for state, count in zip(states, rounded_start(self.start, self.size), strict=True):
            for _ in range(count):
                self._arrive(state, math.nan)
        reporters = {name: functools.partial(_report, name) for name in (*states, *MEASURES)}
        self.datacollector = mesa.DataCollector({"t": "now"} | reporters)
        self.datacollector.collect(self)

    @property
    def parameters(self) -> Parameters:
        """The parameters of the moment. A new value, or a `Schedule`, takes effect from now on."""
        return self._in_force

    @parameters.setter
    def parameters(self, parameters: Model) -> None:
        self._take_up(as_schedule(parameters), self._size)

    @property
    def size(self) -> float:
        """The size, which dilutes encounters and crowding. A new value adds or removes nobody."""
        return self._size

    @size.setter
    def size(self, size: float) -> None:
        self._take_up(self._plan, checks.positive("size", size))

    def step(self) -> None:
        """Advance one reporting interval, and collect data."""
        self.advance_to(float(as_meant(self.now) + as_meant(self.interval)))
        self.datacollector.collect(self)

    def advance_to(self, year: float) -> None:
        """Carry out all events up to a year. Where one stops has no effect on what happens.

        Args:
            year: The year to reach, which is not before `now`.
        """
        year = checks.number("year", year, self.now)
        while self.next_event(year):
            pass

    def at(self, year: float, function: Callable[..., object]) -> None:
        """Call a function in exactly one year, in order with the random events.

        Those of one year are called in the order given.

        Args:
            year: The year, which is not before `now`.
            function: It takes the model as its argument, or nothing.
        """
        self._agenda.add_call(checks.number("year", year, self.now), function, self)
        self._look_ahead()

    def next_event(self, limit: float = math.inf) -> bool:
        """Carry out the next event, unless it comes after a year.

        Args:
            limit: That year. If no event comes by then, the clock moves on to it.

        Returns:
            Whether there was an event.
        """
        while True:
            counts = self.counts
            events = self._events
            events.write(*counts)
            if events.add_up():
                raise events.field.fault(np.array(counts), f"in year {self.now:g}")
            if self._waiting and self._still_stands(counts):
                time, _, extras = self._waiting
                self._waiting = None
                total_rate = extras.bounds[-1] if extras else events.bounds[-1]
            else:
                # Extra events may draw random numbers, so note where the draws stand.
                before = self._batch, len(self._uniforms)
                offered = self.extra_events()
                extras = None
                if offered:
                    extras = Extras(offered, events.bounds[-1], self.now, (*before, self._batch))
                total_rate = extras.bounds[-1] if extras else events.bounds[-1]
                wait = -math.log(1 - self.uniform()) / total_rate if total_rate else math.inf
                time = self.now + wait
            if time <= self._change or limit < self._change:
                break
            if self._meet_change():  # waits have no memory, so the next is drawn from there
                return True

        if time > limit or not total_rate:
            if self.now < limit < math.inf:
                self.now = limit
            self._waiting = time, counts, self._put_off(extras)
            return False
        self.now = time
        self.events += 1
        target = self.uniform() * total_rate
        if extras and target >= events.bounds[-1]:
            extras.fire(self._ask_again, target)
        else:
            self._fire(bisect.bisect_right(events.bounds, target), counts)
        return True

    def _meet_change(self) -> bool:
        """Go on to the next set of the schedule, or appointment. Return whether it was an event."""
        self.now = self._change
        if self.now == self._next_set:
            self._take_up(self._plan, self._size)
            return False
        had_effect = self._keep_appointment()
        self.events += had_effect
        return had_effect

    def _fire(self, event: int, counts: tuple[int, ...]) -> None:
        """Carry out an event of the table."""
        events = self._events
        if events.needs[event] is None:  # it is the paper's, and never lacks anybody
            events.deeds[event](self)
            return
        events.check_possible(event, counts, self.now)
        self._firing = event
        events.deeds[event](self)
        self._firing = None

    def _keep_appointment(self) -> bool:
        _, _, action, arguments = heapq.heappop(self._agenda.entries)
        try:
            return action(*arguments)
        finally:
            self._look_ahead()

    def _look_ahead(self) -> None:
        """Note when the next thing happens that is no random event."""
        entries = self._agenda.entries
        self._change = min(entries[0][0], self._next_set) if entries else self._next_set

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self._agenda.holds_calls and not copying.IN_PROGRESS.get():
            return copying.reduced(self)
        return super().__reduce_ex__(protocol)

    def _still_stands(self, counts: tuple[int, ...]) -> bool:
        """An event that was drawn earlier does, unless the caller has changed something."""
        assert self._waiting is not None
        _, counts_then, extras = self._waiting
        if counts == counts_then and Extras.stand(self._ask_again, self.now, extras):
            return True
        self._waiting = None
        return False

    def _put_off(self, extras: Extras | None) -> Extras | None:
        """Return the extra events that go on waiting, now that the clock has moved on."""
        events, repeatable = self._ask_again(self.now, extras.randomness if extras else None)
        if not repeatable or (not events and not extras):
            return extras
        extras = extras or Extras(
            (), self._events.bounds[-1], self.now, (self._batch, 0, self._batch)
        )
        extras.see(events, type(self).__name__)
        return extras

    def _ask_again(
        self, year: float, randomness: Randomness | None
    ) -> tuple[Sequence[Event], bool]:
        """This is `extras.Ask`."""
        generator = self.rng.bit_generator
        now = self.now
        batch = self._batch
        uniforms = self._uniforms
        generator_state = generator.state

        batch_before, numbers_left, batch_after = randomness or ([], 0, [])
        self.now = year
        self._uniforms = batch_after + batch_before[:numbers_left]  # they are drawn from the end
        try:
            return self.extra_events(), generator.state == generator_state
        finally:
            self.now = now
            self._batch = batch
            self._uniforms = uniforms
            generator.state = generator_state

    def extra_events(self) -> Sequence[Event]:
        """Return `(rate, action)` for each event beyond the table. Asked after every event.

        A rate must hold until the next event. For one that changes with time or age, give an
        upper bound, and let the action go ahead with probability (true rate) / (bound).
        """
        return ()

    def adjust_rates(self, p: Parameters) -> Parameters:
        """Return the parameters whose events are to happen. Asked whenever `parameters` change.

        To switch an event off, extend them by a variant that gives it the rate "0".

        Args:
            p: The parameters of the moment.
        """
        return p

    @property
    def counts(self) -> tuple[int, ...]:
        """The numbers in the states F, G, M, FG, FM, CG and CM, and then in any new ones."""
        return (*map(len, self._lists),)

    def uniform(self) -> float:
        """Return a random number from [0, 1). Drawing them in batches is several times faster."""
        if not self._uniforms:
            self._batch = self.rng.random(256).tolist()
            self._uniforms = self._batch.copy()
        return self._uniforms.pop()

    def reset_rng(self, rng: Any = None) -> None:
        """Start Mesa's generator again, and forget what was drawn.

        Args:
            rng: The new seed. By default, `rng_seed`.
        """
        super().reset_rng(self.rng_seed if rng is None else rng)
        self._uniforms = []
        self._waiting = None
        if isinstance(rng, numbers.Integral):
            self.rng_seed = int(rng)

    if hasattr(mesa.Agent, "_ids"):  # from Mesa 3.4 on, every model numbers its agents

        def register_agent(self, agent: mesa.Agent) -> None:
            """Number an agent within this model. Mesa calls this.

            Args:
                agent: The new agent.
            """
            if agent.unique_id:  # it is none of ours, and has had a number from Mesa's counter
                mesa.Agent._ids.pop(self, None)
            agent.unique_id = self._agent_count = self._agent_count + 1
            mesa.Model.register_agent(self, agent)

    def pick(self, state: str) -> Any:
        """Return a random agent of a state, in constant time.

        Args:
            state: Its name, such as "M". It must not be empty.
        """
        members = self.members[state]
        return members[math.trunc(self.uniform() * len(members))]

    def exit_cause(self, sex: str) -> str:
        """Draw whether an adult who leaves does so by "death" or by "retirement".

        Args:
            sex: "female" or "male".
        """
        # A variant's event has a share of its own. Those of the paper's follow all events'.
        usual = -2 if sex == "female" else -1
        place = usual if self._firing is None else self._firing
        retiring = self._events.retirement(self.counts, place)
        return "retirement" if self.uniform() < retiring else "death"

    def new_life(self, **facts: Any) -> Life:
        """Return the biography of somebody new, with the next id.

        Args:
            **facts: What is known: mother, father, born, matured, strategy, sex and so on.
        """
        life = Life(self._life_count, **facts)
        life.inherited = life.strategy
        self._life_count += 1
        if self._keeps_records:
            self._lives.append(life)
        return life

    def new_bond(self, female: int, male: int, start: float) -> Bond:
        """Return the biography of a new pair, with the next id.

        Args:
            female: Her id.
            male: His id.
            start: The year in which the pair forms.
        """
        bond = Bond(self._bond_count, female, male, start)
        self._bond_count += 1
        if self._keeps_records:
            self._bonds.append(bond)
        return bond

    def individuals(self) -> pd.DataFrame:
        """Return everyone's biography so far, as `Ensemble.individuals` does."""
        return record_frame(
            "individuals",
            self._states,
            [self._packed("individuals")],
            [0],
            has_variants=self._varied,
        )

    def pairs(self) -> pd.DataFrame:
        """Return every pair's biography so far, as `Ensemble.pairs` does."""
        return record_frame(
            "pairs", self._states, [self._packed("pairs")], [0], has_variants=self._varied
        )

    def _packed(self, kind: str) -> np.ndarray:
        if not self._keeps_records:
            raise ValueError("this model was made with records=False")
        if kind == "pairs":
            return packed(kind, self._states, self._bonds)
        people = packed(kind, self._states, self._lives)
        for state in self._states.of("elder"):
            people["died"][[elder.life.id for elder in self._lists[state]]] = LIVING
        return people

    def _take_up(self, plan: Schedule, size: float) -> None:
        """Put the rates of this moment in force."""
        if hasattr(self, "_states") and states_of(plan) != self._states:
            raise ValueError("a model keeps its states, so new parameters must have the same ones")
        p = plan.at(self.now)
        adjusted = self.adjust_rates(p)
        if states_of(adjusted) != states_of(p):
            raise ValueError("adjust_rates must keep the model's states")
        self._events = Events(adjusted, size)
        self._waiting = None
        self._in_force = p
        self._plan = plan
        self._size = size
        self._varied |= bool(p.variants)

        set_years = changes_at(plan)
        later_years = set_years[set_years.searchsorted(self.now, "right") :]
        self._next_set = self._change = float(later_years[0]) if len(later_years) else math.inf
        if hasattr(self, "_agenda"):
            self._look_ahead()

    def _resolved(self, R0: float | None, start: Start | None) -> State:
        return resolve_start(self.parameters, R0, start)

    def _conceives(self, mother: Female | Pair) -> bool:
        """Whether a birth that was drawn for her takes place."""
        return True

    def _joined(self, individual: Individual) -> None:
        """Somebody has been born, has matured or has arrived."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A model that was pickled before there were appointments has none."""
        self.__dict__.update(state)
        if "_agenda" not in state:
            self._agenda = Agenda()
            self._next_set = self._change
            self._in_force = self._events.p

    def _arrive(self, state: str, year: float) -> Any:
        """Add somebody, or a pair, whose parents are unknown. A founder's year is NaN."""
        _, kind, strategy = self._states[state]
        if kind == "pair":
            female = self._arrive(self.homes["female"][None], year)
            male = self._arrive(self.homes["male"][strategy], year)
            pair = self.pair_type(self, female, male, year)
            if pair.state != state:
                pair.move_to(state)
            return pair

        # A mated state's strategy is that of her mate, and her own father's is unknown.
        facts: dict[str, Any] = {
            "sex": SEXES.get(kind),
            "strategy": None if kind == "mated" else strategy,
        }
        if not math.isnan(year):
            facts["immigrant"] = True
            facts["born" if kind == "juvenile" else "matured"] = year
        if kind == "elder":  # of no known sex
            return Individual(self, self.new_life(exited=year, cause="retirement", **facts), state)
        agent_type = {"juvenile": self.juvenile_type, "male": self.male_type}.get(
            kind, self.female_type
        )
        return agent_type(self, self.new_life(**facts), state)

    def _uncalled_steps(self) -> list[str]:
        kinds = self.female_type, self.male_type, self.juvenile_type, self.pair_type
        return [
            f"{kind.__name__}.{name} is not called: the model runs from event to event. Put new "
            "behaviour in extra_events, or call it from the model's own step"
            for kind in kinds
            for name in ("step", "advance")
            if getattr(kind, name) is not getattr(mesa.Agent, name)
            and type(self).step is MatingModel.step
        ]


def records_of(model: MatingModel) -> Records:
    return Records(model._packed("individuals"), model._packed("pairs"))


def _report(name: str, model: MatingModel) -> float:
    if name in model.members:
        return len(model.members[name])
    return model._states.measures(np.array(model.counts))[name].item()
