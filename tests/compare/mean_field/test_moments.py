import numpy as np
import pytest
import scipy

import abm
import compare
import ode
from compare.mean_field.lyapunov import lyapunov
from tests.support import BISTABLE, agrees


def test_the_guarding_equilibrium_by_theory_and_simulation():
    result = compare.equilibrium_moments(BISTABLE, "guarding")
    theory = result.table.set_index("state").loc[["FG", "CG"]]
    assert (theory["mean"] - theory["ode"]).round(2).tolist() == [-1.95, -4.52]
    assert theory["sd"].round(2).tolist() == [17.56, 36.36]
    assert result.covariance.loc["CG", "CG"] == pytest.approx(theory["sd"]["CG"] ** 2)

    runs = abm.simulate(BISTABLE, np.arange(600, 3000, 10), R0=0, replicates=200, seed=1)
    counts = runs.counts[..., [3, 5]]
    means, variances = counts.mean(axis=1), ((counts - counts.mean(axis=(0, 1))) ** 2).mean(axis=1)
    errors = [values.std(axis=0, ddof=1) / np.sqrt(200) for values in (means, variances)]
    assert agrees(means.mean(axis=0) - theory["mean"], errors[0])
    assert not agrees(means.mean(axis=0) - theory["ode"], errors[0])
    assert agrees(variances.mean(axis=0) - theory["sd"] ** 2, errors[1])
    assert not agrees(variances.mean(axis=0) - theory["ode"], errors[1])  # Poisson's variance


def test_a_mixed_trajectory_with_its_ratios():
    times, options = [10, 60], {"size": 0.5, "R0": 0.4}
    theory = compare.moments(BISTABLE, times, **options)
    seen = abm.simulate(BISTABLE, times, replicates=8000, seed=1, **options).summary()
    rows = (theory["state"] != "F") & (theory["state"] != "G")
    assert agrees((seen["mean"] - theory["mean"])[rows], seen["se"][rows])
    assert not agrees((seen["mean"] - theory["ode"])[rows], seen["se"][rows])


@pytest.mark.slow
def test_standard_deviations_along_a_mixed_trajectory():
    """At size 8, where the theory's own error is well below the sampling error."""
    seen = abm.simulate(BISTABLE, [10, 40], size=8, replicates=1000, seed=1).summary()
    for size, right in ((8, True), (6, False)):
        theory = compare.moments(BISTABLE, [10, 40], size=size)
        ratios = (seen["sd"] / theory["sd"])[theory["state"] != "F"]
        assert agrees(np.log(ratios), 1 / np.sqrt(2 * 1000)) == right


def test_a_trajectory_closes_on_the_equilibrium():
    late = compare.moments(BISTABLE, [0, 5000], R0=1, size=3)
    rest = compare.equilibrium_moments(BISTABLE, "multiple_mating", size=3).table
    columns = ["ode", "mean", "sd"]
    np.testing.assert_allclose(late.query("t > 0")[columns], rest[columns], rtol=1e-4, atol=1e-6)
    assert not late.query("t == 0")["sd"].any()


@pytest.mark.parametrize(
    ("p", "options", "reason"),
    [
        (ode.Parameters(L=15), {"R0": 1}, "likely extinction"),
        (BISTABLE, {"R0": 0.004}, "few individuals"),
        (BISTABLE, {"R0": 0.549, "size": 10}, "an unstable direction"),
    ],
)
def test_it_says_when_not_to_trust_it(p, options, reason):
    with pytest.warns(UserWarning, match=reason):
        table = compare.moments(p, [0, 3000], **options)
    assert table.query("t > 0")["caveat"].str.contains(reason).all()
    assert (table.query("t == 0")["caveat"] == "").all()


def test_the_kind_of_equilibrium_must_be_clear():
    assert compare.equilibrium_moments(ode.Parameters()).kind == "guarding"
    with pytest.raises(ValueError, match="give a kind"):
        compare.equilibrium_moments(BISTABLE)
    with pytest.raises(ValueError, match="no stable mixed"):
        compare.equilibrium_moments(BISTABLE, "mixed")
    with pytest.warns(UserWarning, match="unstable direction"):
        compare.equilibrium_moments(ode.Parameters(), "multiple_mating")


def test_the_lyapunov_solver_is_scipys():
    rng = np.random.default_rng(1)
    J, root = rng.normal(size=(2, 3, 7, 7))
    J, B = J - 4 * np.eye(7), root @ root.swapaxes(1, 2)
    expected = [scipy.linalg.solve_continuous_lyapunov(a, -b) for a, b in zip(J, B, strict=True)]
    np.testing.assert_allclose(lyapunov(J, B), expected, atol=1e-12)


def test_a_disturbance_shrinks_by_e_in_the_years_to_settle():
    rest = compare.equilibrium_moments(BISTABLE, "guarding")
    start = rest.table.set_index("state")["ode"][list(ode.STATES)]
    times = rest.years_to_settle * np.array([3, 4])
    gaps = ode.solve(BISTABLE, times, start=(1.1 * start).to_dict())["CG"] - start["CG"]
    assert gaps[0] / gaps[1] == pytest.approx(np.e, rel=0.05)
