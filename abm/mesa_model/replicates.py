"""Running Mesa models as the replicates of a job."""

import math
from collections.abc import Callable

import numpy as np

from abm.job import Job, Output
from abm.mesa_model.extras import NOTICES, notice
from abm.mesa_model.model import MatingModel
from abm.records import Records
from abm.stops import Stop
from ode.support import parallel

EVENTS_PER_REPORT = 4096


def run_models(
    job: Job, replicates: np.ndarray, report: parallel.Progress, hear: Callable[[str], object]
) -> tuple[Output, list[Records] | None]:
    """`hear` is given what the caller should be warned of."""
    output = job.empty_output(len(replicates))
    records = []
    # The caller has said what rounding does.
    token = NOTICES.set(lambda message: message.startswith("rounding") or hear(message))
    try:
        for slot, replicate in enumerate(replicates.tolist()):
            model = _new_model(job, replicate)
            own = parallel.part(report, slot / len(replicates), (slot + 1) / len(replicates))
            _say_ignored(model)
            output.stop_times[slot] = _run(job, model, output.counts[slot], own)
            output.events[slot] = model.events
            _say_ignored(model)
            if job.records:
                records.append(Records(*(model._packed(kind) for kind in Records._fields)))
    finally:
        NOTICES.reset(token)
    return output, records or None


def _run(job: Job, model: MatingModel, counts: np.ndarray, report: parallel.Progress) -> float:
    """Fill a replicate's counts, and return the time of its stop."""

    def advance(year: float, stop: Stop | None = None) -> bool:
        next_event = model.next_event
        while True:
            for _ in range(EVENTS_PER_REPORT):
                if stop and stop.reached(job.table.states, model.counts):
                    return True
                if not next_event(year):
                    return False
            _say_ignored(model)
            report(float(job.workload.shares(np.array(model.now))))

    stopped = math.nan
    if job.stop is None:
        for row, time in enumerate(job.times.tolist()):
            if type(model).advance_to is MatingModel.advance_to:
                advance(time)
            else:
                model.advance_to(time)
            counts[row] = model.counts
            report(float(job.workload.shares(np.array(time))))
        return stopped
    reached = advance(float(job.times[0]), job.stop)
    counts[0] = model.counts
    if reached:
        stopped = model.now
        advance(stopped + job.follow)
    counts[1] = model.counts
    return stopped


def _new_model(job: Job, replicate: int) -> MatingModel:
    model_type = job.engine if isinstance(job.engine, type) else MatingModel
    words = np.random.SeedSequence(job.seed, spawn_key=(replicate,)).generate_state(4)
    seed = sum(int(word) << 32 * i for i, word in enumerate(words))
    return model_type(job.parameters, size=job.size, start=job.start, records=job.records, rng=seed)


def _say_ignored(model: MatingModel) -> None:
    """Tell of what a subclass has asked of Mesa's own loop, which replicates do not use."""
    name = type(model).__name__
    if not model.running:
        notice(f"{name} sets running = False, which is ignored: a replicate runs to its last time")
    if len(getattr(model, "_event_list", ())) > 1:  # from Mesa 3.5 on, `step` is one of them
        notice(
            f"the events that {name} schedules with Mesa are not carried out: replicates do not "
            "use Mesa's clock. Use MatingModel.at, an ode.Schedule or extra_events"
        )
