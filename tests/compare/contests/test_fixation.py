import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import abm
import compare
import ode
from compare.theory.fixation import predictions
from ode.model.table import PAPER
from tests.support import (
    BISTABLE,
    COEXISTING,
    agrees,
    changing,
    paper_parameters,
    parameters_of,
    reference,
)

ROWS = [row for _, row in reference("fixation").iterrows()]


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS, ids=range(len(ROWS)))
def test_simulation_meets_the_reference(row):
    """Four standard errors: a false-alarm rate of 1e-3 over all rows."""
    effort = 2e8 if settings().max_examples < 100 else 8e9
    n = min(int(row["replicates"]), int(effort / (250 * row["size"] * row["mean_time"])))
    options = {"R0": row["R0"], "size": row["size"], "replicates": n, "follow": 0}
    result, p = compare.fixation(parameters_of(row), seed=1, **options), row["p_multiple_mating"]
    error = math.hypot(row["p_se"], math.sqrt(p * (1 - p) / n))
    assert result.p_undecided == 0
    assert abs(result.p_multiple_mating - p) < 4 * error
    assert abs((result.ode_outcome == "multiple_mating") - p) > 4 * error  # the ODE would fail
    time_error = math.hypot(row["time_se"], result.mean_time_se)
    assert abs(result.mean_time - row["mean_time"]) < 4 * time_error


@pytest.mark.parametrize("row", [row for row in ROWS if row["size"] >= 1])
def test_theory_meets_the_reference(row):
    theory = compare.predict_fixation(parameters_of(row), R0=row["R0"], size=row["size"])
    assert theory.p_multiple_mating == pytest.approx(row["p_multiple_mating"], abs=0.04)
    assert theory.mean_time == pytest.approx(row["mean_time"], rel=0.15)


@pytest.mark.parametrize("engine", ["counts", "individuals", "mesa"])
def test_it_stops_at_the_very_event_that_loses_a_strategy(engine):
    options = {"size": 0.01, "seed": 1, "engine": engine, "workers": 1}
    result = compare.fixation(BISTABLE, replicates=12, follow=50, **options)
    for run in result.runs.itertuples():
        times = [np.nextafter(run.time, 0), run.time, run.time + 50]
        again = abm.simulate(BISTABLE, times, replicates=[run.replicate], **options)
        before, at, _ = PAPER.states.outcome(again.counts[0])
        later = again.outcomes().item()
        assert (before, at) == ("mixed", run.outcome)
        assert (later == "extinct", again.events[0]) == (run.winner_died_out, run.events)


@pytest.mark.parametrize("engine", ["counts", "mesa"])
def test_undecided_runs_and_decided_starts(engine):
    options = {"replicates": 3, "size": 0.1, "seed": 1, "engine": engine, "workers": 1, "follow": 1}
    waiting = compare.fixation(BISTABLE, horizon=1, **options)
    assert (waiting.p_undecided, waiting.p_guarding) == (1, 0)
    assert math.isnan(waiting.mean_time)
    decided = compare.fixation(BISTABLE, R0=1, **options)
    assert (decided.p_multiple_mating, decided.mean_time) == (1, 0)
    with pytest.raises(ValueError, match="neither strategy"):
        compare.fixation(BISTABLE, start=ode.State(F=100), **options)


def test_a_wanted_precision_is_reached_and_is_a_plain_run():
    result = compare.fixation(BISTABLE, size=0.05, precision=0.04, seed=1)
    _, low, high, n = result.probability("multiple_mating")
    assert 0.03 < (high - low) / 2 <= 0.04
    assert compare.fixation(BISTABLE, size=0.05, replicates=n, seed=1).runs.equals(result.runs)


def test_a_winner_that_cannot_live_is_flagged():
    result = compare.fixation(ode.Parameters(rho=0.1), size=0.1, replicates=20, seed=1, follow=2000)
    assert result.runs["winner_died_out"].all()
    assert not result.runs["winner_viable"].any()


@pytest.mark.slow
def test_about_a_third_of_chimpanzee_populations_survive():
    alive = compare.survival(ode.Parameters(L=15), 5000, replicates=400, seed=1)
    assert agrees(alive.estimate - 1 / 3, math.sqrt(2 / 9 / 400))
    assert alive.high < 1  # the ODE's answer


def test_a_single_invader_has_the_chance_of_a_branching_process():
    """While multiple maters are rare, each one's line lives or dies by itself.

    That needs a steady supply of receptive females, and so many unpaired guarders: a high ASR.
    """
    p, size, n = ode.Parameters(L=45, g=0.7), 4, 1500
    home = ode.equilibria(p).query("kind == 'guarding'").iloc[0]
    crowding, rF = p.nu * home["P"], p.r * home["F"]
    f, m = p.tau + p.mu * (1 + crowding), p.lam + p.mu * (p.k + crowding)
    son = p.gamma / 2 / (p.gamma + p.delta * (1 + crowding))
    lost = 0  # the chance that an adult male's line ends
    for _ in range(2000):
        lasting = p.rho * son * (1 - lost)  # a mother's rate of sons whose lines go on
        lost = m / (m + rF * lasting / (lasting + p.sigma + f) + p.g * lasting)

    start = ode.State(**home[list(ode.STATES)].to_dict() | {"M": 1 / size})
    seen = compare.fixation(p, start=start, size=size, replicates=n, seed=1, horizon=300, follow=0)
    error = math.sqrt(lost * (1 - lost) / n)
    assert agrees(seen.p_guarding - lost, error)
    assert not agrees(seen.p_guarding - (1 - 1 / 500), error)  # about a neutral invader's fate
    with pytest.warns(UserWarning, match="few individuals"):
        compare.predict_fixation(p, start=start, size=size)


def test_a_single_guarder_can_win_too():
    start = ode.State(G=1, M=160, FM=120, CM=290)
    result = compare.fixation(BISTABLE.replace(L=45), start=start, replicates=200, seed=1, follow=0)
    assert 0 < result.p_guarding < result.p_multiple_mating


def test_at_large_size_the_theory_steps_at_the_basin_threshold():
    threshold = ode.basin_threshold(BISTABLE)
    chances = [
        compare.predict_fixation(BISTABLE, R0=threshold + offset, size=1000).p_multiple_mating
        for offset in (-0.03, 0, 0.03)
    ]
    assert chances == pytest.approx([0, 0.5, 1], abs=0.005)


def test_tiny_probabilities_are_kept_as_logarithms():
    logs = [
        compare.predict_fixation(BISTABLE, R0=0.2, size=size).log_p_multiple_mating
        for size in (1e4, 1e5)
    ]
    assert logs[0] < -1000
    assert logs[1] / logs[0] == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize(
    ("p", "options", "reason"),
    [
        (COEXISTING.replace(rho=0.435), {}, "multiple mating has no stable population"),
        (ode.Parameters(L=18, t1=60), {"size": 10}, "no gap between the time scales"),
        (BISTABLE, {"size": 0.1}, "likely extinction"),
        (BISTABLE, {"start": ode.State(F=0.01, G=0.01, M=0.01)}, "too small a population"),
    ],
)
def test_the_theory_says_where_it_does_not_apply(p, options, reason):
    with pytest.warns(UserWarning, match=reason):
        assert reason in compare.predict_fixation(p, **options).caveat


@pytest.mark.slow
@given(paper_parameters, st.floats(0.5, 1000))
def test_the_theory_is_a_probability_that_rises_with_the_start(p, size):
    answers = predictions(
        p, [(ode.initial_state(p, R0).to_array(), size) for R0 in (0, 0.01, 0.3, 0.9, 1)]
    )
    assert all(answer.caveat or answer.mean_time >= 0 for answer in answers)
    sound = [answer for answer in answers if not answer.caveat]
    assert all(a.p_guarding + a.p_multiple_mating == pytest.approx(1) for a in sound)
    assert (np.diff([answer.p_multiple_mating for answer in sound]) > -1e-9).all()


def test_the_slow_curve_is_found_where_an_old_newton_matrix_would_stall():
    p = BISTABLE.extend("care", care=0.2)
    assert compare.predict_fixation(p).caveat == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settles", "roams", "winner", "R0"),
    [("0", "0.002 * G", "multiple_mating", 0), ("0.001 * M", "0", "guarding", 0.7)],
)
def test_if_only_one_strategy_comes_back_the_other_is_lost_in_time(settles, roams, winner, R0):
    p, options = changing(settles, roams), {"R0": R0, "size": 0.5}
    seen = compare.fixation(p, replicates=300, follow=0, seed=1, **options)
    theory = compare.predict_fixation(p, **options)
    assert seen.probability(winner).estimate == getattr(theory, f"p_{winner}") == 1
    assert abs(theory.mean_time - seen.mean_time) < 0.1 * seen.mean_time + 3.9 * seen.mean_time_se
    year = seen.runs["time"][0]
    run = abm.simulate(p, [year - 1e-6, year + 1e-6], replicates=1, seed=1, **options)
    assert PAPER.states.outcome(run.counts[0]).tolist() == ["mixed", winner]
    for refusing in (compare.switching, lambda p: compare.invasion(p, winner)):
        with pytest.raises(ValueError, match=r"is lost, use compare\.fixation"):
            refusing(p)
