"""Run the notebooks and the worked solutions, and make the students' copies of the exercises.

python notebooks/run.py                  run them all, and store their outputs
python notebooks/run.py --check          write nothing; fail on an error or a stale copy
python notebooks/run.py NOTEBOOK ...     only these
"""

import argparse
import ast
import copy
import os
import re
import sys
import tempfile
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from traitlets.config import Config

HERE = Path(__file__).resolve().parent
SOLUTIONS = HERE / "exercises" / "solutions"
CELL_TIMEOUT_S = 300
MOST_KERNELS = 4
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
}
SOLUTION = re.compile(r"^( *)# BEGIN SOLUTION\n(.*?)^ *# END SOLUTION$", re.M | re.S)
WARNING = re.compile(r"^.+?:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.M)
COLOUR = re.compile(r"\x1b\[[\d;]*m")


def notebooks():
    """Every notebook that is stored with its outputs."""
    return sorted(HERE.glob("*.ipynb")) + sorted(SOLUTIONS.glob("*.ipynb"))


def read(path):
    return nbformat.read(path, as_version=4)


def write(notebook, path):
    path.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")


def execute(path):
    """The notebook after a run in its own folder, without the details of this run and machine."""
    notebook = read(path)
    # A backend from the environment would keep the figures out of the notebook.
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    with tempfile.TemporaryDirectory() as scratch:
        sockets = {"transport": "ipc", "ip": f"{scratch}/kernel"} if os.name == "posix" else {}
        NotebookClient(
            notebook,
            config=Config({"KernelManager": sockets}),
            timeout=CELL_TIMEOUT_S,
            kernel_name="python3",
            record_timing=False,
            coalesce_streams=True,
            resources={"metadata": {"path": path.parent}},
        ).execute(env=environment)
    notebook.metadata = nbformat.from_dict(METADATA)
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":  # a warning names the kernel's temporary file
                output.text = WARNING.sub(r"\1", output.text)
    return notebook


def _starter(match):
    """What stands for a solution: its last statement, with `...` for the value."""
    indent, body = match.groups()
    last = ast.parse(textwrap.dedent(body)).body[-1]
    if isinstance(last, ast.Return):
        return f"{indent}return ...  # your code here"
    if isinstance(last, ast.Assign):
        return f"{indent}{ast.unparse(last.targets[0])} = ...  # your code here"
    if isinstance(last, ast.Expr) and isinstance(last.value, ast.Call):
        return f"{indent}# your call of {ast.unparse(last.value.func)} here"
    raise ValueError(f"a solution must end in a return, an assignment or a call:\n{body}")


def student_copy(solution):
    """A solution without its outputs, its marked code, and its cells tagged 'solution'.

    The copy is one folder higher, so its links that lead upwards lose one step.
    """
    notebook = copy.deepcopy(solution)
    notebook.cells = [c for c in notebook.cells if "solution" not in c.metadata.get("tags", ())]
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.update(
                source=SOLUTION.sub(_starter, cell.source), outputs=[], execution_count=None
            )
            if re.search("(BEGIN|END) SOLUTION", cell.source):
                raise ValueError(f"a solution marker has no partner:\n{cell.source}")
        else:
            cell.source = cell.source.replace("](../", "](")
    return notebook


def student_path(solution_path):
    return solution_path.parent.parent / solution_path.name


def is_stale(solution_path):
    """Whether the students' copy is missing, or differs from what the solution gives."""
    path = student_path(solution_path)
    return not path.exists() or read(path).cells != student_copy(read(solution_path)).cells


def process(path, check):
    """Run one notebook, and return what is wrong with it, if anything."""
    try:
        notebook = execute(path)
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        return COLOUR.sub("", str(error))
    is_solution = path.parent.name == SOLUTIONS.name
    if not check:
        write(notebook, path)
        if is_solution:
            write(student_copy(notebook), student_path(path))
    elif is_solution and is_stale(path):
        return "the students' copy is stale; run notebooks/run.py without --check"
    return None


def _timed(path, check):
    started = time.perf_counter()
    return process(path, check), time.perf_counter() - started


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("notebook", nargs="*", type=Path, help="by default, all of them")
    parser.add_argument(
        "--check", action="store_true", help="write nothing; fail on an error or a stale copy"
    )
    options = parser.parse_args(arguments)
    for path in options.notebook:
        if not path.is_file():
            parser.error(f"{path}: no such notebook")
    paths, failures = [path.resolve() for path in options.notebook] or notebooks(), 0
    with ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_KERNELS)) as pool:
        endings = pool.map(partial(_timed, check=options.check), paths)
        for path, (fault, seconds) in zip(paths, endings):
            name = path.relative_to(HERE) if path.is_relative_to(HERE) else path.name
            print(f"{'FAILED' if fault else 'ok':6} {seconds:5.1f} s  {name}", flush=True)
            if fault:
                failures += 1
                print(textwrap.indent(fault, "    "), flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
