"""Running Mesa models as the replicates of a job."""

import warnings

import numpy as np

from abm.job import Job, Output, empty_output
from abm.mesa_model.model import MatingModel
from abm.records import Records, joined
from ode.model.state import GUARDING, MULTIPLE_MATING


def run_models(job: Job, replicates: np.ndarray) -> tuple[Output, Records | None]:
    output, records = empty_output(job, len(replicates)), []
    for slot, replicate in enumerate(replicates.tolist()):
        model = _new_model(job, replicate)
        if job.follow is None:
            for row, time in enumerate(job.times):
                model.advance_to(time)
                output.counts[slot, row] = model.counts
        else:
            while (both := _has_both(model.counts)) and model.next_event(job.times[0]):
                pass
            output.counts[slot, 0] = model.counts
            if not both:
                output.loss_times[slot] = model.now
                model.advance_to(model.now + job.follow)
            output.counts[slot, 1] = model.counts
        output.events[slot] = model.events
        if job.records:
            records.append(Records(*(model._packed(kind, replicate) for kind in Records._fields)))
    return output, joined(records) if records else None


def _new_model(job: Job, replicate: int) -> MatingModel:
    model_type = job.engine if isinstance(job.engine, type) else MatingModel
    words = np.random.SeedSequence(job.seed, spawn_key=(replicate,)).generate_state(4)
    seed = sum(int(word) << 32 * i for i, word in enumerate(words))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "rounding the start")  # said once, by the caller
        return model_type(
            job.parameters, size=job.size, start=job.start, records=job.records, rng=seed
        )


def _has_both(counts: tuple[int, ...]) -> bool:
    return any(counts[i] for i in GUARDING) and any(counts[i] for i in MULTIPLE_MATING)
