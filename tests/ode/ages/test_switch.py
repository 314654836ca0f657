"""How far a population with true ages is from the switch."""

import contextlib
import dataclasses

import numpy as np
import pytest

import compare
import ode
from compare.cli import main
from tests.support import BISTABLE, DATA, ROOT, reference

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
