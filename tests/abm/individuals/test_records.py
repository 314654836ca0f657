"""The biographies, from both engines that keep them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import abm
import ode
from tests.helpers.starts import starts
from tests.support import BISTABLE, agrees, paper_parameters

ENGINES = ["individuals", "mesa"]


def present(table, first, last, time):
    return table[~(table[first] > time) & ~(table[last] <= time)]


def rebuilt_counts(people, pairs, time):
    """F + FM, G, M, FG, CG and CM. Records do not tell a receptive female from another."""
    alive, paired = (
        present(people, "born", "exited", time),
        len(present(pairs, "start", "end", time)),
    )
    young = alive["sex"].isna() | (alive["matured"] > time)
    males, guarding = ~young & (alive["sex"] == "male"), alive["strategy"] == "guarding"
    groups = (
        ~young & ~males,
        males & guarding,
        males & ~guarding,
        young & guarding,
        young & ~guarding,
    )
    females, G, M, CG, CM = (group.sum() for group in groups)
    return [females - paired, G - paired, M, paired, CG, CM]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@settings(max_examples=settings().max_examples // 4)
@given(p=paper_parameters, start=starts, seed=st.integers(0, 99))
def test_records_are_consistent_at_every_event(engine, p, start, seed):
    e = abm.simulate(p.replace(g=0.8), [6], start=start, replicates=1, seed=seed, engine=engine)
    people, pairs = e.individuals(), e.pairs()
    moments = pd.concat([people[["born", "matured", "exited"]], pairs[["start", "end"]]])
    times = np.unique(np.r_[0, moments.stack().dropna(), 6])
    for time, (F, G, M, FG, FM, CG, CM) in zip(times, e.rerun(times=times).counts[0], strict=True):
        assert rebuilt_counts(people, pairs, time) == [F + FM, G, M, FG, CG, CM]
        partners = present(pairs, "start", "end", time)[["female", "male"]].to_numpy().ravel()
        assert len(set(partners)) == len(partners)
        assert set(partners) <= set(present(people, "born", "exited", time)["id"])

    assert (people["sex"][pairs["female"]] == "female").all()
    assert (people["strategy"][pairs["male"]] == "guarding").all()
    for child in people[~people["founder"]].itertuples():
        mother = people.iloc[child.mother]
        assert mother["sex"] == "female"
        assert not mother["matured"] > child.born
        assert not mother["exited"] < child.born
        mates = present(pairs, "start", "end", child.born).query(f"female == {child.mother}")[
            "male"
        ]
        assert len(mates) == (child.stolen or child.strategy == "guarding")
        if child.father is pd.NA:
            assert mother["founder"]  # she was unreceptive at the start
            continue
        father = people.iloc[child.father]
        assert (father["sex"], father["strategy"]) == ("male", child.strategy)
        assert (child.father in mates.tolist()) == (child.strategy == "guarding")
        if len(mates):
            assert not father["exited"] < child.born


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_events_over_exposure_recover_the_rates(engine):
    p, years = BISTABLE, 150
    replicates = 40 if engine == "individuals" else 3
    times = ode.time_grid(years, 0.05)
    e = abm.simulate(p, times, replicates=replicates, seed=1, engine=engine, workers=1)
    people, pairs, frame = e.individuals(), e.pairs(), e.to_frame()
    grid = frame.groupby("t").mean()
    crowded = frame["P"].to_numpy().reshape(replicates, -1)
    crowded = (
        p.nu * np.c_[np.zeros(replicates), np.cumsum(crowded[:, 1:] + crowded[:, :-1], 1)] / 40
    )

    def exposure(group, first, last):
        """Years lived, and their integral of nu P."""
        ends = [time[group].to_numpy() for time in (first.fillna(0), last.fillna(years))]
        rows = people["replicate"][group].to_numpy()
        low, high = (crowded[rows, np.rint(time * 20).astype(int)] for time in ends)
        return (ends[1] - ends[0]).sum(), (high - low).sum()

    ever_young = people["sex"].isna() | people["matured"].notna()
    young = exposure(ever_young, people["born"], people["matured"].fillna(people["exited"]))
    female, male = (
        exposure(people["sex"] == sex, people["matured"], people["exited"])
        for sex in ("female", "male")
    )
    pair_years = (pairs["end"].fillna(years) - pairs["start"]).sum()
    exits = people.groupby(["sex", "cause"], observed=True).size()
    born = people[~people["founder"]]
    to_pairs = (born["stolen"] | (born["strategy"] == "guarding")).sum()
    ends = pairs["cause"].value_counts()
    observed, expected = np.transpose(
        [
            (people["matured"].count(), p.gamma * young[0]),
            (ends["break_up"], p.beta * pair_years),
            (to_pairs, p.rho * pair_years),
            (len(born) - to_pairs, p.rho * replicates * np.trapezoid(grid["FM"], times)),
            (exits["female", "retirement"], p.tau * female[0]),
            (exits["male", "retirement"], p.lam * male[0]),
            (ends["female_retirement"], p.tau * pair_years),
            (ends["male_retirement"], p.lam * pair_years),
            (exits["female", "death"], p.mu * sum(female)),
            (exits["male", "death"], p.mu * (p.k * male[0] + male[1])),
            (people["cause"][people["sex"].isna()].count(), p.delta * sum(young)),
        ]
    )
    assert agrees(observed - expected, np.sqrt(expected))
    for count, wrong in zip(observed, 1.35 * expected, strict=True):
        assert not agrees(count - wrong, np.sqrt(wrong))


# Without crowding, lives and pair bonds have exact distributions, however short the run.
UNCROWDED = ode.Parameters(nu=0, rho=0.2, g=0.3)
FEMALE_EXIT, MALE_EXIT = UNCROWDED.tau + UNCROWDED.mu, UNCROWDED.lam + UNCROWDED.k * UNCROWDED.mu


def batches(years, measure, **options):
    """The mean and standard error of a measure over 60 independent ensembles."""
    options |= {"engine": "individuals", "replicates": 1, "workers": 1}
    values = [measure(abm.simulate(UNCROWDED, [years], seed=s, **options)) for s in range(60)]
    return np.mean(values, axis=0), np.std(values, axis=0, ddof=1) / np.sqrt(60)


def test_pair_durations_are_not_biased_by_the_end_of_the_run():
    def means(e):
        return abm.pair_durations(e)["mean"], e.pairs().eval("end - start").mean()

    (ours, naive), errors = batches(60, means)
    exact = 1 / (UNCROWDED.beta + FEMALE_EXIT + MALE_EXIT)
    assert agrees(ours - exact, errors[0])
    assert not agrees(naive - exact, errors[1])


def test_survivorship_is_not_biased_by_the_end_of_the_run():
    def at_20(e):
        ages = e.individuals().eval("exited - born").dropna()
        return abm.survivorship(e).query("age <= 20")["survival"].iloc[-1], (ages > 20).mean()

    (ours, naive), errors = batches(40, at_20)
    half, leaving = UNCROWDED.gamma / 2, UNCROWDED.gamma + UNCROWDED.delta
    stages = np.array([[-leaving, half, half], [0, -FEMALE_EXIT, 0], [0, 0, -MALE_EXIT]])
    exact = linalg.expm(20 * stages)[0].sum()
    assert agrees(ours - exact, errors[0])
    assert not agrees(naive - exact, errors[1])


def test_paternities_are_not_biased_by_the_end_of_the_run():
    e = abm.simulate(BISTABLE, [300], size=0.5, replicates=30, seed=1, engine="individuals")
    short, whole = abm.paternities(e), abm.paternities(e.rerun(times=[800]), follow_up=700)
    both = short.merge(whole, on=["replicate", "id"], how="left")
    assert len(short) > 3000
    assert (both["paternities_x"] != both["paternities_y"]).mean() < 1e-3

    summary = abm.paternity_summary(e).set_index("strategy").loc["guarding"]
    counts = short.query("strategy == 'guarding'")["paternities"]
    assert summary["opportunity_for_selection"] == pytest.approx(counts.var() / counts.mean() ** 2)
    with pytest.warns(UserWarning, match="alive at the end"):
        abm.paternities(e, follow_up=10)
    with pytest.raises(ValueError, match="longer than the follow-up"):
        abm.paternities(e.rerun(times=[50]))


def test_the_stolen_share_is_the_theft_rate():
    times = ode.time_grid(20, 0.05)
    e = abm.simulate(BISTABLE, times, replicates=40, seed=1, engine="individuals")
    frame = e.to_frame()
    exact = (BISTABLE.g * frame.eval("M * FG / (M + FG)")).sum() / frame["FG"].sum()
    error = np.sqrt(exact / (BISTABLE.rho * frame["FG"].sum() * 0.05))
    assert agrees(abm.stolen_share(e) - exact, error)
    assert not agrees(abm.stolen_share(e) - BISTABLE.g, error)
