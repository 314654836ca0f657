"""Metapopulation fitness in an infinite island model (Metz and Gyllenberg, 2001).

That fitness is the mean number of sons whom one immigrant male's line sends to other groups, before
it dies out in his own. A rare strategy spreads if it is above 1.

Among endlessly many alike groups, each takes in immigrants at random, at the mean rate at which a
group's young leave. So one group with immigration stands for all, and is simulated as a variant of
the model. One estimate has two steps:

1. Copies of a group of residents live on, and their mean emigration is fed back as their
   immigration, until it no longer changes (`_Run.settled`).
2. One invading male is added to each of many such groups, and his line's emigrants are counted
   (`_Run.invaded`).

Estimates are independent, so their scatter includes the error of the rate of immigration.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from abm.engines.table import COUNTS
from abm.jobs.batch import FOR_EVENTS, Batch, stream_key
from abm.jobs.habitats import OnePopulation
from abm.jobs.job import Job
from abm.jobs.scaling import rounded_start
from abm.jobs.stops import Stop
from compare.contests.splitting import STREAMS_PER_RUN
from ode.groups.movement import new_adults
from ode.model.parameters import Parameters, states_of, table_of
from ode.model.schedule import first_set
from ode.model.state import as_state, initial_state
from ode.model.states import MULTIPLE_MATING, OTHER, STRATEGIES, States, in_words
from ode.model.table import Table
from ode.model.variants import Variant
from ode.rates.field import Field, field_of
from ode.steady.states import require_lasting_loss, resident
from ode.support import checks, parallel
from ode.support.messages import Api

INVADERS = 2048
"""The males of each strategy who are followed for one estimate."""

TALLIED = -1
TALLY = 8
"""Emigrant sons are counted in an extra, last state. It rises at TALLY times the rate at which they
leave, and is divided by TALLY afterwards. That has the mean of a plain count, and less noise."""

LIFETIMES = 32
MOST_LIFETIMES = 512
DRIFT = 0.04
"""Residents settle for LIFETIMES times L years. That is doubled, up to MOST_LIFETIMES, for as long
as their emigration still changes by more than the share DRIFT."""

ENOUGH = 10
LONGEST = 50_000
"""Invaders' lines are followed until they have sent out so many sons each, or for so many years."""

COLUMNS = [
    f"{quantity}_{invader}"
    for invader in STRATEGIES
    for quantity in ("emigrants", "unfinished", "unsettled")
]


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Island:
    """One group with immigration, ready to give estimates of each strategy's fitness."""

    job: Job
    """Its model is the variant from `_opened`, and its only time is one lifetime, L."""
    first_counts: dict[str, np.ndarray]
    """By resident strategy, the counts from which its groups begin to settle."""
    entries: dict[str, int]
    """The state in which each strategy's sons arrive."""
    departures: dict[str, list[int]]
    """By the name of each rate of immigration, the events whose emigrants it must balance."""

    def run(self, index: int, report: parallel.Progress) -> dict[str, float]:
        """Return one estimate's COLUMNS and events. They depend on the seed and the index alone."""
        run = _Run(self, index, report)
        row: dict[str, float] = {"replicate": index}
        for invader in STRATEGIES:
            hosts = run.settled(OTHER[invader])
            emigrants, unfinished = run.invaded(invader, hosts)
            row[f"emigrants_{invader}"] = emigrants
            row[f"unfinished_{invader}"] = unfinished
            row[f"unsettled_{invader}"] = hosts.unsettled
            run.share_done += 1 / len(STRATEGIES)
        return row | {"events": run.events}


class _Hosts(NamedTuple):
    """The groups of a resident strategy, once they have settled."""

    samples: np.ndarray
    """Their counts, a row each. There are none if the resident dies out."""
    immigration: np.ndarray
    """The mean rate for each of `Island.departures`."""
    unsettled: bool
    """Whether that rate was still changing."""


class _Run:
    """One independent estimate. Each copy of the group that it advances takes a new stream."""

    def __init__(self, island: Island, index: int, report: parallel.Progress) -> None:
        self.island = island
        self.habitat = island.job.habitat
        self.states = island.job.table.states
        self.lifetime = float(island.job.times[0])
        self.report = report
        self.share_done = 0.0
        self.key = stream_key(island.job.seed, FOR_EVENTS)
        self.next_stream = index * STREAMS_PER_RUN
        self.events = 0

    def settled(self, resident: str) -> _Hosts:
        """Let copies of a group live, with each lifetime's emigrants as the next's immigrants."""
        copies = 64 * int(np.clip(round(0.4 / self.habitat.size), 1, 4))  # more of small groups
        counts = np.tile(self.island.first_counts[resident], (copies, 1))
        samples: list[np.ndarray] = []
        rates = [self._emigration(counts, self.habitat.fields[0])]
        lifetimes = LIFETIMES
        while True:
            while len(samples) < lifetimes:
                field = self._field(rates[-1])
                counts = self._advanced(field, counts, self.lifetime, None)
                if (self.states.outcome(counts, self.habitat.closed) == "extinct").all():
                    return _Hosts(counts[:0], rates[-1], unsettled=False)
                samples.append(counts)
                rates.append(self._emigration(counts, field))

            # Leave out the first half, and compare the last two quarters.
            kept = slice(-lifetimes // 2, None)
            earlier, later = (part.mean(axis=0) for part in np.split(np.array(rates[kept]), 2))
            drifts = bool(abs(later.sum() - earlier.sum()) > DRIFT * later.sum())
            if not drifts or lifetimes == MOST_LIFETIMES:
                return _Hosts(np.vstack(samples[kept]), (earlier + later) / 2, drifts)
            lifetimes *= 2

    def invaded(self, invader: str, hosts: _Hosts) -> tuple[float, int]:
        """Return the sons that one male's line sends out, and how many lines had not ended."""
        if not len(hosts.samples):
            return math.nan, 0
        chosen = np.linspace(0, len(hosts.samples), INVADERS, endpoint=False).astype(int)
        counts = hosts.samples[chosen]
        counts[:, self.island.entries[invader]] += 1
        field = self._field(hosts.immigration, invader)
        years = 0.0
        sons = 0.0
        while len(counts) and sons < ENOUGH and years < LONGEST:
            span = min(max(3 * years, 20 * self.lifetime), LONGEST - years)
            counts[:, TALLIED] = 0
            counts = self._advanced(field, counts, span, Stop(lost=invader))
            years += span
            sons += counts[:, TALLIED].sum() / TALLY / INVADERS
            counts = counts[counts[:, self.states.lineages[invader]].any(axis=1)]
        return sons, len(counts)

    def _emigration(self, counts: np.ndarray, field: Field) -> np.ndarray:
        """Return the mean rate of leaving for each of `Island.departures`, per unit of size."""
        flows = field.flows(counts).mean(axis=0) / self.habitat.size
        return np.array([flows[events].sum() for events in self.island.departures.values()])

    def _field(self, immigration: np.ndarray, invader: str = "") -> Field:
        """Return the group's rates with that immigration, and with the invader's sons tallied."""
        values = dict(zip(self.island.departures, immigration.tolist(), strict=True))
        values |= {f"tally_{strategy}": float(strategy == invader) for strategy in STRATEGIES}
        return field_of(first_set(self.habitat.model).replace(**values), self.habitat.size)

    def _advanced(
        self, field: Field, counts: np.ndarray, years: float, stop: Stop | None
    ) -> np.ndarray:
        """Return each row of counts after so many years, or at the stop."""
        from abm.kernel.counts.threads import count

        batch = Batch(
            fields=field.as_batch().as_batch(),  # one case, with one set
            keys=self.key[None],
            starts=counts,
            times=np.full((1, 2 if stop else 1), years),
            stop=stop,
        )
        cases = np.arange(len(counts))
        output = count(
            batch,
            cases,
            replicates=self.next_stream + cases,
            workers=1,
            progress=lambda _: self.report(self.share_done),
            shares=np.zeros_like,
        )
        self.next_stream += len(counts)
        self.events += int(output.events.sum())
        return output.counts[:, 0]


def island(p: Parameters, size: float, daughters: float, sons: float, seed: int) -> Island:
    """Check the arguments and set the group up. `daughters` and `sons` are shares who leave."""
    states = states_of(p)
    size = checks.positive("size", size)
    states.require_two("an invasion of groups", Api("compare.fixation"), " with groups")
    require_lasting_loss(field_of(p), "an invasion of groups", Api("abm.simulate with groups"))
    daughters = checks.number("daughters", daughters, 0, 1)
    sons = checks.number("sons", sons, 0, 1)
    if not sons:
        raise ValueError(
            "only sons carry a strategy to other groups, so with sons = 0 none invades"
        )
    variant, matures_into = _opened(table_of(p))
    opened = p.extend(variant, leaving_female=daughters, leaving_male=sons)
    entries = {name: _entry(states, name, set(matures_into.values())) for name in STRATEGIES}
    first_counts = {name: _first_counts(p, name, size) for name in STRATEGIES}

    place_of = {event.name: place for place, event in enumerate(table_of(opened).events)}
    departures: dict[str, list[int]] = {}
    for event, state in matures_into.items():
        parameter = f"arriving_{states.names[state]}"
        departures.setdefault(parameter, []).append(place_of[f"{event}_away"])
    habitat = OnePopulation(opened, as_state(opened, first_counts[MULTIPLE_MATING], size), size)
    job = Job(habitat, np.array([p.L]), seed, engine=COUNTS)
    return Island(job=job, first_counts=first_counts, entries=entries, departures=departures)


def _entry(states: States, strategy: str, of_new_adults: set[int]) -> int:
    """Return the one state, among those of new adults, in which a strategy's sons arrive."""
    of_sons = of_new_adults & set(states.of("male", strategy=strategy))
    if len(of_sons) != 1:
        raise ValueError(
            f"the sons of {in_words(strategy)} mature into {len(of_sons)} states of males, and an "
            "invasion of groups follows one kind of emigrant; simulate many groups instead"
        )
    return of_sons.pop()


def _first_counts(p: Parameters, strategy: str, size: float) -> np.ndarray:
    """Return the counts from which a resident sets out, with an empty tally."""
    equilibrium = resident(p, strategy)
    if equilibrium is None:  # noise may keep alive what the ODE does not
        equilibrium = initial_state(p, R0=float(strategy == MULTIPLE_MATING)).to_array()
    return np.append(rounded_start(as_state(p, equilibrium), size), 0)


@functools.lru_cache(maxsize=16)
def _opened(table: Table) -> tuple[Variant, dict[str, int]]:
    """Return the variant that opens a population, and the state that each maturing event fills.

    Each such event is split into one for those who stay and one for those who leave, and each
    state of new adults gets an event of immigration.
    """
    states = table.states
    maturing = new_adults(table, states.mask("female", "male"))
    matures_into = {}
    rates = {}
    events: dict[str, tuple[str, dict[str, int]]] = {}
    sons_leaving = []
    for event, added in zip(table.events, maturing, strict=True):
        if added.sum() > 1:
            raise ValueError(
                f"in event {event.name!r} several mature at once; simulate many groups instead"
            )
        if not added.any():
            continue
        matures_into[event.name] = int(added.argmax())
        adult, kind, strategy = states[matures_into[event.name]]
        rates[event.name] = f"(1 - leaving_{kind}) * {event.name}"
        without_adult = {state: n for state, n in event.change if state != adult}
        events[f"{event.name}_away"] = f"leaving_{kind} * {event.name}", without_adult
        events[f"{adult}_immigrates"] = f"arriving_{adult}", {adult: 1}
        if kind == "male":
            sons_leaving.append(f"tally_{strategy} * {event.name}")
    tallying = f"{TALLY} * leaving_male * ({' + '.join(sons_leaving) or 0})"
    events["son_tallied"] = tallying, {"Tallied": 1}

    parameters = [
        "leaving_female",
        "leaving_male",
        *(f"tally_{strategy}" for strategy in STRATEGIES),
        *(f"arriving_{states.names[state]}" for state in matures_into.values()),
    ]
    variant = Variant(
        "one group of many",
        parameters=dict.fromkeys(parameters, 0),
        rates=rates,
        events=events,
        states={"Tallied": "elder"},  # who counts in no measure
    )
    return variant, matures_into
