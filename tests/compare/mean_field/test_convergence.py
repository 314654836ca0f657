import dataclasses

import numpy as np
import pytest

import compare
import ode
from compare.mean_field.convergence import judged
from tests.helpers import wrong_models
from tests.support import BISTABLE, FALSE_ALARM, agrees


@pytest.mark.slow
def test_the_path_error_falls_as_the_root_of_the_size():
    """With 64 replicates the slope's standard error is 0.01, a fifth of the bound."""
    sizes, times = [1, 4, 16, 64, 256], ode.time_grid(200, 5)
    result = compare.convergence(BISTABLE, times, sizes=sizes, replicates=64, seed=1)
    assert result.passed, result
    assert result.slope == pytest.approx(-0.5, abs=0.05)
    table = result.table
    assert agrees(table["path_error"] - table["path_error_theory"], table["path_error_se"])


@pytest.mark.slow
def test_the_bias_falls_as_the_size_where_it_is_resolved():
    options = {"sizes": [0.1, 0.2, 0.4], "replicates": 20_000, "R0": 1, "seed": 1}
    result = compare.convergence(BISTABLE, ode.time_grid(100, 5), **options)
    error = np.diff(result.bias_slope_interval)[0] / 2 / 1.96
    assert agrees(result.bias_slope + 1, error)
    assert not agrees(result.bias_slope + 0.5, error)


@pytest.mark.slow
@pytest.mark.parametrize("flaw", [None, "no theft", *wrong_models.FLAWS])
def test_wrong_models_fail_along_a_mixed_trajectory(flaw):
    options = {"replicates": 60, "start": ode.initial_state(BISTABLE)}
    ensembles = [
        wrong_models.simulate(flaw, BISTABLE, ode.time_grid(100, 2), size=n, seed=n, **options)
        for n in (2, 12)
    ]
    assert judged(ensembles, 0.001, seed=0).passed == (flaw is None)


@pytest.mark.parametrize("engine", ["individuals", "mesa"])
def test_other_engines_converge(engine):
    options = {"sizes": [0.1, 0.4], "replicates": 20, "false_alarm": FALSE_ALARM, "workers": 1}
    result = compare.convergence(BISTABLE, [0, 3, 6], engine=engine, seed=1, **options)
    assert result.passed, result
    assert result.ensembles[0].engine == engine


def test_the_ode_starts_from_the_rounded_start():
    start = ode.State(F=100.4, G=100.4, CG=100.4)
    result = compare.convergence(BISTABLE, [1e-4], sizes=[1, 2], start=start, seed=1)
    assert result.table["bias"].abs().max() < 0.05


@pytest.mark.parametrize("options", [{"sizes": [1]}, {"sizes": [1, 1, 2]}, {"replicates": 3}])
def test_too_little_is_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        compare.convergence(BISTABLE, [10], **options)


@pytest.mark.slow
def test_a_variant_on_a_schedule_converges():
    p = BISTABLE.extend("inheritance", epsilon=0.1)
    plan = ode.Schedule({0: p, 13: p.replace(L=25, epsilon=0.3), 31: p.replace(nu=0.002)})
    result = compare.convergence(plan, ode.time_grid(50, 5), sizes=[2, 8], replicates=100, seed=1)
    assert result.passed, result
    held_still = [dataclasses.replace(runs, parameters=p) for runs in result.ensembles]
    assert not judged(held_still, 0.001, 1).passed
