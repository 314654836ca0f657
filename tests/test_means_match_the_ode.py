"""The claim that the project rests on: the simulation's means are those of the ODE.

Hypothesis draws models, and each is simulated and set beside its ODE: for one population, for
groups, and for true ages. Each comparison has a false-alarm rate of FALSE_ALARM, and each kind is
shown to fail on a wrong model. HYPOTHESIS_PROFILE=deep draws twenty times as many.

For one population, few drawn models are thrown out, and the test fails if over a third are. Its
birth rate is raised until the population can live, and a strategy is tested alone, whether or not
the other could invade it. What still goes dies out, settles so slowly that simulating it would take
long, or is beyond the noise theory. The test of true ages skips guarders with an ASR near 1, who
have a test of their own. The other tests throw nothing out.
"""

import collections

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import abm
import compare
import ode
from tests.helpers import wrong_models
from tests.helpers.equilibria import KINDS, as_state
from tests.helpers.groups import close_to
from tests.support import BISTABLE, FALSE_ALARM, STATES, paper_parameters, variants

EFFORT = {  # models per strategy, individuals in a population, replicates
    "counts": (8, 3000, 32),
    "individuals": (4, 1500, 16),
    "mesa": (2, 200, 8),
}


def able_to_live(p):
    return p.replace(rho=max(p.rho, ode.rho_for(p, growth=0.015)))


living_parameters = paper_parameters.map(able_to_live)
varied_parameters = st.builds(
    ode.Parameters.extend, living_parameters, variants() | st.sampled_from(["care", "choice"])
)


@pytest.mark.filterwarnings("ignore:the theory should not be trusted")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("engine", "varied"),
    [*((engine, False) for engine in EFFORT), ("counts", True), ("individuals", True)],
)
def test_one_population_has_the_means_of_its_stable_equilibrium(engine, varied, kind):
    models, individuals, replicates = EFFORT[engine]
    models //= 1 + varied
    fates = collections.Counter()

    def assume_that(condition, or_else):
        fates[or_else] += not condition
        assume(condition)

    @settings(max_examples=models * settings().max_examples // 50)
    @given(
        varied_parameters if varied else living_parameters,
        st.floats(0.6, 0.8) | st.floats(1.3, 1.7),
        st.integers(0, 2**32),
    )
    def check(p, factor, seed):
        alone = ode.equilibria(p).query("kind == @kind")
        assume_that(len(alone), "it dies out")
        size = individuals / alone["P"].max()
        rest = compare.equilibrium_moments(p, kind, size=size)
        state = rest.table["ode"].to_numpy()[: len(STATES)] / size
        settling = rest.years_to_settle
        assume_that(settling < (60 if engine == "mesa" else 150), "it settles too slowly")
        assume_that(
            not rest.table.set_index("state")["caveat"]["P"], "it is beyond the noise theory"
        )
        fates["tested"] += 1

        # Away from rest in size and in make-up: no pair, and nobody unreceptive.
        F, G, M, FG, FM, CG, CM = factor * state
        start = as_state([F + FG + FM, G + FG, M, 0, 0, CG, CM])
        burn_in = (4 if engine == "mesa" else 7) * settling
        times = np.linspace(burn_in, burn_in + 3 * settling, 60)
        options = {"size": size, "start": start, "replicates": replicates, "seed": seed}
        runs = abm.simulate(p, times, engine=engine, workers=1, **options)
        result = compare.check_equilibrium(runs, burn_in=burn_in, false_alarm=FALSE_ALARM)
        assert result.passed, result
        assert set(result.table["attractor"]) == {kind}

    check()
    assert fates["tested"] >= 2 / 3 * fates.total(), fates


@settings(max_examples=settings().max_examples // 5)
@given(p=paper_parameters, g=st.floats(0.1, 0.225), R0=st.floats(0.3, 0.7), seed=st.integers(0, 99))
def test_both_strategies_together_have_the_odes_means_and_not_those_of_more_theft(p, g, R0, seed):
    """Theft needs both, so no pure equilibrium can test it. The wrong `g` is a fifth too large."""
    options = {"size": 200, "start": ode.initial_state(p, R0)}
    times = [2, 5, 10]
    runs = abm.simulate(p.replace(g=g), times, replicates=64, seed=seed, **options)
    seen = runs.summary().query("state in @STATES")
    bound = stats.t.isf(FALSE_ALARM / 2 / len(seen), 63) * seen["se"]
    for theft in (g, 1.2 * g):
        expected = compare.moments(p.replace(g=theft), times, **options).query("state in @STATES")
        assert ((seen["mean"] - expected["mean"]).abs() < bound).all() == (theft == g)


@pytest.mark.parametrize(
    ("flaw", "kind"),
    [
        (None, "guarding"),
        (None, "multiple_mating"),
        *((flaw, KINDS[flaw == "a mother returns to F"]) for flaw in wrong_models.FLAWS),
    ],
)
def test_one_population_under_a_wrong_model_does_not(flaw, kind):
    options = {"size": 8, "replicates": 24, "start": kind, "seed": 1}
    runs = wrong_models.simulate(flaw, BISTABLE, np.arange(0.0, 600), **options)
    assert compare.check_equilibrium(runs, burn_in=150).passed == (flaw is None)


@settings(max_examples=settings().max_examples // 5)
@given(
    rows=st.lists(
        st.tuples(st.integers(2, 6), st.floats(25, 45), st.sampled_from([0.2, 0.5, 0.8])),
        min_size=2,
        max_size=4,
    ),
    daughters=st.floats(0, 1),
    sons=st.floats(0.3, 1),
    links=st.sampled_from(["islands", "line", "ring", "matrix"]),
)
def test_unlike_groups_have_the_means_of_their_coupled_ode(rows, daughters, sons, links):
    """The first group has only guarders, so the wrong model, in which sons stay, is always seen."""
    rows = pd.DataFrame([(3, 30, 0), *rows], columns=["size", "L", "R0"])
    if links == "matrix":
        links = np.arange(1, 1 + len(rows)) * (1 - np.eye(len(rows)))
    right, wrong = (ode.Groups(rows, daughters=daughters, sons=x, links=links) for x in (sons, 0))
    runs = abm.simulate(BISTABLE, [8], groups=right, replicates=64, seed=1)
    for groups in (right, wrong):
        path = ode.solve(BISTABLE, [8], groups=groups)[STATES].to_numpy()
        assert close_to(runs, path, rows["size"].to_numpy()) == (groups is right)


@pytest.mark.filterwarnings("ignore:the life table has births")
@settings(max_examples=settings().max_examples // 5)
@given(
    hazards=st.lists(st.floats(0.005, 0.02), min_size=4, max_size=4),
    infants=st.floats(0.7, 0.9),
    fertility=st.lists(st.floats(0.6, 1), min_size=3, max_size=3),
    maturity=st.fixed_dictionaries({"female": st.floats(12, 18), "male": st.floats(12, 24)}),
    t2=st.floats(55, 70),
    sons=st.floats(0.9, 1.3),
    resident=st.sampled_from(BISTABLE.strategies),
)
def test_a_population_with_true_ages_has_the_means_of_its_equilibrium(
    hazards, infants, fertility, maturity, t2, sons, resident
):
    """A finite population differs by a term that does not grow with it. Five are allowed.

    In one wrong model males mature three years later, in another the young bear less often, and
    in the third 5% more sons are born.

    Guarders with an ASR near 1 are skipped. There chance leaves now one sex and now the other
    without mates, and 3,000 individuals fall short of the limit by about 50.
    """
    birthdays = np.array([0, 1, 15, 35, 55, 80])
    alive = infants * np.exp(-np.cumsum([0, *np.diff(birthdays[1:]) * hazards]))
    table = pd.DataFrame({"age": birthdays, "lx": [1, *alive], "mx": [0, *fertility, 0, 0]})
    right = ode.Ages(table, maturity, "mx", sons)
    later = ode.Ages(table, maturity | {"male": maturity["male"] + 3}, "mx", sons)
    fewer = ode.Ages(table.assign(mx=table["mx"] * [1, 1, 0.5, 1, 1, 1]), maturity, "mx", sons)
    more_sons = ode.Ages(table, maturity, "mx", 1.05 * sons)
    p = BISTABLE.replace(t2=t2, rho=0.5)
    guarders = ode.aged_equilibria(p, ages=right).set_index("resident").loc["guarding"]
    assume(resident != "guarding" or abs(guarders["ASR"] - 1) > 0.1)
    size = ode.size_for(p, population=3000, start=resident, ages=right)
    options = {"start": resident, "size": size, "replicates": 12, "seed": 1}
    runs = abm.simulate(p, range(200, 600, 5), ages=right, **options)
    means = runs.to_frame().groupby("replicate")[["P", "ASR"]].mean()
    for ages in (right, later, fewer, more_sons):
        limit = ode.aged_equilibria(p, ages=ages).set_index("resident").loc[resident]
        gaps = abs(means.mean() - [size * limit["P"], limit["ASR"]]) - [5, 5 / 1000]
        assert (gaps < stats.t.isf(FALSE_ALARM / 4, 11) * means.sem()).all() == (ages is right)


@pytest.mark.slow
def test_guarders_at_an_ASR_of_one_fall_short_of_the_limit_by_less_as_they_grow():
    """At 3,000 individuals it is more than the five that the test above allows."""
    p = BISTABLE.replace(t2=60, rho=0.5)

    def limit_with(sons):
        equilibria = ode.aged_equilibria(p, ages=ode.Ages(birth_sex_ratio=sons))
        return equilibria.set_index("resident").loc["guarding"]

    sons = optimize.brentq(lambda sons: limit_with(sons)["ASR"] - 1, 0.7, 1.3)
    options = {"start": "guarding", "ages": ode.Ages(birth_sex_ratio=sons)}

    def shortfall_at(population, replicates):
        size = ode.size_for(p, population=population, **options)
        years = range(200, 600, 5)
        runs = abm.simulate(p, years, size=size, replicates=replicates, seed=1, **options)
        means = runs.to_frame().groupby("replicate")["P"].mean()
        shortfalls = 1 - means / (size * limit_with(sons)["P"])
        return shortfalls.mean(), stats.t.isf(FALSE_ALARM, replicates - 1) * shortfalls.sem()

    small, small_margin = shortfall_at(3000, replicates=48)
    large, large_margin = shortfall_at(48_000, replicates=12)
    assert small - small_margin > 5 / 3000
    assert abs(large) + large_margin < small - small_margin
