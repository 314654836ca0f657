"""The intervals of the census recipe cover the truth as often as they claim."""

import runpy

import pytest
import scipy

from tests.support import ROOT


@pytest.mark.slow
def test_the_intervals_for_t1_cover_nine_times_in_ten():
    """A binomial test at a false-alarm rate of 1e-4. Groups taken for 8 times larger fail it."""
    recipe = runpy.run_path(ROOT / "examples" / "census.py")
    prior, simulated = recipe["life_histories"](), recipe["simulated_censuses"]
    truths = simulated(prior, adults=40, groups=5, repeats=1, seed=1).sample(400, random_state=1)

    def covered(censuses):
        intervals = (
            recipe["posterior"](censuses, x)["t1"].quantile([0.05, 0.95]) for x in truths["ASR"]
        )
        return sum(
            low <= t1 <= high for (low, high), t1 in zip(intervals, truths["t1"], strict=True)
        )

    right = covered(simulated(prior, adults=40, groups=5, seed=2))
    wrong = covered(simulated(prior, adults=320, groups=5, repeats=4, seed=3))
    assert scipy.stats.binomtest(right, 400, 0.9).pvalue > 1e-4, right
    assert scipy.stats.binomtest(wrong, 400, 0.9).pvalue < 1e-4, wrong
