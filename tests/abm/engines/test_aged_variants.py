"""Variants under true ages, in both engines."""

import numpy as np
import pandas as pd
import pytest

import abm
import ode
from tests.support import agrees, alike_in_law

TABLE = ode.Ages(pd.DataFrame({"age": [0, 5, 30], "lx": [1, 0.8, 0]}), maturity=5)
BARREN = ode.Parameters(L=10, t1=15, t2=15, rho=0, r=0, beta=0, sigma=0)


def households(states, widower="H", widow="F", **events):
    """Pairs HG, whose partners have states of their own to return to."""
    events |= {
        "HG_forms": ("r * F * H", {"F": -1, "H": -1, "HG": 1}),
        "widower": ("f * HG", {"HG": -1, widower: 1}),
        "widow": ("m * HG", {"HG": -1, widow: 1}),
        "H_returns": ("0", {"G": -1, "H": 1}),
    }
    states |= {"H": ("male", "guarding"), "HG": ("pair", "guarding")}
    return BARREN.extend(ode.Variant("households", states=states, events=events))


@pytest.mark.slow
@pytest.mark.parametrize("ages", [ode.Ages(), TABLE], ids=["exact", "table"])
@pytest.mark.parametrize("engine", ["site", "mesa"])
@pytest.mark.parametrize(
    ("states", "widower", "widow"),
    [({}, "H", "F"), ({"W": "female"}, "M", "W"), ({"W": ("mated", "guarding")}, "H", "W")],
)
def test_a_partner_who_is_left_goes_where_the_variant_says(ages, engine, states, widower, widow):
    options = {"start": {"HG": 60}, "replicates": 1, "seed": 1, "engine": engine, "ages": ages}
    runs = abm.simulate(households(states, widower, widow), [4], **options)
    counts = runs.to_frame().iloc[0][list(runs.parameters.states)]
    assert set(counts[counts > 0].index) == {"HG", widower, widow}
    males = runs.individuals().query("sex == 'male' and exited.isna()")
    assert (males["strategy"] == "multiple_mating").sum() == counts["M"]


@pytest.mark.parametrize("engine", ["site", "mesa"])
def test_a_widow_who_stays_mated_bears_the_children_of_her_own_male(engine):
    p = households({"W": ("mated", "guarding")}, widow="W", born=("W", {"CG": 1}, "W"))
    runs = abm.simulate(p, [4], start={"HG": 30}, ages=TABLE, replicates=1, seed=1, engine=engine)
    children = runs.individuals().dropna(subset="mother")
    assert len(children) > 5
    husbands = runs.pairs().set_index("female")["male"]
    assert children["father"].tolist() == husbands[children["mother"]].tolist()


@pytest.mark.parametrize(
    ("p", "event"),
    [
        (households({}, widow="FM"), "widow"),
        (households({}, again=("f * HG", {"HG": -1, "G": 1})), "widower"),
    ],
    ids=["a new mate", "two ways"],
)
def test_an_exit_that_the_ages_could_not_follow_is_refused(p, event):
    with pytest.raises(ValueError, match=f"cannot follow the variant's event '{event}'"):
        abm.simulate(p, [1], ages=TABLE)


LIVES = pd.DataFrame({"age": [0, 3, 10, 20], "lx": [1, 0.7, 0.5, 0.2]})
SITE = ode.Parameters(t1=12, t2=18, rho=0.9, g=0.2)
HUNTING = {
    "terms": {"terms": {"m": "m + h"}},
    "events": {
        "events": {
            "G_hunted": ("h * G", {"G": -1}),
            "M_hunted": ("h * M", {"M": -1}),
            "widowed": ("h * FG", {"FG": -1, "F": 1}),
        }
    },
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "way"), [("site", "terms"), ("site", "events"), ("mesa", "events")]
)
def test_a_steady_hazard_agrees_with_the_life_table_that_includes_it(engine, way):
    """All begin as children, since adult founders' ages come from the table without the hazard."""
    options = {"start": {"CG": 700, "CM": 700}, "size": 0.02, "records": False, "workers": 1}
    hunted = SITE.extend(ode.Variant("hunting", {"h": 0.08}, **HUNTING[way]))
    replicates = 100 if engine == "mesa" else 600
    added = abm.simulate(
        hunted,
        [8, 16],
        ages=ode.Ages(LIVES, 3),
        engine=engine,
        replicates=replicates,
        seed=1,
        **options,
    )

    def included(h):
        males = LIVES["lx"] * np.exp(-h * (LIVES["age"] - 3).clip(0))
        table = LIVES.rename(columns={"lx": "lx_female"}).assign(lx_male=males)
        return abm.simulate(
            SITE, [8, 16], ages=ode.Ages(table, 3), replicates=600, seed=2, **options
        )

    assert alike_in_law(added, included(0.08))
    assert not alike_in_law(added, included(0.03))


@pytest.mark.parametrize("engine", ["site", "mesa"])
@pytest.mark.parametrize("term", ["f", "mu"])
def test_whoever_a_drought_kills_dies_in_it_and_leaves_a_partner(engine, term):
    ageless = ode.Ages(pd.DataFrame({"age": [0, 90], "lx": [1, 1]}), 10)
    terms = {term: f"{term} + dry"}
    p = BARREN.replace(t1=80, t2=80, k=0, nu=0).extend(ode.Variant("dry", {"dry": 0}, terms=terms))
    plan = ode.Schedule({0: p, 1: p.replace(dry=2), 1.5: p})
    runs = abm.simulate(
        plan, [2], ages=ageless, start={"FG": 300}, engine=engine, replicates=1, seed=1
    )
    dead = runs.individuals().query("cause == 'death'")
    assert dead["exited"].between(1, 1.5).all()
    assert set(dead["sex"]) == {"female"}
    assert agrees(len(dead) - 300 * (1 - np.exp(-1)), 9)
    assert runs.to_frame()["G"].item() == pytest.approx(len(dead), abs=12)  # some have retired
    widowers = runs.pairs().query("cause == 'female_death'")["male"]
    assert len(widowers) == pytest.approx(len(dead), abs=12)
    assert (runs.individuals()["cause"][widowers] != "death").all()


def test_a_drought_on_a_schedule_leaves_the_sizes_of_troops_as_they_were_asked_for():
    terms = {"j": "j + dry", "rho": "rho * (1 - dry)"}
    p = SITE.extend(ode.Variant("drought", {"dry": 0}, terms=terms))
    troops = ode.Groups(pd.DataFrame({"population": [200, 100]}), daughters=0.1, sons=1)
    options = {"ages": ode.Ages(LIVES, 3), "groups": troops, "start": "settled", "seed": 1}
    plan = ode.Schedule({0: p, 1: p.replace(dry=1)})
    runs = abm.simulate(plan, [1, 6], replicates=2, **options)
    plain = abm.simulate(SITE, [1], replicates=2, **options)
    np.testing.assert_array_equal(runs.group_counts[:, :1], plain.group_counts)
    assert not runs.counts[:, 1, -2:].any()

    with pytest.raises(ValueError, match="does more than add deaths"):
        abm.simulate(p.replace(dry=0.5), [1], **options)
    hunted = SITE.extend(ode.Variant("hunting", {"h": 0.08}, **HUNTING["terms"]))
    with pytest.warns(UserWarning, match="without the variant's added deaths"):
        assert abm.simulate(hunted, [0], replicates=1, **options).start == plain.start


@pytest.mark.parametrize("terms", [{"m": "2 * m"}, {"tau": "tau + 0.1"}, {"j": "max(j, 0.1)"}])
def test_deaths_that_are_not_simply_added_are_refused(terms):
    with pytest.raises(ValueError, match="A variant may add deaths"):
        abm.simulate(SITE.extend(ode.Variant("other", terms=terms)), [1], ages=TABLE)
