"""What a user's own pool of processes, or array of batch jobs, meets."""

import multiprocessing

import numpy as np
import pytest

import abm
import compare
from tests.support import BISTABLE

MESA = {"size": 0.02, "replicates": 3, "engine": "mesa", "seed": 1}


def in_a_worker(options):
    """The grids are large enough for two processes, and their cells are quick to give up."""
    cells = {"L": np.linspace(30, 40, 401), "size": np.geomspace(1e-5, 1e-4, 8)}
    plane = {"L": np.linspace(4, 8, 18), "t1": np.linspace(30, 60, 36)}
    return (
        abm.simulate(BISTABLE, [2], **MESA, **options),
        len(compare.noise_landscape(BISTABLE, cells, **options)),
        len(compare.balance_curve(BISTABLE, plane, **options)),
    )


@pytest.mark.slow
def test_mesa_maps_and_balances_run_in_a_pool_of_daemonic_processes():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        runs, *lengths = pool.apply(in_a_worker, [{}])
        with pytest.raises(ValueError, match=r"daemonic process.*Leave out workers"):
            pool.apply(in_a_worker, [{"workers": 2}])
    assert runs == abm.simulate(BISTABLE, [2], **MESA, workers=1)
    assert lengths == [3208, 0]
