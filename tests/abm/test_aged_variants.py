"""Variants under true ages, in both engines."""

import pandas as pd
import pytest

import abm
import ode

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
