"""Run the benchmarks, and print their tables and targets as Markdown.

    python benchmarks/run.py [opf] [days] [batch] [capacity] [online] [scale]

Each target is a ratio or a count from this one run. The exit status is 1 if any is missed.
"""

import importlib
import os
import platform
import sys

BENCHMARKS = ("opf", "days", "batch", "capacity", "online", "scale")


def main() -> None:
    """Run those that the command line names, or all."""
    names = sys.argv[1:] or BENCHMARKS
    if not set(names) <= set(BENCHMARKS):
        sys.exit(f"choose from {', '.join(BENCHMARKS)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads
    from timing import show

    print(f"{platform.machine()}, {os.cpu_count()} processors, Python {platform.python_version()}")
    targets = [one for name in names for one in importlib.import_module(f"time_{name}").targets()]
    show("Targets", [target.row() for target in targets])
    sys.exit(not all(target.met for target in targets))


if __name__ == "__main__":
    main()
