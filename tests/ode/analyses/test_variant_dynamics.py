"""The ODE and its analyses follow a variant."""

import numpy as np
import pytest
from scipy import optimize

import ode
from ode.rates.field import field_of
from tests.helpers.rough_models import drawn
from tests.support import (
    BISTABLE,
    EVERYTHING,
    HUNTING,
    INHERITING,
    STATES,
    changing,
    dying,
    hessian,
    reference,
)

OWN = {"inheritance": "epsilon", "care": "care", "choice": "choice"}


def built_in(row):
    return BISTABLE.extend(row["variant"], **{OWN[row["variant"]]: row[OWN[row["variant"]]]})


def test_trajectories_match_the_reference():
    for _, rows in reference("variant_trajectory").groupby("variant"):
        path = ode.solve(built_in(rows.iloc[0]), rows["t"])
        np.testing.assert_allclose(path[STATES], rows[STATES], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("row", [row for _, row in reference("variant_band").iterrows()], ids=OWN)
def test_bands_match_the_reference(row):
    band = ode.bistable_band(built_in(row), "L", (20, 50))
    assert band == pytest.approx((row["L_low"], row["L_high"]), abs=1e-4)


@pytest.mark.parametrize("name", OWN)
def test_at_zero_a_built_in_is_the_papers_model(name):
    p = BISTABLE.extend(name, **{OWN[name]: 0})
    assert ode.invasion_rates(p) == pytest.approx(ode.invasion_rates(BISTABLE))
    assert ode.equilibria(p)["kind"].equals(ode.equilibria(BISTABLE)["kind"])


def test_without_pure_equilibria_states_are_named_by_their_majority():
    found = ode.bifurcation(INHERITING, "L", [30, 34, 37]).query("P > 100")
    assert found.groupby("L")["kind"].agg(list).tolist() == [
        ["multiple_mating"],
        ["guarding", "multiple_mating", "mixed"],
        ["guarding"],
    ]
    assert (found["stable"] == (found["kind"] != "mixed")).all()
    assert found["R"].between(0.001, 0.999).all()
    cells = ode.landscape(INHERITING, {"L": [30, 37], "R0": [0, 1]})
    assert cells["outcome"].tolist() == ["multiple_mating"] * 2 + ["guarding"] * 2
    assert cells["R"][0] == pytest.approx(found["R"].iloc[0])
    with pytest.raises(ValueError, match=r"never lost for good.*CM_matures_guarder"):
        ode.invasion_rates(INHERITING)


@pytest.mark.slow
def test_a_band_that_has_closed_is_none():
    assert ode.bistable_band(INHERITING.replace(epsilon=0.05), "L", (28, 40)) is None


@pytest.mark.slow
def test_folds_form_curves_in_a_plane():
    curves = ode.switch_curves(INHERITING, {"epsilon": [0.002, 0.0025], "L": [30, 34, 37]})
    found = curves.query("epsilon == 0.002").set_index("curve")["L"]
    assert found[["multiple_mating_invades", "guarding_invades"]].tolist() == pytest.approx(
        [31.74808, 35.70182], abs=1e-4
    )
    assert found["switch"] == pytest.approx(ode.switch_point(INHERITING, "L", (30, 37)))


@pytest.mark.parametrize(
    "p",
    [INHERITING, BISTABLE.extend(HUNTING), BISTABLE.extend(EVERYTHING, a=0.001)],
    ids=str.split("inheritance hunting everything"),
)
def test_a_blind_search_finds_no_other_equilibrium(p):
    field, found, hits = field_of(p), ode.equilibria(p)[STATES].to_numpy(), 0
    for guess in 10 ** np.random.default_rng(1).uniform(-1.5, 2.5, (150, 7)):
        root = optimize.root(field.drift, guess, jac=field.jacobian).x
        if root.min() > -1e-9 and np.abs(field.drift(root)).max() < 1e-11:
            assert np.abs(found - root).max(axis=1).min() < 1e-4
            hits += 1
    assert hits > 5


def test_own_parameters_serve_as_axes():
    p = BISTABLE.extend("care")
    switch = ode.switch_point(p.replace(L=33), "care", (0, 0.2))
    cells = ode.landscape(p.replace(L=33), {"care": [switch - 1e-4, switch + 1e-4, 2]})
    assert cells["outcome"].tolist() == ["multiple_mating", "guarding", "impossible"]
    result = ode.sensitivity(1500, base=p, ranges={"care": (0, 0.4)}, seed=1)
    assert result.prcc["R"]["care"] < -0.2  # the standard error is about 0.03
    assert np.isnan(result.published["R"]["care"])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("(P - 1000) * M / 1e5", "has a negative rate"),
        ("30", "fires from the empty state M"),
        ("M / 1000 * (P - 1000)^0.5", "finite"),
    ],
)
def test_an_improper_rate_stops_every_solver(formula, message):
    p = BISTABLE.extend(ode.Variant("v", events={"hunt": (formula, {"M": -1})}))
    plan = ode.Schedule({0: p, 1: p.replace(L=36)})
    for attempt in (
        lambda: ode.solve(p, [500]),
        lambda: ode.solve(plan, [500]),
        lambda: ode.landscape(p, {"L": [35]}),
    ):
        with pytest.raises(ValueError, match=rf"'hunt'.* {message}.*year [\d.]+.* FG = "):
            attempt()


def test_a_rate_whose_slope_overflows_is_solved():
    p = dying("0.02 * M / (1 + exp(P - 560))")
    end = ode.solve(p, [50_000]).iloc[0]
    assert end["P"] == pytest.approx(568.2015, abs=1e-3)  # guarders, as in the paper's model
    assert ode.landscape(p, {"L": [35]})["outcome"][0] == "guarding"
    crowded = np.full(7, 1e3)
    assert hessian(field_of(p), crowded) == pytest.approx(hessian(field_of(BISTABLE), crowded))


@pytest.mark.slow
@pytest.mark.parametrize("power", [0.2, 0.5])
def test_a_root_can_take_a_state_to_zero(power):
    chimpanzee = ode.Parameters.preset("chimpanzee")
    p, expected = dying(f"0.01 * G^{power}", "G", chimpanzee), ode.solve(chimpanzee, [5e4], R0=1)
    np.testing.assert_allclose(ode.solve(p, [5e4])[STATES], expected[STATES], rtol=1e-8, atol=1e-12)
    assert set(ode.landscape(p, {"L": [15, 16]})["outcome"]) == {"multiple_mating"}


@pytest.mark.slow
def test_a_pure_state_is_found_although_its_rival_comes_back_elsewhere():
    p = changing("0.05 * M * max(ASR - 1.2, 0)", "0.05 * G * max(1.2 - ASR, 0)")
    stable = ode.equilibria(p).query("stable and P > 0")
    assert stable[["P", "R"]].to_numpy().tolist() == [pytest.approx([568.2015, 0], abs=1e-3)]
    low, high = ode.bistable_band(p, "L", (26, 38))
    found = ode.bifurcation(p, "L", [low - 0.01, low + 0.01, high - 0.01, high + 0.01])
    assert found.query("P > 0").groupby("L")["stable"].sum().tolist() == [1, 2, 2, 1]
    assert ode.landscape(p, {"L": [30], "R0": [0, 1]})["outcome"].nunique() == 2
    assert low < 30 < high
    assert low < ode.switch_point(p, "L", (26, 38)) < high


def test_a_strategy_that_comes_back_only_at_a_high_sex_ratio_is_not_left_out():
    p = changing("0.05 * M * max(ASR - 1.5, 0)", "0", BISTABLE.replace(L=48))
    assert ode.solve(p, [5000], R0=1)["R"][0] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(18))
def test_every_end_of_the_ode_is_listed_under_its_name(seed):
    p = drawn(seed, strength=[1, 5, 25][seed // 3 % 3])
    found, ends = ode.equilibria(p), ode.landscape(p, {"R0": [0, 0.03, 0.3, 0.5, 0.7, 0.97, 1]})
    for end in ends.itertuples():
        state = ode.solve(p, [1e6], R0=end.R0)[STATES].to_numpy()  # by another solver
        listed = found[np.abs(found[STATES] - state).max(axis=1) < 1e-3]
        assert listed["kind"].tolist() == [end.outcome]


def test_a_balanced_state_has_one_name():
    p = changing("0.05 * M * R", "0.2 * G * (1 - R)")
    (stable,) = ode.equilibria(p).query("stable and P > 0").itertuples()
    assert 0.4 < stable.R < 0.6
    assert ode.landscape(p, {"L": [35]})["outcome"][0] == stable.kind


@pytest.mark.slow
def test_a_search_says_what_it_could_not_evaluate():
    p = dying("0.02 * M * P^120 / (600^120 + P^120)")
    for search in (ode.equilibria, ode.invasion_rates):
        with pytest.warns(UserWarning, match="'extra' cannot be evaluated.*hill"):
            search(p)
    assert ode.equilibria(dying("0.02 * M * hill(P, 600, 120)"))["P"].max() > 560
