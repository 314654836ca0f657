"""Running the compiled engines on threads."""

import dataclasses
import math
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, wait

import numpy as np

from abm.job import Job, Output, empty_output
from abm.kernel.counts import NO_LOG, SWEEPS, advance, new_lanes, new_queue
from abm.records import Records, joined
from ode.model.state import State
from ode.support import parallel


def run(
    job: Job, replicates: np.ndarray, workers: int, progress: parallel.Progress
) -> tuple[Output, Records | None]:
    output, stop = empty_output(job, len(replicates)), threading.Event()
    queue, slots = new_queue(job, replicates), iter(range(len(replicates)))
    records: dict[int, Records] = {}

    def count() -> None:
        lanes = new_lanes(job, math.ceil(len(replicates) / workers))
        while advance(queue, lanes, output, NO_LOG) and not stop.is_set():
            pass

    def record() -> None:
        for slot in slots:
            if stop.is_set():
                return
            own = Output(*(array[slot : slot + 1] for array in output))
            records[slot] = _biographies(job, int(replicates[slot]), own, stop.is_set)

    compile_for(job)
    with parallel.threads(workers) as pool:
        try:
            futures = [pool.submit(record if job.records else count) for _ in range(workers)]
            while True:
                done, running = wait(futures, timeout=0.1, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
                progress(np.count_nonzero(output.events >= 0) / len(replicates))
                if not running:
                    break
        finally:
            stop.set()
    return output, joined([records.pop(slot) for slot in sorted(records)]) if records else None


def compile_for(job: Job) -> None:
    """Compile or load the kernels on the calling thread, where Ctrl-C reaches the compiler."""
    advance(new_queue(job, np.empty(0)), new_lanes(job, 1), empty_output(job, 0), NO_LOG)
    if job.records:
        nobody = dataclasses.replace(job, start=State())
        _biographies(nobody, 0, empty_output(job, 1), lambda: True)


def _biographies(job: Job, replicate: int, output: Output, stop: Callable[[], bool]) -> Records:
    """Run one replicate, handing its events in batches from one kernel to the other."""
    from abm.kernel import individuals

    queue, lanes = new_queue(job, np.array([replicate])), new_lanes(job, 1)
    population = individuals.founders(job, replicate)
    log, coefficients = np.empty((SWEEPS, 2)), tuple(job.coefficients)
    while True:
        more = advance(queue, lanes, output, log)
        events = SWEEPS if more else output.events[0] % SWEEPS
        population = individuals.with_room(population, events)
        individuals.enact(population, log[:events], coefficients)
        if not more or stop():
            return individuals.records_of(population)
