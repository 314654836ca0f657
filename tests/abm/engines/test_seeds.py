"""Users cite seeds: each gives the counts and records that it always has.

tests/data/seeds.json holds what the releases gave. Its entries never change.
"""

import dataclasses
import hashlib
import json
import math

import pandas as pd
import pytest

import abm
import compare
import ode
from compare.contests.invasion import splitting
from examples.questions import straying
from tests.helpers.ageing import AgeingModel
from tests.support import BISTABLE, DATA, EVERYTHING, HUNTING, INHERITING, WIDOWS, agrees

PINNED = json.loads((DATA / "seeds.json").read_text())
PAIRED = ode.State(F=40, G=30, M=50, FG=90, FM=60, CG=120, CM=80)
RETIRING = ode.Variant(
    "retiring",
    events={
        "early": ("lam * M + 0.01 * M", {"M": -1}),
        "together": ("tau * FG / 2", {"FG": -1}),
        "deserts": ("0.02 * FG", {"FG": -1, "F": 1, "M": 1}),
        "tamed": ("0.002 * FM * G", {"FM": -1, "G": -1, "FG": 1}),
        "twins": ("0.02 * FM * min(M, 1)", {"CG": 1, "CM": 1}, "unreceptive"),
        "theirs": ("0.02 * FG * min(M, 1)", {"CG": 1}, "stolen"),
        "family": ("2", {"FM": 1, "G": 1, "CM": 1}, "unknown"),
        "turns": ("0.01 * CM", {"CM": -1, "G": 1}),
    },
)
CASES = {
    "bistable": (BISTABLE, [0, 0.5, 7, 40], {"size": 0.1, "seed": 1}),
    "dying": (ode.Parameters(L=12, rho=0.2), [30, 3000], {"size": 0.03, "seed": 2**70, "R0": 0.3}),
    "paired": (BISTABLE.replace(g=0.8, k=0.7), [3, 20], {"size": 0.7, "seed": 0, "start": PAIRED}),
    "everything": (INHERITING.extend(EVERYTHING), [1, 30], {"size": 0.2, "seed": 3}),
    "built-in": (BISTABLE.extend("care").extend("choice"), [30], {"size": 0.1, "seed": 4}),
    "retiring": (BISTABLE.extend(RETIRING), [30], {"size": 0.1, "seed": 5, "start": PAIRED}),
    "ramp": (
        ode.Schedule.ramp(INHERITING.extend(HUNTING), "L", {0: 20, 10: 45, 25: 30}),
        [5, 40],
        {"size": 0.1, "seed": 6},
    ),
    "steps": (
        ode.Schedule({0: BISTABLE, 3: BISTABLE.replace(t1=30, g=0.5)}),
        [3, 20],
        {"size": 0.1, "seed": 7},
    ),
}


def digest(*frames):
    text = "".join(frame.to_csv(float_format="%.10g", lineterminator="\n") for frame in frames)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def ensemble(case, engine):
    p, times, options = CASES[case]
    replicates = range(40) if engine in ("counts", "individuals") else [0, 5]
    e = abm.simulate(p, times, engine=engine, replicates=replicates, workers=1, **options)
    records = () if engine == "counts" else (e.individuals(), e.pairs())
    return [int(e.events.sum()), digest(e.to_frame(), *records)]


def fixation(engine):
    options = {"size": 0.03, "replicates": 6, "follow": 20, "seed": 4, "workers": 1}
    return digest(compare.fixation(BISTABLE, engine=engine, **options).runs)


def switching():
    p = INHERITING.replace(epsilon=0.03)
    with pytest.warns(UserWarning, match="not bistable"):
        return digest(compare.switching(p, size=0.4, cycles=4, seed=2, workers=1).stays)


def widows(engine):
    """Whom a widow bears children to plays no part in the counts."""
    p = BISTABLE.extend(WIDOWS)
    e = abm.simulate(p, [5, 30], size=0.2, replicates=2, engine=engine, seed=9, workers=1)
    return digest(e.to_frame(), e.individuals().drop(columns="father"), e.pairs())


def invasion_by_a_plain_guide():
    """This guide needs no linear algebra, so every machine copies the same runs."""

    def guide(counts):
        return counts[:, [2, 4, 6]].sum(axis=1) / counts.sum(axis=1)

    method = splitting(BISTABLE, "multiple_mating", None, size=0.25, seed=3, follow=200)
    run = dataclasses.replace(method, guide=guide).run(0, math.inf, lambda _: None)
    return [run.events, f"{run.p:.9g}"]


def many(start):
    rows = pd.DataFrame({"L": [25, 30, 40], "s0": [0.4, 0.5, 0.6], "size": [0.2, 0.1, 0.15]})
    rows = rows if start else rows.assign(R0=[0.1, 0.5, 1], site=list("abc"))
    runs = abm.simulate_many(
        BISTABLE.extend("care"), rows, [0, 5, 30], replicates=3, start=start, seed=8
    )
    return [int(runs.events.sum()), digest(runs.to_frame())]


def grouped(links):
    rows = pd.DataFrame({"size": [0.1, 0.05, 0.2, 0.1], "g": [0, 0.1, 0.2, 0.3]})
    groups = ode.Groups(rows, daughters=0.7, sons=0.2, links=links)
    runs = abm.simulate(CASES["ramp"][0], [5, 40], groups=groups, replicates=20, seed=10)
    return [int(runs.events.sum()), digest(runs.to_frame(by_group=True))]


def contest_of_groups():
    groups = ode.Groups(3, daughters=0.5, sons=0.5)
    options = {"size": 0.03, "replicates": 6, "horizon": 3000, "seed": 11, "workers": 1}
    return digest(compare.fixation(BISTABLE, groups=groups, **options).runs)


def invasion_of_groups():
    options = {"size": 0.04, "daughters": 0.5, "sons": 0.9, "precision": 1, "seed": 12}
    return digest(compare.group_invasion(BISTABLE, workers=1, **options).runs)


class Tabled(abm.AgedModel):
    life_table = pd.DataFrame({"age": [0, 1, 15, 50, 85], "lx": [1, 0.8, 0.6, 0.35, 0]})
    maturity = 17


def at_a_site(ages, engine):
    groups = ode.Groups(3, daughters=0.2, sons=0.9, moves={"male": 0.5, "pair": 0.1})
    options = {"groups": groups, "ages": ages, "size": 0.03, "replicates": 3, "seed": 13}
    runs = abm.simulate(CASES["steps"][0], [3, 40], engine=engine, **options)
    records = (runs.individuals(), runs.pairs(), runs.moves()) if engine == "site" else ()
    return [int(runs.events.sum()), digest(runs.to_frame(by_group=True), *records)]


FERTILE = ode.Ages(Tabled.life_table.assign(mx=[0, 0, 1, 0, 0]), {"female": 15, "male": 19}, "mx")


def contest_at_a_site():
    """Its troops start small and grow, so that the engine has to make room."""
    troops = pd.DataFrame(
        {"FG": [5, 0, 9], "FM": [4, 6, 0], "M": [3, 7, 1], "size": [0.1, 0.02, 0.05]}
    )
    groups = ode.Groups(troops, daughters=0.02, sons=1, moves={"male": 1, "mated": 0.05})
    options = {"groups": groups, "ages": FERTILE, "replicates": 4, "horizon": 3000, "seed": 14}
    return digest(compare.fixation(BISTABLE.replace(rho=0.6), **options).runs)


def unlike_lives(ages):
    """Each group has ages of its own, and the schedule changes them."""
    rows = pd.DataFrame({"t2": [70, 50, 60, 50], "k": [1, 1, 1.4, 1.2]})
    groups = ode.Groups(rows, daughters=0.5, sons=0.5, moves=0.2, links="ring")
    plan = ode.Schedule.ramp(BISTABLE, "t1", {0: 45, 20: 30}, stairs=4)
    options = {"groups": groups, "ages": ages, "size": 0.03, "replicates": 2, "seed": 15}
    runs = abm.simulate(plan, [9, 60], records=True, **options)
    return digest(runs.to_frame(by_group=True), runs.individuals(), runs.pairs(), runs.moves())


def aged_variant(engine):
    options = {"ages": FERTILE, "size": 0.05, "replicates": 2, "seed": 16, "workers": 1}
    runs = abm.simulate(straying.model.extend("choice"), [40], engine=engine, **options)
    return digest(runs.to_frame(), runs.individuals(), runs.pairs())


def stepped():
    model = abm.MatingModel(BISTABLE, size=0.1, interval=2, rng=7)
    for _ in range(10):
        model.step()
    return digest(model.datacollector.get_model_vars_dataframe(), model.individuals())


RUNS = {
    f"{case}, {engine}": (ensemble, case, engine)
    for case in CASES
    for engine in ("counts", "individuals", "mesa")
}
RUNS |= {f"fixation, {engine}": (fixation, engine) for engine in ("counts", "mesa")}
RUNS |= {"mesa subclass": (ensemble, "bistable", AgeingModel), "mesa steps": (stepped,)}
RUNS |= {"switching": (switching,), "true ages": (ensemble, "steps", abm.AgedModel)}
RUNS |= {f"groups, {links}": (grouped, links) for links in ("islands", "line")}
RUNS |= {"life table": (ensemble, "steps", Tabled), "fixation, groups": (contest_of_groups,)}
RUNS |= {"group invasion": (invasion_of_groups,)}
RUNS |= {f"widows, {engine}": (widows, engine) for engine in ("individuals", "mesa")}
RUNS |= {"invasion, plain guide": (invasion_by_a_plain_guide,)}
RUNS |= {f"many, from {start}": (many, start) for start in (None, "guarding")}
RUNS |= {f"moves, {engine}": (at_a_site, None, engine) for engine in ("counts", "site")}
RUNS |= {"site, exact ages": (at_a_site, ode.Ages(), "site")}
RUNS |= {"site, life table": (at_a_site, FERTILE, "site"), "site, contest": (contest_at_a_site,)}
RUNS |= {"site, unlike exact ages": (unlike_lives, ode.Ages())}
RUNS |= {"site, unlike lives by a table": (unlike_lives, FERTILE)}
RUNS |= {f"aged variant, {engine}": (aged_variant, engine) for engine in ("site", "mesa")}


@pytest.mark.filterwarnings("ignore:the life table has births", "ignore:.*plays no part")
@pytest.mark.parametrize("name", RUNS)
def test_a_seed_gives_what_it_gave(name):
    function, *arguments = RUNS[name]
    assert function(*arguments) == PINNED[name]


@pytest.mark.parametrize("invader", BISTABLE.strategies)
def test_a_seed_gives_the_chance_of_invading_that_it_gave_within_its_error(invader):
    """The theory says which runs to copy, and its digits rest on the machine's linear algebra.

    They seldom change a choice. The runs are then the same, and only their weights are not quite.
    """
    result = compare.invasion(BISTABLE, invader, size=0.25, precision=0.5, seed=3, workers=1)
    events, _ = PINNED[f"invasion, {invader}"]
    p, se = PINNED[f"chance of invading, {invader}"]
    assert agrees(result.p - p, math.hypot(result.se, se))
    if result.runs["events"].sum() != events:
        pytest.skip("this machine copied other runs, so only the estimate could be checked")
    assert [result.p, result.se] == pytest.approx([p, se], rel=1e-5)
