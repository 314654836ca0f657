"""The baselines and limits that are printed beside results, held to simulations.

docs/validation.md lists them all. Those that are not here have tests beside their functions.
"""

import math

import numpy as np
import pytest
from scipy import stats

import abm
import compare
import ode
from tests.helpers.copies import NO_GUARDING
from tests.support import BISTABLE, FALSE_ALARM, INHERITING, agrees

pytestmark = pytest.mark.slow

ALIKE = BISTABLE.extend(NO_GUARDING)


def test_luck_alone_gives_the_start_an_effect_of_four_fifths():
    low, high = (
        compare.fixation(ALIKE, R0=R0, size=0.5, replicates=3000, follow=0, seed=seed)
        for seed, R0 in enumerate((0.1, 0.9))
    )
    shares = np.array([low.p_multiple_mating, high.p_multiple_mating])
    error = math.sqrt((shares * (1 - shares)).sum() / 3000)
    assert agrees(np.diff(shares) - 0.8, error)
    assert not agrees(np.diff(shares) - 0.86, error)  # which the real strategies have at size 1


def test_a_neutral_line_sends_out_one_emigrant():
    options = {"size": 0.1, "daughters": 0.5, "sons": 0.5, "precision": 0.01, "seed": 1}
    for p, is_neutral in ((ALIKE, True), (BISTABLE, False)):
        result = compare.group_invasion(p, **options)
        bound = stats.t.isf(FALSE_ALARM / 4, len(result.runs) - 1)
        assert (
            (result.table["emigrants"] - 1).abs() < bound * result.table["se"]
        ).all() == is_neutral


def test_a_large_population_follows_the_odes_loop():
    """A size of 256 is allowed to be 3% from the limit."""
    for size, is_near in ((256, True), (0.5, False)):
        result = compare.hysteresis(
            INHERITING, "L", (26, 44), years=3000, size=size, replicates=12, seed=1
        )
        width = result.table.set_index("quantity").loc["width"]
        error = (width["high"] - width["low"]) / 2 / stats.t.isf(0.025, 11)
        excess = max(0, abs(width["estimate"] - width["ode"]) - 0.03 * width["ode"])
        assert (excess < stats.t.isf(FALSE_ALARM / 2, 11) * error) == is_near


def test_a_large_population_switches_where_the_ode_does():
    """If the switch lay further off, one side would lose at least half of its 16 contests."""
    switch = ode.switch_point(BISTABLE, "L", (28, 42))
    for shift, winner in ((-1, "multiple_mating"), (1, "guarding")):
        p = BISTABLE.replace(L=switch + shift)
        runs = abm.simulate(p, [1500], size=64, replicates=16, seed=1)
        assert (runs.leaders() == winner).all()


def test_a_census_scatters_and_names_the_winner_as_often_as_is_said():
    cells = compare.noise_landscape(BISTABLE, {"L": [25, 28, 41, 45]}, size=4)
    skill = compare.asr_skill(cells).set_index("predictor").loc["census ASR"]
    count = 600
    hits = []
    for seed, cell in enumerate(cells.itertuples()):
        p = BISTABLE.replace(L=cell.L)
        runs = abm.simulate(p, [300], start=cell.ode_outcome, size=4, replicates=count, seed=seed)
        ASR = runs.to_frame()["ASR"]
        error = 1 / math.sqrt(2 * count)
        assert agrees(math.log(ASR.std() / cell.ASR_sd), error)
        assert not agrees(math.log(ASR.std() / (2 * cell.ASR_sd)), error)  # that of size 1
        hits += list((skill["threshold"] < ASR) == (cell.ode_outcome == "guarding"))
    assert agrees(np.mean(hits) - skill["estimate"], stats.sem(hits))
    assert not agrees(np.mean(hits) - 1, stats.sem(hits))  # that of the true ASR


def test_stays_outlast_their_mean_as_often_as_is_drawn():
    p = INHERITING.replace(L=35)
    stays = compare.switching(p, size=0.5, cycles=400, seed=1).stays["guarding"]
    theory = compare.predict_switching(p, size=0.5)
    years = theory.stay_guarding * np.array([0.5, 1, 2])
    seen = (stays.to_numpy()[:, None] > years).mean(axis=0)
    error = np.sqrt(seen * (1 - seen) / len(stays))
    assert agrees(seen - theory.outlasting("guarding", years), error)
    assert not agrees(seen - theory.outlasting("guarding", 2 * years), error)
