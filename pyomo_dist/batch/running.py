"""Running a batch study to disk, or what is left of it."""

import os
import pickle
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..scenarios.plans import whole
from . import workers
from .description import Description, read_description
from .store import Store, opened

MAX_JOBS = 1024
Progress = Callable[[int, int], object]


def run_batch(
    file: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    jobs: int = 1,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Path:
    """Run the study that a TOML file describes, and return the folder of its Parquet tables.

    If the folder holds part of the same study, only the rest is run. Read a table with
    `pandas.read_parquet(folder / "summary")`.

    Args:
        out: the folder, in place of the one in the file.
        jobs: how many local processes to use. A script that asks for more than one needs an
            `if __name__ == "__main__":` guard.
        scheduler: a Dask scheduler's address, or a `distributed.Client`.
        progress: called with the number of scenarios that are done, and their total.
    """
    if whole("jobs", jobs, 1) > 1 and scheduler is not None:
        raise InputError("give jobs or a scheduler, not both")
    if jobs > MAX_JOBS:
        raise InputError(f"jobs is over the limit of {MAX_JOBS}; use a scheduler for more")
    study = read_description(Path(file).expanduser(), Path(out) if out else None)
    folder = study.folder.expanduser()
    with opened(folder, study) as store:
        _run(study, store, jobs, scheduler, progress or (lambda done, total: None))
    return folder


def _run(study: Description, store: Store, jobs: int, scheduler: Any, report: Progress) -> None:
    """Solve the chunks that are not on disk yet, and store each as it arrives."""
    count, packed = study.plan.count, pickle.dumps(study.job)
    left = {
        start: min(study.chunk_size, count - start)
        for start in study.starts
        if not store.has(start)
    }
    tasks = ((packed, start, *study.chunk(start)) for start in left)
    if scheduler is not None:
        finished = workers.on_cluster(tasks, scheduler)
    else:
        finished = workers.on_local_workers(tasks, jobs) if jobs > 1 else workers.in_process(tasks)
    done = count - sum(left.values())
    report(done, count)
    with closing(finished):
        for start, files in finished:
            store.put(start, files)
            done += left[start]
            report(done, count)
