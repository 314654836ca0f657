import dataclasses
import functools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse, stats

import compare
import ode
from compare.contests.invasion import splitting
from tests.helpers import master_equation
from tests.support import BISTABLE, COEXISTING, INHERITING, agrees, parameters_of, reference

ROWS = [row for _, row in reference("invasion").iterrows()]

# Births stop at a hard limit, so that the master equation is finite.
BIRTHS = ("birth_to_unreceptive", "birth_to_pair", "birth_stolen")
CAPPED = ode.Variant("capped", rates={name: f"{name} * max(0, 1 - P / 8)" for name in BIRTHS})
TINY = ode.Parameters(L=8, t1=30, t2=30, rho=4, nu=0, r=1, g=0.05, k=1, sigma=20).extend(CAPPED)


@functools.cache
def exact_chance(p):
    """Solve the backward equation for the chance that guarding is lost first."""
    job = splitting(p, "multiple_mating", None, size=1, seed=0, follow=0).job
    start = tuple(job.habitat.first_counts.tolist())

    def carriers(state):
        return state[1] + state[3] + state[5], state[2] + state[4] + state[6]

    states, (matrix,) = master_equation.generator([p], start, 99, stop=lambda x: 0 in carriers(x))
    won, ended = (
        np.array([test(carriers(x)) for x in states])
        for test in (lambda n: n[0] == 0, lambda n: 0 in n)
    )
    system = (matrix.T + sparse.diags_array(ended * 1.0)).tocsc()
    return sparse.linalg.spsolve(system, won * 1.0)[0]


def tiny(seed, **options):
    return compare.invasion(TINY, "multiple_mating", seed=seed, follow=0, workers=1, **options)


@pytest.mark.slow
def test_splitting_agrees_with_the_master_equation():
    result = tiny(1, precision=0.015)
    assert result.se <= 0.015 * result.p
    assert agrees(result.p - exact_chance(TINY), result.se)
    assert not agrees(result.p - exact_chance(TINY.replace(g=0.5)), result.se)


@pytest.mark.parametrize("power", [0.5, 3])
def test_a_poor_guide_costs_time_and_not_truth(power):
    def guide(counts):
        return (counts[:, [2, 4, 6]].sum(axis=1) / (counts.sum(axis=1) + 1)) ** power

    method = dataclasses.replace(
        splitting(TINY, "multiple_mating", None, size=1, seed=1, follow=0), guide=guide
    )
    estimates = np.array([method.run(i, math.inf, lambda _: None).p for i in range(200)])
    assert agrees(estimates.mean() - exact_chance(TINY), stats.sem(estimates))
    assert not agrees(estimates.mean() - exact_chance(TINY.replace(g=0.5)), stats.sem(estimates))


@pytest.mark.slow
def test_intervals_cover_as_often_as_they_should_and_stopping_adds_no_bias():
    """The precision is one for which most seeds need more runs than the first round's."""
    results = [tiny(seed, precision=0.035) for seed in range(200)]
    p, low, high = (np.array([getattr(r, name) for r in results]) for name in ("p", "low", "high"))
    exact, bounds = exact_chance(TINY), stats.binom.interval(1 - 1e-3, 200, 0.95)
    assert np.mean([len(result.runs) > 16 for result in results]) > 0.5
    assert bounds[0] <= ((low < exact) & (exact < high)).sum() <= bounds[1]
    assert ((low < 1.1 * exact) & (1.1 * exact < high)).sum() < bounds[0]
    assert agrees(p.mean() - exact, stats.sem(p))


@pytest.mark.slow
@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, marks=[pytest.mark.slow] * (i not in (0, 4)))
        for i, row in enumerate(ROWS[:5])
    ],
)
def test_simulation_meets_the_reference(row):
    """Four standard errors: a false-alarm rate of 4e-4 over all rows.

    `make validation` has the row of size 4.
    """
    result = compare.invasion(
        parameters_of(row), row["invader"], size=row["size"], precision=0.15, seed=1
    )
    error = math.hypot(result.se, row["p_se"])
    assert abs(result.p - row["p"]) < 4 * error
    assert abs(result.neutral - row["p"]) > 4 * error or row["L"] == 35  # a neutral male would fail


@pytest.mark.parametrize("row", ROWS, ids=range(len(ROWS)))
def test_theory_meets_the_reference(row):
    theory = compare.predict_invasion(parameters_of(row), row["invader"], size=row["size"])
    assert theory.p == pytest.approx(row["p"], rel=0.1)


def test_tiny_chances_are_kept_as_logarithms():
    logs = [compare.predict_invasion(BISTABLE, "guarding", size=size).log_p for size in (1e3, 1e4)]
    assert logs[0] < -800
    assert logs[1] / logs[0] == pytest.approx(10, rel=0.02)


def test_in_a_large_population_the_theory_is_the_branching_process():
    p = ode.Parameters(L=45, g=0.7)
    home = ode.equilibria(p).query("kind == 'guarding'").iloc[0]
    crowding, rF = p.nu * home["P"], p.r * home["F"]
    f, m = p.tau + p.mu * (1 + crowding), p.lam + p.mu * (p.k + crowding)
    son, lost = p.gamma / 2 / (p.gamma + p.delta * (1 + crowding)), 0
    for _ in range(2000):
        lasting = p.rho * son * (1 - lost)
        lost = m / (m + rF * lasting / (lasting + p.sigma + f) + p.g * lasting)
    with pytest.warns(UserWarning, match="no gap between the time scales"):
        theory = compare.predict_invasion(p, "multiple_mating", size=1e4)
    assert theory.p == pytest.approx(1 - lost, rel=0.005)


@pytest.mark.slow
def test_workers_change_nothing_and_progress_rises():
    shares, options = [], {"size": 0.15, "precision": 0.3, "seed": 1}
    alone = compare.invasion(
        BISTABLE.extend("care"), "guarding", workers=1, progress=shares.append, **options
    )
    with ThreadPoolExecutor(3) as executor:
        assert compare.invasion(
            BISTABLE.extend("care"), "guarding", executor=executor, **options
        ).runs.equals(alone.runs)
    assert shares == sorted(shares)
    assert (shares[-1], alone.events) == (1, alone.runs["events"].sum())


def test_a_population_that_dies_out_is_counted_apart():
    """Some takeovers leave only males, and so are dead from the start."""
    result = compare.invasion(TINY, "multiple_mating", follow=30, seed=1)
    assert 0 < tiny(1).p_died_out < result.p_died_out < result.p


@pytest.mark.slow
def test_a_budget_that_ends_first_gives_a_bound():
    with pytest.warns(UserWarning, match="ended with only a bound"):
        result = compare.invasion(
            BISTABLE.replace(L=34), "guarding", size=4, max_events=1e8, seed=1
        )
    assert math.isnan(result.p)
    assert 1.2e-6 < result.high < 0.5
    assert "below" in repr(result)
    with pytest.warns(UserWarning, match="less precision than was asked for"):
        assert tiny(1, precision=0.001, max_events=1e7).se > 0


@pytest.mark.parametrize("function", [compare.invasion, compare.predict_invasion])
@pytest.mark.parametrize(
    ("p", "invader", "options", "message"),
    [
        (COEXISTING.replace(rho=0.435), "guarding", {}, "multiple mating cannot live alone"),
        (INHERITING, "guarding", {}, "never lost for good"),
        (BISTABLE, "guarder", {}, "Did you mean 'guarding'"),
        (BISTABLE, "guarding", {"size": 1e-4}, "rounding leaves nobody"),
    ],
)
def test_what_cannot_be_invaded_is_refused(function, p, invader, options, message):
    with pytest.raises(ValueError, match=message):
        function(p, invader, **options)
