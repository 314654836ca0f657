"""How far a population is from the switch."""

import contextlib
import dataclasses

import numpy as np
import pytest
from hypothesis import assume, given

import compare
import ode
from compare.cli import main
from tests.support import (
    BISTABLE,
    COEXISTING,
    DATA,
    ROOT,
    paper_parameters,
    parameters_of,
    reference,
)

pytestmark = pytest.mark.filterwarnings("ignore:the life table")

LIVES = {
    "sites_table": (
        ode.Parameters(t1=20, t2=27, rho=0.9, g=0.1),
        ode.Ages(DATA / "reference" / "sites_table.csv", 5, "fertility"),
    ),
    "hadza": (ode.Parameters(t2=60, g=0.1), ode.Ages(ROOT / "examples" / "hadza.csv", 19)),
    "exact": (BISTABLE, ode.Ages()),
}
FORAGERS, HADZA = LIVES["hadza"]


def at_asr(ASR, p, ages):
    """Return the parameters and the ages in which the sex ratio at birth gives an ASR."""
    sons = ASR / ode.switch_asr(p, ages=ages).ASR
    return p.replace(rho=p.rho * (1 + sons) / 2), dataclasses.replace(ages, birth_sex_ratio=sons)


@pytest.mark.parametrize("row", list(reference("switch_asr").itertuples()), ids=lambda x: x.life)
def test_the_reference(row):
    p, ages = LIVES[row.life]
    p = p.replace(g=row.g)
    ages = dataclasses.replace(ages, birth_sex_ratio=row.sex_ratio)
    where = ode.switch_asr(p, ages=ages)
    for name in ("ASR", "guarding_above", "multiple_mating_below"):
        assert getattr(where, name) == pytest.approx(getattr(row, name), abs=0.003)
    homes = ode.aged_equilibria(p, ages=ages)
    assert homes["P"][0] == pytest.approx(row.P, rel=1e-3)
    advantages = [row.multiple_maters_advantage, row.guarders_advantage]
    np.testing.assert_allclose(homes["advantage"], advantages, atol=0.002)
    verdicts = {(1, 0): "guarding", (0, 1): "multiple_mating", (1, 1): "bistable"}
    assert where.verdict == verdicts[tuple(x < 1 for x in advantages)]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "guarding wins: it would have to fall by 8% to reach the band from 1.18 to 1.32"),
        ({"t2": 45}, "multiple mating wins: it would have to rise by"),
        ({"g": 0.3}, "either strategy can win: it lies in the band from 1.28 to 1.80"),
        ({"g": 0.5}, "from 2.82 upwards, in which the strategies coexist"),
        ({"g": 1}, "guarding is invaded, and cannot invade, at any ASR up to 10"),
        ({"g": 0.25, "t1": 28, "t2": 80, "rho": 1}, "theft pays again at a very high ASR"),
    ],
)
def test_it_prints_as_a_sentence(changes, words):
    sentence = str(ode.switch_asr(FORAGERS.replace(**changes), ages=HADZA))
    assert sentence.startswith("In one large population, the ASR is")
    assert words in sentence


def test_what_cannot_live_and_a_variant_are_said_so():
    with pytest.warns(UserWarning, match="guarders have too few males"):
        assert ode.switch_asr(FORAGERS.replace(t2=25), ages=HADZA).verdict == "multiple_mating"
    with pytest.raises(ValueError, match=r"under either strategy: rho = 0\.1 is too low"):
        ode.switch_asr(FORAGERS.replace(rho=0.1), ages=HADZA)
    with pytest.raises(ValueError, match="do not know the variant 'choice'"):
        ode.switch_asr(FORAGERS.extend("choice"), ages=HADZA)


def test_the_band_along_a_parameter_ends_where_the_verdict_changes():
    low, high = ode.bistable_band(FORAGERS, "t2", (40, 80), ages=HADZA)
    values = [low - 0.05, low + 0.05, high - 0.05, high + 0.05]
    verdicts = [ode.switch_asr(FORAGERS.replace(t2=t2), ages=HADZA).verdict for t2 in values]
    assert verdicts == ["multiple_mating", "bistable", "bistable", "guarding"]
    with pytest.raises(ValueError, match="L plays no part, since deaths follow the life table"):
        ode.bistable_band(FORAGERS, "L", (20, 40), ages=HADZA)


@pytest.mark.slow
@pytest.mark.parametrize("life", ["sites_table", "hadza"])
def test_contests_in_a_large_population_go_its_way_on_either_side(life):
    """The winner starts with a fifth of the males, 5% beyond the band.

    With no advantage, it would win all eight contests by a chance of 3e-6. Each side is the other's
    wrong model.
    """
    where = ode.switch_asr(LIVES[life][0], ages=LIVES[life][1])
    sides = {
        "multiple_mating": (0.95 * where.guarding_above, 0.2),
        "guarding": (1.05 * where.multiple_mating_below, 0.8),
    }
    for winner, (ASR, R0) in sides.items():
        p, ages = at_asr(ASR, *LIVES[life])
        assert ode.switch_asr(p, ages=ages).verdict == winner
        size = ode.size_for(p, population=4000, ages=ages)
        options = {"size": size, "start": "settled", "R0": R0, "follow": 0}
        contest = compare.fixation(p, ages=ages, replicates=8, seed=1, **options)
        assert (contest.runs["outcome"] == winner).all()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run --years 5", "In one large population, the ASR is 1.32 and either strategy can win"),
        ("fixation --horizon 5", "In one large population, the ASR is 1.32"),
        ("run --steps t2=0:75,3:90 --years 5", "guarding wins: it would have to fall by"),
        ("run --variant choice --years 5", "The distance to the switch is left out: the equil"),
    ],
)
def test_the_commands_print_it(line, words, tmp_path, capsys):
    with contextlib.suppress(SystemExit):
        main(f"{line} --preset bistable --ages --size 0.1 --replicates 2 --out {tmp_path}".split())
    assert words in capsys.readouterr().out


def test_without_ages_it_keeps_its_numbers_names_its_model_and_warns():
    p = ode.Parameters(L=37, g=0.1)
    with pytest.warns(UserWarning, match=r"ages=ode\.Ages\(\) for this answer, or ages=False"):
        where = ode.switch_asr(p)
    assert where == ode.switch_asr(p, ages=ode.Ages())
    assert where.verdict == "guarding"
    assert str(where).endswith("That is for exact ages.")


@pytest.mark.slow
def test_a_band_is_found_although_part_of_the_range_dies_out():
    band = ode.bistable_band(FORAGERS, "t1", (22, 70), ages=HADZA)
    assert band == pytest.approx(ode.bistable_band(FORAGERS, "t1", (40, 60), ages=HADZA))


@pytest.mark.parametrize(
    "row", [row for _, row in reference("paper_switch").iterrows()], ids=range(5)
)
def test_the_reference_of_the_papers_ode(row):
    where = ode.switch_asr(parameters_of(row), ages=False)
    for name in ("ASR", "guarding_above", "multiple_mating_below"):
        assert getattr(where, name) == pytest.approx(row[name], abs=0.0005)
    assert str(where).endswith("That is for the paper's ODE.")


@pytest.mark.filterwarnings("ignore:under .* the population cannot replace itself")
@given(paper_parameters)
def test_the_verdict_is_that_of_the_equilibria_and_the_edges_are_the_formulas(p):
    rows = ode.equilibria(p).query("kind != 'extinct'")
    alone = rows.query("kind != 'mixed'").groupby("kind").first()
    assume(len(alone) == 2 and not rows["neutral"].any())
    stable = tuple(rows.query("stable and kind != 'mixed'")["kind"])
    where = ode.switch_asr(p, ages=False)
    assert where.verdict == {0: "coexistence", 2: "bistable"}.get(len(stable), "".join(stable))

    # The formula leaves out the females who wait, and takes the crowding as it is now.
    P, ASR, F, FM = alone.loc["multiple_mating", ["P", "ASR", "F", "FM"]]
    f = p.tau + p.mu * (1 + p.nu * P)
    m = p.lam + p.mu * (p.k + p.nu * P)
    c = (p.beta + f + m) / (p.sigma + f)
    if F / (F + FM) < 0.01 and abs(where.multiple_mating_below / ASR - 1) < 0.1:
        assert where.multiple_mating_below == pytest.approx(1 / (1 - p.g - c), rel=0.03)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"L": 37}, "either strategy can win: it lies in the band from 1.23 to 1.36."),
        ({"L": 25, "g": 0}, "it would have to rise by 4% to reach the switch at 1.22."),
        ({"g": 0.5}, "no upper edge, since guarders can be invaded at any ASR up to 10"),
        ({"g": 0.9}, "there is no switch, since guarding is invaded, and cannot invade"),
    ],
)
def test_the_odes_sentence_says_where_there_is_no_edge(changes, words):
    assert words in str(ode.switch_asr(BISTABLE.replace(**changes), ages=False))


def test_a_narrow_range_in_which_guarders_resist_is_not_passed_over():
    """Its middle is at an ASR of 1 / sqrt(g), and it closes as theft rises."""
    low, high = 0.2, 0.5
    while high - low > 2e-4:
        g = (low + high) / 2
        edge = ode.switch_asr(BISTABLE.replace(g=g), ages=False).guarding_above
        low, high = (g, high) if edge < np.inf else (low, g)
    edge = ode.switch_asr(BISTABLE.replace(g=low), ages=False).guarding_above
    assert edge == pytest.approx(low**-0.5, rel=0.05)


def test_the_ode_refuses_what_has_no_switch():
    for p, words in (
        (BISTABLE.extend("choice"), "without the variant 'choice'"),
        (BISTABLE.replace(rho=0.1), "cannot replace itself under either strategy"),
        (BISTABLE.replace(nu=0), "nothing crowds"),
    ):
        with pytest.raises(ValueError, match=words):
            ode.switch_asr(p, ages=False)


@pytest.mark.parametrize("line", ["run --years 5", "fixation --horizon 5"])
def test_the_commands_print_it_for_the_papers_model_too(line, tmp_path, capsys):
    with contextlib.suppress(SystemExit):
        main(f"{line} --preset bistable --size 0.1 --replicates 2 --out {tmp_path}".split())
    assert str(ode.switch_asr(BISTABLE, ages=False)) in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore:under multiple mating the population cannot replace")
@pytest.mark.parametrize("r", [0.015, 0.01])
def test_where_a_strategy_dies_out_the_band_is_not_called_coexistence(r):
    table = ROOT / "examples" / "site_life_table.csv"
    ages = ode.Ages(table, {"female": 5, "male": 6}, "mx")
    p = ode.Parameters(t1=17, t2=32, g=0.02, rho=0.72)
    where = ode.switch_asr(p.replace(r=r), ages=ages)
    assert where.dies_out
    assert f"below {where.guarding_above:.2f}, in which each strategy dies out by" in str(where)
    assert not ode.switch_asr(p, ages=ages).dies_out


@pytest.mark.parametrize("function", [ode.switch_asr, ode.aged_equilibria])
def test_groups_are_refused_with_advice(function):
    with pytest.raises(ValueError, match="one large population, and takes no groups"):
        function(ode.Parameters(), ages=ode.Ages(), groups=ode.Groups(2, daughters=0.5, sons=0.5))


@pytest.mark.filterwarnings("ignore:under .* the population cannot replace")
def test_a_band_without_either_edge_is_no_band():
    assert "is invaded: there is no switch at any" in str(ode.switch_asr(COEXISTING, ages=False))
