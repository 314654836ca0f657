"""Contests over the paper's ranges whose winner is open, for the theory to predict."""

import numpy as np

import compare
import ode
from compare.theory.fixation import predictions
from tests.support import parameters_of

SIZES = 0.3, 4


def predicted(p, R0, size):
    """As `predict_fixation`, without its warning."""
    return predictions(p, [(ode.initial_state(p, R0).to_array(), size)])[0]


def drawn_contests(count, seed):
    """Yield parameters, R0, size and the prediction, where that gives each strategy over 0.05."""
    rng = np.random.default_rng(seed)
    for row in ode.sensitivity(40 * count, seed=seed).rows.to_dict("records"):
        del row["R0"]
        p = ode.Parameters(**row)
        R0 = rng.uniform(0.1, 0.9)
        size = np.exp(rng.uniform(*np.log(SIZES)))
        theory = predicted(p, R0, size)
        if count and 0.05 < theory.p_guarding < 0.95:
            count -= 1
            yield p, R0, size, theory


def simulated_contests(count, seed):
    """Yield a row for each. Longer contests get fewer replicates."""
    for index, (p, R0, size, theory) in enumerate(drawn_contests(count, seed)):
        replicates = int(np.clip(6e6 / (size * theory.mean_time), 600, 4000))
        seen = compare.fixation(p, R0=R0, size=size, replicates=replicates, follow=0, seed=index)
        run = {"R0": R0, "size": size, "replicates": replicates, "seed": index}
        yield vars(p) | run | {"p_multiple_mating": seen.p_multiple_mating}


def with_theory(contests):
    """Add the theory's error and its caveat to simulated rows, and the simulation's error."""
    theories = [
        predicted(parameters_of(row), row["R0"], row["size"]) for _, row in contests.iterrows()
    ]
    seen = contests["p_multiple_mating"]
    return contests.assign(
        error=[theory.p_multiple_mating for theory in theories] - seen,
        se=np.sqrt(seen * (1 - seen) / contests["replicates"]),
        caveat=[theory.caveat for theory in theories],
    )
