import numpy as np
import pytest

import ode
from tests.support import BISTABLE, parameters_of, reference


@pytest.mark.slow
def test_bands_match_the_reference():
    for _, row in reference("bistable_band").iterrows():
        band = ode.bistable_band(parameters_of(row), "L", (20, 50))
        assert band == pytest.approx((row["L_low"], row["L_high"]), rel=1e-6)


def test_a_band_along_another_parameter_ends_where_invasion_begins():
    low, high = ode.bistable_band(BISTABLE, "t1", (30, 60))
    assert ode.invasion_rates(BISTABLE.replace(t1=low)).guarding == pytest.approx(0, abs=1e-10)
    assert ode.invasion_rates(BISTABLE.replace(t1=high))[1] == pytest.approx(0, abs=1e-10)


def test_no_band_and_a_band_cut_by_the_bounds():
    assert ode.bistable_band(BISTABLE, "L", (15, 25)) is None
    with pytest.warns(UserWarning, match="reaches the bounds"):
        assert ode.bistable_band(BISTABLE, "L", (33, 50))[0] == 33
    with pytest.raises(ValueError, match="low < high"):
        ode.bistable_band(BISTABLE, "L", (50, 20))


@pytest.mark.parametrize(("R0", "L"), [(0.1, 31.710), (0.5, 34.702), (0.9, 36.902)])
def test_switch_points(R0, L):
    assert round(ode.switch_point(BISTABLE, "L", (20, 50), R0=R0), 3) == L


def test_basin_threshold():
    assert round(ode.basin_threshold(BISTABLE), 5) == 0.54877
    for p in (ode.Parameters(), ode.Parameters(L=15), ode.Parameters(L=5)):
        assert ode.basin_threshold(p) is None


def test_the_branch_of_saddles_joins_the_edges_of_the_band():
    saddles = ode.bifurcation(BISTABLE, "L", [30.4, 30.45, 35, 37.37, 37.4]).query(
        "kind == 'mixed'"
    )
    assert saddles["L"].tolist() == [30.45, 35, 37.37]
    assert saddles["R"].tolist() == pytest.approx([0, 0.609, 1], abs=0.01)


def test_curves_cross_a_grid_line_at_the_known_points():
    curves = ode.switch_curves(BISTABLE, {"t1": [42, 45, 48], "L": [12, 25, 33, 44, 95]})
    crossing = curves.query("t1 == 45").set_index("curve")
    expected = {"multiple_mating_invades": 30.438, "switch": 34.702, "guarding_invades": 37.380}
    assert crossing["L"].round(3).to_dict() == expected
    assert crossing["ASR"].between(1.24, 1.37).all()
    for _, curve in curves.groupby("curve"):
        assert abs(np.sign(np.diff(curve["L"])).sum()) == len(curve) - 1  # in order
