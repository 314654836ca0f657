import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ode
from ode.analyses.correlation import partial_rank_correlations
from tests.support import reference


@pytest.mark.slow
def test_the_published_table():
    """The bounds are the agreement that docs/paper.md claims; sampling error is 0.004."""
    result = ode.sensitivity(samples=100_000, seed=1)
    published = reference("published_prcc").set_index("parameter")
    pd.testing.assert_frame_equal(result.published, published)
    miss = (result.prcc - published).abs()
    assert miss["ASR"].max() < 0.025
    assert miss["R"].drop(["g", "nu", "R0"]).max() < 0.03
    assert miss["R"][["g", "nu"]].max() < 0.08
    assert result.share_kept == pytest.approx(0.782, abs=0.01)
    assert (result.asr_with_r["ours"] - result.asr_with_r["published"]).abs().max() < 0.03
    # The one entry that the recipe does not reproduce: the start matters more than published.
    assert result.prcc["R"]["R0"] - published["R"]["R0"] > 0.05


def test_partial_correlation_matches_the_formula_for_one_control():
    x, y, z = np.random.default_rng(1).normal(size=(3, 40))
    data = pd.DataFrame({"x": x + z, "y": np.exp(y + z + x / 3), "z": z.round()})
    xy, xz, yz = data.corr("spearman").to_numpy()[np.triu_indices(3, 1)]
    r = (xy - xz * yz) / np.sqrt((1 - xz**2) * (1 - yz**2))
    p_value = 2 * stats.t.sf(abs(r) * np.sqrt(37 / (1 - r**2)), 37)
    assert partial_rank_correlations(data, [("x", "y", ["z"])])[0] == pytest.approx([r, p_value])


def test_constant_and_collinear_columns_give_nan():
    with pytest.warns(UserWarning, match="collinear with other columns: L, delta, mu, s0"):
        result = ode.sensitivity(300, seed=1, ranges={"s0": (0.5, 0.5)})
    assert result.prcc.index[result.prcc["ASR"].isna()].tolist() == ["L", "s0", "delta", "mu"]
    with pytest.warns(UserWarning, match="too few"):
        assert ode.sensitivity(5, seed=1).prcc.isna().all(axis=None)


def test_options():
    result = ode.sensitivity(300, ranges={"t1": (40, 55)}, stop=None)
    assert result.samples["t1"].between(40, 55).all()
    assert result.samples["R"].dropna().isin([0, 1]).mean() > 0.98
    again = ode.sensitivity(300, seed=result.seed, ranges=result.ranges, stop=None, workers=1)
    assert again.samples.equals(result.samples)
    with pytest.raises(ValueError, match="impossible parameter sets"):
        ode.sensitivity(300, ranges={"s0": (0.5, 0.9)})
    with pytest.raises(ValueError, match="Did you mean 'rho'"):
        ode.sensitivity(300, ranges={"roh": (0.2, 0.3)})


def test_outputs_of_ones_own_are_correlated_as_the_papers_are():
    result = ode.sensitivity(200, seed=1, workers=1)
    own = result.samples[["ASR", "R"]].where(result.samples["kept"]).iloc[::-1]
    np.testing.assert_allclose(result.correlate(own), result.prcc, atol=1e-9)
    assert list(result.rows) == list(result.ranges)
    with pytest.raises(ValueError, match="index of rows"):
        result.correlate(own.set_axis(own.index + 1000))
