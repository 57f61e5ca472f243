"""Run the benchmarks, and print their tables and targets as Markdown.

    python benchmarks/run.py [PART ...]

The part `enwl` needs the folder of its files in the variable ENWL, and is skipped without.
Each target is a ratio or a count from this one run. The exit status is 1 if any is missed.
"""

import importlib
import os
import platform
import sys

TIMED = ("opf", "days", "arrays", "batch", "capacity", "online", "scale", "meters")
BENCHMARKS = {name: f"time_{name}" for name in TIMED} | {"enwl": "enwl"}  # and their modules


def main() -> None:
    """Run those that the command line names, or all."""
    names = sys.argv[1:] or list(BENCHMARKS)
    if not set(names) <= set(BENCHMARKS):
        sys.exit(f"choose from {', '.join(BENCHMARKS)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads
    from timing import show

    print(f"{platform.machine()}, {os.cpu_count()} processors, Python {platform.python_version()}")
    targets = [one for name in names for one in importlib.import_module(BENCHMARKS[name]).targets()]
    if targets:
        show("Targets", [target.row() for target in targets])
    sys.exit(not all(target.met for target in targets))


if __name__ == "__main__":
    main()
