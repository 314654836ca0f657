"""Variants drawn at random, in populations so small that states often empty.

The kernels run here as plain Python too, on arrays that refuse any index out of bounds.
"""

import numpy as np
import pandas as pd
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

import abm
import ode
from abm.kernel.common import acts
from abm.kernel.counts import loop as counts_kernel
from abm.kernel.individuals import loop as individuals_kernel
from examples.questions import grandmothers
from ode.model.parameters import states_of
from tests.helpers.plain_python import in_plain_python
from tests.support import BISTABLE, WIDOWS

WITH_RECORDS = pytest.mark.parametrize("engine", ["individuals", "mesa"])
TINY = ode.Parameters(L=4, t1=3.5, t2=6, rho=0.8, nu=0.1, r=0.7, g=0.5, beta=0.3)
NEW = {
    "F2": "female",
    "W": "elder",
    "FS": ("mated", "guarding"),
    "FN": ("mated", "multiple_mating"),
    "FQ": ("mated", "caring"),
    "K": ("male", "caring"),
    "G2": ("male", "guarding"),
    "FK": ("pair", "caring"),
    "C2": ("juvenile", "guarding"),
}
"""Carers have no juveniles of their own."""
OF = {
    "female": ["F", "F2"],
    "mated": ["FM", "FS", "FN", "FQ"],
    "male": ["G", "M", "K", "G2"],
    "pair": ["FG", "FK"],
    "juvenile": ["CG", "CM", "C2"],
    "elder": ["W"],
}
MALES = ("", "male", "pair")
SHAPES = [  # the kinds that an event takes, gives and draws others from
    *(("pair", f"mated {him}", mate) for him in ("", "male", "elder") for mate in MALES),
    *((her, "mated", mate) for her in ("mated", "female", "juvenile") for mate in ("", "pair")),
    *(("", "juvenile", f"{her} {him}") for her in ("pair", "mated", "female") for him in MALES),
    *(("pair", to, "") for to in ("", "pair", "female", "male", "male elder", "elder elder")),
    *((her + " male", "pair", "") for her in ("female", "mated")),
    *(("juvenile", to, "") for to in ("juvenile", "female", "male")),
    *((who, to, "") for who in ("male", "mated", "elder") for to in ("", "elder")),
    *(("", who, "") for who in ("pair", "mated", "elder", "male")),
    ("male", "male", ""),
    ("mated", "female", ""),
    ("male", "female", ""),
]  # fmt: skip


@st.composite
def models(draw):
    """A rate is 0 when those whom it takes are missing, but often not when their mates are."""
    events = {f"enters_{name}": ("0", {name: 1}, *["unknown"] * (name == "C2")) for name in NEW}
    for i in range(draw(st.integers(3, 7))):
        gone, come, others = (
            [draw(st.sampled_from(OF[kind])) for kind in kinds.split()]
            for kinds in draw(st.sampled_from(SHAPES))
        )
        n = draw(st.sampled_from([1, 1, 1, 2]))
        change = {x: n * (come.count(x) - gone.count(x)) for x in (*gone, *come)}
        guarded = others if draw(st.integers(0, 4)) else []
        factors = [f"min(1, max(0, {x} - {n - 1}))" for x in gone] + [
            f"min(1, {x})" for x in guarded
        ]
        if any(change.values()):
            events[f"e{i}"] = " * ".join(["0.7", *factors]), change, *[tuple(others)] * bool(others)
    return TINY.extend(ode.Variant("drawn", states=NEW, events=events))


def check_records(runs):
    p, states = runs.parameters, states_of(runs.parameters)
    for (replicate, rows), counts in zip(
        runs.individuals().groupby("replicate"), runs.counts[:, -1], strict=True
    ):
        pairs = runs.pairs().query(f"replicate == {replicate}")
        people = rows.set_index("id")
        here = people[people["cause"].isna()]
        males, young = (
            here[x]["strategy"].value_counts(sort=False)
            for x in (here["sex"] == "male", here["sex"].isna())
        )
        assert len(here) == counts @ states.heads
        assert males.tolist() == (counts * states.males @ states.carrying).tolist()
        assert young.tolist() == (counts * states.mask("juvenile") @ states.carrying).tolist()
        assert pairs["end"].isna().sum() == counts @ states.mask("pair")
        if "died" in people:
            elders = people[people["cause"].notna() & people["born"].notna() & people["censored"]]
            assert len(elders) <= counts @ states.mask("elder")
        assert (people["sex"][pairs["female"]] == "female").all()
        assert (people["sex"][pairs["male"]] == "male").all()
        for child in people.dropna(subset="mother").itertuples():
            check_parents(p, child, people, pairs)


def check_parents(p, child, people, pairs):
    mother = people.loc[child.mother]
    assert mother["sex"] == "female"
    assert not mother["matured"] > child.born
    assert not mother["exited"] < child.born
    own = pairs[(pairs["female"] == child.mother) & ~(pairs["start"] > child.born)]
    partners = own[~(own["end"] < child.born)]["male"].tolist()
    if child.father is pd.NA:
        assert not partners
        return
    father = people.loc[child.father]
    assert father["sex"] == "male"
    assert not father["matured"] > child.born
    assert not father["exited"] < mother["matured"]  # they were adults together
    assert child.stolen == (partners not in ([], [child.father]))
    assert not (partners and father["exited"] < child.born)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.1, pytest.param(0.8, marks=pytest.mark.slow)])
def test_a_drawn_variant_is_refused_or_its_records_agree_with_its_counts(share):
    drawn = given(p=models(), seed=st.integers(0, 99))(check_variant)
    settings(max_examples=int(share * settings().max_examples))(drawn)()


def check_variant(p, seed):
    start = dict(zip(p.states, np.random.default_rng(seed).poisson(0.9, 16), strict=True))

    def attempt(engine, replicate):
        options = {"start": start | {"F": 1}, "seed": seed, "workers": 1, "engine": engine}
        try:
            return abm.simulate(p, [1], replicates=[replicate], **options)
        except ValueError as error:
            return str(error)

    for replicate in range(3):
        with in_plain_python(counts_kernel, individuals_kernel, acts):
            plain = attempt("individuals", replicate)
        compiled = attempt("individuals", replicate)
        for runs in (compiled, attempt("mesa", replicate)):
            event("refused" if isinstance(runs, str) else "ran")
            if isinstance(runs, str):
                assert runs.startswith("event 'e")
            else:
                check_records(runs)
        if isinstance(plain, str):
            assert plain == compiled
        else:
            pd.testing.assert_frame_equal(plain.individuals(), compiled.individuals())
            np.testing.assert_array_equal(plain.counts, compiled.rerun(engine="counts").counts)


def test_the_check_of_bounds_sees_a_draw_from_nobody(monkeypatch):
    monkeypatch.setattr("abm.kernel.common.meanings.needs", lambda parts: [])
    odd = ode.Variant(
        "unchecked",
        states={"FS": ("mated", "guarding")},
        events={"e": ("9 * F", {"F": -1, "FS": 1})},
    )
    with in_plain_python(individuals_kernel), pytest.raises(IndexError):
        abm.simulate(
            TINY.extend(odd), [1], start={"F": 9}, replicates=1, engine="individuals", seed=1
        )


@WITH_RECORDS
@pytest.mark.parametrize("start", [None, {"FG": 5}])
def test_a_widow_bears_her_husbands_children_through_every_stage(engine, start):
    p = ode.Parameters(L=25, t2=20).extend(WIDOWS)
    options = {"start": start} if start else {"R0": 0, "size": 0.1}
    runs = abm.simulate(p, [40], replicates=3, seed=1, engine=engine, workers=1, **options)
    check_records(runs)
    people, pairs = runs.individuals(), runs.pairs().fillna({"start": -1.0})
    born = people.dropna(subset="mother").astype({"mother": "int64"}).sort_values("born")
    husbands = pairs.rename(columns={"female": "mother"}).sort_values("start")
    latest = pd.merge_asof(
        born, husbands, left_on="born", right_on="start", by=["replicate", "mother"]
    )
    assert (latest["father"] == latest["male"]).all()
    assert (latest["end"] < latest["born"]).sum() > 2


@WITH_RECORDS
def test_living_elders_are_censored_in_a_file_too(engine, tmp_path):
    runs = abm.simulate(grandmothers.model, [400], size=0.1, replicates=1, engine=engine, seed=1)
    runs.save(tmp_path / "run.parquet")
    for people in (runs.individuals(), abm.load(tmp_path / "run.parquet").individuals()):
        open_ended = people.query("censored and not founder")
        assert len(open_ended) == runs.counts[0, 0] @ states_of(runs.parameters).people
        assert (open_ended["cause"] == "retirement").sum() == runs.to_frame()["W"].item() > 0
        assert open_ended["died"].isna().all()


@WITH_RECORDS
def test_a_child_plays_the_strategy_of_its_state(engine):
    states = {"K": ("male", "caring"), "FK": ("pair", "caring")}
    events = {"pairs": ("F * K", {"F": -1, "K": -1, "FK": 1}), "bears": ("FK", {"CG": 1}, "FK")}
    events["parts"] = "0", {"FK": -1, "F": 1, "K": 1}
    p = BISTABLE.extend(ode.Variant("no young", states=states, events=events))
    runs = abm.simulate(p, [1], start={"FK": 9}, replicates=1, engine=engine, seed=1)
    born = runs.individuals().dropna(subset="born")
    assert set(zip(born["strategy"], born["inherited"], strict=True)) == {("guarding", "caring")}


@WITH_RECORDS
def test_a_new_mate_is_never_the_male_that_she_leaves(engine):
    def run(mate, change, start):
        events = {"leaves": ("1000 * max(0, FG - 0.5 * FS)", {"FG": -1, "FS": 1} | change, mate)}
        events["bears"] = "100 * FS", {"CG": 1}, "FS"
        p = BISTABLE.extend(ode.Variant("v", states={"FS": ("mated", "guarding")}, events=events))
        return abm.simulate(p, [0.1], start=start, replicates=9, seed=1, engine=engine, workers=1)

    with pytest.raises(ValueError, match="'leaves' finds no other male in FG"):
        run("FG", {}, {"FG": 1})
    fathers = run("G", {"G": 1}, {"FG": 1, "G": 1}).individuals()["father"].dropna()
    assert set(fathers) == {0}
