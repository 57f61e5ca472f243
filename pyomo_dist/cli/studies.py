"""The commands that run many solves."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import pyomo_dist as pdist

from ..errors import NoSolution
from ..progress import showing


def study(
    name: Annotated[str, Argument(metavar="NAME", help="See 'pyomo-dist list'.")],
    case: Annotated[
        str | None, Option("--case", metavar="CASE", help="Your feeder, in place of the paper's.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Use fewer samples and steps.")] = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write; by default ./NAME.")
    ] = None,
) -> None:
    """Run one of the papers' experiments, and write its tables and figures."""
    from ..results.files import require_results_folder

    require_results_folder(out or Path(name))
    with showing("running"):
        report = pdist.study(name, case, quick=quick)
    print(report)
    report.save(out or name)
    print(f"\nwritten to {out or name}")


def batch(
    file: Annotated[
        Path, Argument(metavar="STUDY.toml", help="The case, scenarios, formulations and outputs.")
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write, in place of the file's folder.")
    ] = None,
    jobs: Annotated[int, Option(metavar="N", help="How many local processes to use.")] = 1,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Run many scenarios to Parquet files. Run it again to resume."""
    import pyarrow.parquet as pq

    try:
        with _progress_bar() as progress:
            folder = pdist.run_batch(file, out, jobs=jobs, scheduler=scheduler, progress=progress)
    except KeyboardInterrupt:
        print("stopped; what was finished is kept, and the same command resumes", file=sys.stderr)
        raise
    parts = (
        pq.read_table(part, columns=["converged"])[0]
        for part in (folder / "summary").glob("*.parquet")
    )
    counts = [(len(part), int(part.to_numpy().sum())) for part in parts]
    total, solved = map(sum, zip(*counts))
    reasons = "; summary/ gives the reasons" * (solved < total)
    print(f"{solved} solves succeeded and {total - solved} failed{reasons}\nwritten to {folder}")
    if not solved:
        raise NoSolution("no scenario has a solution")


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and otherwise a line for each tenth."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console, tenths = Console(stderr=True), set()
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task("scenarios", total=None)

        def report(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if not console.is_terminal and 10 * done // total not in tenths:
                tenths.add(10 * done // total)
                print(f"{done} of {total} scenarios", file=sys.stderr, flush=True)

        yield report
