"""One group that stands for endlessly many alike ones (Metz and Gyllenberg, 2001).

Its immigrants arrive at random, at the mean rate at which its own young leave. That makes it a
variant, which the vector kernel runs. A run finds that rate for itself, with copies of the group,
and then follows invaders. Runs are independent, so their scatter includes the error of the rate.
"""

import dataclasses
import functools
import math

import numpy as np

from abm.jobs.batch import EVENTS, Batch, stream_key
from abm.jobs.job import Job
from abm.jobs.scaling import rounded_start
from abm.jobs.sites import OnePopulation
from abm.jobs.stops import Stop
from ode.field import Field, field_of
from ode.groups.layout import leaving
from ode.model.parameters import Parameters, states_of, table_of
from ode.model.schedule import first_set
from ode.model.state import as_state, initial_state
from ode.model.states import MULTIPLE_MATING, OTHER, STRATEGIES, in_words
from ode.model.table import Table
from ode.model.variants import Variant
from ode.steady_states import require_lasting_loss, resident
from ode.support import checks, parallel
from ode.support.messages import Api

INVADERS = 2048
"""In one run, of each strategy."""

TALLY = 8
"""The last state counts at so many times the rate at which the invader's sons leave. That is close
to adding up the rate itself, which has less variance than counting the sons."""

LIFETIMES, MOST_LIFETIMES, DRIFT = 32, 512, 0.04
"""The copies settle for so many times L, and twice as long while emigration changes by DRIFT."""

ENOUGH, LONGEST = 10, 50_000
"""Invaders' lines are followed until they have sent out so many sons each, or for so many years."""

COLUMNS = [f"{x}_{name}" for name in STRATEGIES for x in ("emigrants", "unfinished", "unsettled")]


@dataclasses.dataclass(frozen=True, eq=False)
class Island:
    job: Job
    """Of the variant. Its times are one step of the settling."""
    homes: dict[str, np.ndarray]
    """Where each resident sets out from, in counts."""
    entries: dict[str, int]
    """The state in which each strategy's sons arrive."""
    departures: dict[str, list[int]]
    """By the parameter of each state's immigrants, the events by which its emigrants leave."""

    def run(self, index: int, report: parallel.Progress) -> dict[str, float]:
        """Return the COLUMNS and the events. They depend on the job's seed and the index alone."""
        run = _Run(self, index, report)
        row = dict[str, float]()
        for invader in STRATEGIES:
            groups, arrivals, unsettled = run.settled(OTHER[invader])
            found = run.invaded(invader, groups, arrivals) if len(groups) else (math.nan, 0)
            row |= {f"emigrants_{invader}": found[0], f"unfinished_{invader}": found[1]}
            row[f"unsettled_{invader}"] = unsettled
            run.done += 1 / len(STRATEGIES)
        return {"replicate": index, **row, "events": run.events}


class _Run:
    def __init__(self, island: Island, index: int, report: parallel.Progress) -> None:
        self.island = island
        self.job = island.job
        self.report = report
        self.done = 0.0
        self.key = stream_key(self.job.seed, EVENTS)
        self.stream = index * 2**36
        self.events = 0

    def settled(self, host: str) -> tuple[np.ndarray, np.ndarray, bool]:
        """Return samples of the resident's groups, or none if it dies out; its mean immigrants; and
        whether those were still changing."""
        copies = 64 * int(np.clip(round(0.4 / self.job.site.size), 1, 4))
        counts = np.tile(self.island.homes[host], (copies, 1))
        wanted = LIFETIMES
        samples = list[np.ndarray]()
        rates = [self._emigrants(counts, self.job.site.fields[0])]
        while True:
            while len(samples) < wanted:
                field = self._field(rates[-1])
                counts = self._advanced(field, counts, self.job.times[0], None)
                if (self.job.table.states.outcome(counts, self.job.site.closed) == "extinct").all():
                    return counts[:0], rates[-1], False
                samples.append(counts)
                rates.append(self._emigrants(counts, field))
            earlier, later = (
                half.mean(axis=0) for half in np.split(np.array(rates[-wanted // 2 :]), 2)
            )
            drifts = bool(abs(later.sum() - earlier.sum()) > DRIFT * later.sum())
            if not drifts or wanted == MOST_LIFETIMES:
                return np.vstack(samples[-wanted // 2 :]), (earlier + later) / 2, drifts
            wanted *= 2

    def invaded(self, invader: str, groups: np.ndarray, arrivals: np.ndarray) -> tuple[float, int]:
        """Return the sons that one male's line sends out, and how many lines had not ended."""
        counts = groups[np.linspace(0, len(groups), INVADERS, endpoint=False).astype(int)]
        counts[:, self.island.entries[invader]] += 1
        field = self._field(arrivals, invader)
        lineage = self.job.table.states.lineages[invader]
        years = 0.0
        sons = 0.0
        while len(counts) and sons < ENOUGH and years < LONGEST:
            span = min(max(3 * years, 20 * self.job.times[0]), LONGEST - years)
            counts[:, -1] = 0
            counts = self._advanced(field, counts, span, Stop(lost=invader))
            years = years + span
            sons += counts[:, -1].sum() / TALLY / INVADERS
            counts = counts[counts[:, lineage].any(axis=1)]
        return sons, len(counts)

    def _emigrants(self, counts: np.ndarray, field: Field) -> np.ndarray:
        flows = field.flows(counts).mean(axis=0) / self.job.site.size
        return np.array([flows[events].sum() for events in self.island.departures.values()])

    def _field(self, arrivals: np.ndarray, invader: str = "") -> Field:
        values = dict(zip(self.island.departures, arrivals.tolist(), strict=True))
        values |= {f"tally_{name}": float(name == invader) for name in STRATEGIES}
        return field_of(first_set(self.job.site.model).replace(**values), self.job.site.size)

    def _advanced(
        self, field: Field, counts: np.ndarray, years: float, stop: Stop | None
    ) -> np.ndarray:
        from abm.kernel.threads import count

        times = np.full((1, 2 if stop else 1), years)
        cases = np.arange(len(counts))
        batch = Batch(
            fields=field.as_batch().as_batch(),
            keys=self.key[None],
            starts=counts,
            times=times,
            stop=stop,
        )
        output = count(
            batch, cases, self.stream + cases, 1, lambda _: self.report(self.done), lambda t: 0 * t
        )
        self.stream, self.events = self.stream + len(counts), self.events + int(output.events.sum())
        return output.counts[:, 0]


def island(p: Parameters, size: float, daughters: float, sons: float, seed: int) -> Island:
    states = states_of(p)
    size = checks.positive("size", size)
    states.require_two("an invasion of groups", Api("compare.fixation"), " with groups")
    require_lasting_loss(field_of(p), "an invasion of groups", Api("abm.simulate with groups"))
    shares = {
        "female": checks.number("daughters", daughters, 0, 1),
        "male": checks.number("sons", sons, 0, 1),
    }
    if not shares["male"]:
        raise ValueError(
            "only sons carry a strategy to other groups, so with sons = 0 none invades"
        )
    variant, movers = _opened(table_of(p))
    q = p.extend(variant, **{f"leaving_{kind}": share for kind, share in shares.items()})
    entries = {}
    homes = {}
    for name in STRATEGIES:
        own = set(movers.values()) & set(states.of("male", strategy=name))
        if len(own) != 1:
            raise ValueError(
                f"the sons of {in_words(name)} mature into {len(own)} states of males, and an "
                "invasion of groups follows one kind of emigrant; simulate many groups instead"
            )
        (entries[name],) = own
        if (home := resident(p, name)) is None:  # noise may keep alive what the ODE does not
            home = initial_state(p, float(name == MULTIPLE_MATING)).to_array()
        homes[name] = np.append(rounded_start(as_state(p, home), size), 0)
    places = {event.name: i for i, event in enumerate(table_of(q).events)}
    departures: dict[str, list[int]] = {}
    for event, state in movers.items():
        departures.setdefault(f"arriving_{states.names[state]}", []).append(places[f"{event}_away"])
    job = Job(
        OnePopulation(q, as_state(q, homes[MULTIPLE_MATING], size), size), np.array([p.L]), seed
    )
    return Island(job, homes, entries, departures)


@functools.lru_cache(maxsize=16)
def _opened(table: Table) -> tuple[Variant, dict[str, int]]:
    """Return the variant with emigrants and immigrants, and the state that each maturing fills."""
    states = table.states
    adults = leaving(table, 1, 1) * table.changes
    movers = {}
    rates = {}
    events = dict[str, tuple[str, dict[str, int]]]()
    for event, added in zip(table.events, adults, strict=True):
        if added.sum() > 1:
            raise ValueError(
                f"in event {event.name!r} several mature at once; simulate many groups instead"
            )
        if added.any():
            movers[event.name] = int(added.argmax())
            name, kind, _ = states[movers[event.name]]
            rates[event.name] = f"(1 - leaving_{kind}) * {event.name}"
            rest = {state: n for state, n in event.change if state != name}
            events[f"{event.name}_away"] = f"leaving_{kind} * {event.name}", rest
            events[f"{name}_immigrates"] = f"arriving_{name}", {name: 1}
    sons = [
        f"tally_{states[i].strategy} * {x}" for x, i in movers.items() if states[i].kind == "male"
    ]
    events["son_tallied"] = f"{TALLY} * leaving_male * ({' + '.join(sons) or 0})", {"Tallied": 1}
    names = ["leaving_female", "leaving_male", *(f"tally_{name}" for name in STRATEGIES)]
    names += [f"arriving_{states.names[i]}" for i in movers.values()]
    return Variant(
        "one group of many", dict.fromkeys(names, 0), rates, events, states={"Tallied": "elder"}
    ), movers
