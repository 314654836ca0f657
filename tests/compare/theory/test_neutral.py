"""A neutral male's chance is his share of the reproductive value."""

import math

import pytest

import compare
import ode
from compare import plots
from ode.model.parameters import states_of
from tests.helpers.copies import with_copy
from tests.support import BISTABLE, WIDOWS, agrees, parameters_of, reference

OTHER = {"guarding": "multiple_mating", "multiple_mating": "guarding"}


@pytest.mark.filterwarnings("ignore:the theory does not apply")
@pytest.mark.parametrize("resident", OTHER)
def test_it_meets_the_reference(resident):
    """The reference leaves him out of the total."""
    for _, row in reference("paper_switch").iterrows():
        share = compare.predict_invasion(parameters_of(row), OTHER[resident]).neutral
        assert share / (1 - share) == pytest.approx(row[f"neutral_among_{resident}"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the theory does not apply")
@pytest.mark.parametrize(
    ("p", "resident"),
    [(BISTABLE, "guarding"), (BISTABLE, "multiple_mating"), (BISTABLE.extend(WIDOWS), "guarding")],
    ids=["guarding", "multiple mating", "widows"],
)
def test_a_simulated_copy_of_the_resident_takes_over_so_often(p, resident):
    size = 0.3
    copied = with_copy(p, resident)
    seen = compare.invasion(copied, "copy", resident=resident, size=size, precision=0.05, seed=1)
    assert seen.neutral == pytest.approx(
        compare.predict_invasion(p, OTHER[resident], size=size).neutral
    )
    assert agrees(seen.p - seen.neutral, seen.se)
    adult_males = size * seen.start.to_array() @ states_of(copied).males
    assert not agrees(seen.p - 1 / adult_males, seen.se)


@pytest.mark.filterwarnings("ignore:the theory does not apply")
@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (("0.01 * FM", {"CM": 1}), "does not say who the newborn's parents are"),
        (("0.01 * FM", {"CM": 1}, "unknown"), "adds somebody of no male's line"),
    ],
)
def test_a_variant_that_gives_none_says_so(event, reason):
    p = BISTABLE.extend(ode.Variant("twins", events={"twin": event}))
    with pytest.warns(UserWarning, match=f"no chance for a neutral male.*'twin'.*{reason}"):
        assert math.isnan(compare.predict_invasion(p, "guarding").neutral)
    with pytest.warns(UserWarning, match="no chance for a neutral male"):
        seen = compare.invasion(p, "guarding", size=0.1, precision=0.9, seed=1)
    assert "A neutral male's chance: this model gives none" in repr(seen)
    assert "A neutral male" not in plots.invasion_chances([seen]).get_legend_handles_labels()[1]

    named = BISTABLE.extend(ode.Variant("twins", events={"twin": (*event[:2], "FM")}))
    assert 0.003 < compare.predict_invasion(named, "guarding").neutral < 0.006
