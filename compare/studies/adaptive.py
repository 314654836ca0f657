"""Simulating many cells, each until its probability is known well enough."""

import tempfile
from contextlib import ExitStack
from typing import Any

import pandas as pd

from abm.job import Engine
from abm.scaling import warn_of_lost_strategy
from abm.simulation import engine_name
from compare.contests.fixation import FOLLOW, first_round, fixation_job, runs_summary, share_of
from compare.statistics import derived_seed, replicates_wanted
from compare.studies.folder import Folder, manifest_entry
from compare.studies.pieces import fill
from ode.model.parameters import Parameters
from ode.model.state import State
from ode.support import parallel
from ode.support.files import PathLike

Case = tuple[Parameters, State, float]
"""Parameters, start and size."""


def simulate_cells(
    cases: dict[str, Case],
    *,
    precision: float,
    replicates: int | None,
    horizon: float | None,
    seed: int | None,
    engine: Engine,
    out: PathLike | None,
    workers: int | None,
    executor: parallel.Executor | None,
    progress: parallel.Progress | None,
) -> tuple[dict[str, dict[str, Any]], int]:
    """Return each named cell's summary, and the seed.

    Replicates are added in rounds. A round looks only at its own replicates, whatever else is on
    disk, so a resumed run makes the same choices as an unbroken one.
    """
    first, most = first_round(replicates, precision)
    with ExitStack() as stack:
        folder = Folder(out or stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(folder.claimed())
        seed, jobs, entries = folder.seed(seed), {}, {}
        stored = folder.manifest()["scenarios"] if folder.holds_study else {}
        for name, (p, start, size) in cases.items():
            job = fixation_job(p, start, size, derived_seed(seed, name), engine, horizon, FOLLOW)
            warn_of_lost_strategy(start, size)
            values = {f"start_{state}": value for state, value in vars(start).items()}
            done = stored.get(name, {}).get("replicates", 0)
            jobs[name], entries[name] = job, manifest_entry(job, values, done, {})
        settings = {
            "kind": "noise landscape",
            "job": "fixation",
            "engine": engine_name(engine),
            "horizon": horizon and float(horizon),
            "follow": FOLLOW,
            "seed": seed,
        }

        wanted, results = dict.fromkeys(jobs, first), {}
        while wanted:
            for name, count in wanted.items():
                entries[name]["replicates"] = max(count, entries[name]["replicates"])
            folder.declare(settings, entries)
            round_ = {name: (jobs[name], count) for name, count in wanted.items()}
            fill(folder, round_, workers, executor, None)
            for name, (_, count) in round_.items():
                runs = pd.concat(folder.read(name, count))
                wanted[name] = replicates_wanted(share_of(runs, "multiple_mating"), precision, most)
                if wanted[name] == count:
                    results[name] = runs_summary(runs)
                    del wanted[name]
            if progress:
                progress(len(results) / len(jobs))
    return results, seed
