"""Having the jobs of an ensemble run on threads or on dask's workers, and gathering them into batches."""

import re
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack

from chebgrav.orbits.ensembles.grouping import jobs_of
from chebgrav.orbits.ensembles.jobs import run_job
from chebgrav.orbits.ensembles.members import Indices, Members
from chebgrav.orbits.ensembles.scenario import Job, Results, Scenario
from chebgrav.progress import progress_bar
from chebgrav.tables.building.cluster import cluster_workers
from chebgrav.tables.building.threads import local_workers
from chebgrav.tables.request import Resources


def run_batches(
    scenario: Scenario,
    members: Members,
    firsts: Sequence[int],
    size: int,
    resources: Resources,
    said: dict[str, str],
) -> Generator[tuple[int, Results], None, None]:
    """The results of the batches that begin with these members, in order.

    `said` gets one of each kind of warning, by its text without the numbers.
    """
    places: deque[tuple[int, Indices, Job]] = deque()
    stop, client = threading.Event(), resources.client

    def jobs() -> Iterator[tuple[Job]]:
        for first in firsts:
            for rows, job in jobs_of(members[first : first + size], scenario.forces, scenario.integrator):
                places.append((first, rows, job))
                yield (job,)

    def report(seconds: float) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        advance(seconds)

    total = sum(float(abs(members.durations[first : first + size]).sum()) for first in firsts)
    with ExitStack() as stack:
        advance: Callable[[float], None] = stack.enter_context(
            progress_bar("Propagating", total, resources.progress)
        )
        workers = stack.enter_context(cluster_workers(client) if client else local_workers(resources.cores))
        stack.callback(stop.set)
        scenario.report, missing = report, 0
        for part in workers(run_job, scenario, jobs()):
            first, rows, job = places.popleft()
            if not missing:
                batch = Results.unfinished(missing := min(size, len(members) - first), len(scenario.times))
            batch.fill(rows, part)
            for message in part.warnings:
                said.setdefault(re.sub(r"[-\d.]+", "", message), message)
            advance(float(abs(job.members.durations).sum()) if client else 0.0)
            if not (missing := missing - len(rows)):
                yield first, batch
