"""Finding and running an Ipopt executable."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..options import Setting
from .matrices import Matrices
from .other_solvers import as_the_matrices_say
from .settings import OUT_OF_TIME, Outcome

VARIABLE = "PYOMO_DIST_IPOPT"
BAD_OPTION = re.compile(
    r".*(unknown (keyword|option)|not a valid|OPTION_INVALID|bad (value|character)).*", re.I
)
STATUS_BY_HUNDREDS = {0: "optimal", 1: "optimal", 2: "infeasible", 3: "unbounded"}


def idaes_folder() -> Path:
    """Where `idaes get-extensions` puts its programs. Importing idaes to ask would take seconds."""
    if "IDAES_DATA" in os.environ:
        return Path(os.environ["IDAES_DATA"]).expanduser().absolute() / "bin"
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA", "")) / "idaes" / "bin"
    return Path.home() / ".idaes" / "bin"


def candidates() -> Iterator[tuple[str, str | None]]:
    """Each place to look, in order, and the program there if any."""
    named = os.environ.get(VARIABLE)
    yield VARIABLE, require(named, f"{VARIABLE} names") if named else None
    yield "IDAES", shutil.which("ipopt", path=str(idaes_folder()))
    yield "PATH", (on_path := shutil.which("ipopt")) and os.path.abspath(on_path)


def find() -> str | None:
    """The first executable that is found."""
    return next((path for _, path in candidates() if path), None)


def require(path: str, origin: str) -> str:
    """The full path of a program that the user named."""
    full = os.path.expanduser(path)
    found = shutil.which(full) or shutil.which(f"{full}.exe")
    if not found:
        raise InputError(f"{origin} {path!r}, which is not an executable program")
    return os.path.abspath(found)


def _run(path: str, *arguments: str, folder: str | None = None) -> str:
    environment = dict(os.environ)
    if Path(path).parent == idaes_folder():  # its libraries lie beside it
        for variable in ("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"):
            paths = (environment.get(variable), str(idaes_folder()))
            environment[variable] = os.pathsep.join(filter(None, paths))
    try:
        done = subprocess.run(
            [path, *arguments],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
    except OSError as problem:
        raise InputError(f"cannot run {path}: {problem.strerror}") from None
    return done.stdout + done.stderr


def name(path: str) -> str:
    """The program's own name and version."""
    return " ".join(_run(path, "-v").split()[:2]) or Path(path).name


def time_option(path: str) -> str:
    """The option for a time limit. Before 3.14, Ipopt can count only processor time."""
    found = re.fullmatch(r"Ipopt (\d+)\.(\d+).*", name(path))
    is_old = found and tuple(map(int, found.groups())) < (3, 14)
    return "max_cpu_time" if is_old else "max_wall_time"


def solve(matrices: Matrices, path: str, options: dict[str, Setting], tee: bool) -> Outcome:
    """Solve through an NL file and AMPL's solver protocol."""
    from pyomo.repn.plugins.nl_writer import NLWriter

    with tempfile.TemporaryDirectory(prefix="pyomo-dist-", ignore_cleanup_errors=True) as folder:
        problem, answer = Path(folder, "model.nl"), Path(folder, "model.sol")
        with (
            problem.open("w", newline="", encoding="utf-8") as stream,
            as_the_matrices_say(matrices),
        ):
            written = NLWriter().write(
                matrices.model, stream, linear_presolve=False, scale_model=False
            )
        settings = [f"{option}={setting}" for option, setting in options.items()]
        started = time.perf_counter()
        log = _run(path, str(problem), "-AMPL", *settings, folder=folder)
        seconds = time.perf_counter() - started
        text = answer.read_text("utf-8", errors="replace") if answer.exists() else ""

    print(log * tee, end="")
    message, _, body = text.partition("\nOptions\n")
    numbers, _, ending = body.partition("objno")
    if refusal := BAD_OPTION.search(log):
        given = " ".join(settings)
        raise InputError(
            f"solver_options: {name(path)} refuses one of {given}: {refusal[0].strip()}"
        )
    if not ending:
        return Outcome("failed", f"it wrote no solution: {log.strip()[-300:]}", name(path))
    status = STATUS_BY_HUNDREDS.get(int(ending.split()[1]) // 100, "failed")
    if status == "failed" and re.search("(wall|cpu).*time", message, re.IGNORECASE):
        status = OUT_OF_TIME
    iterations = re.search(r"Number of Iterations\.*:\s*(\d+)", log)
    outcome = Outcome(status, " ".join(message.split()), name(path), seconds=seconds)
    outcome.iterations = int(iterations[1]) if iterations else None
    if status in ("optimal", OUT_OF_TIME):
        values = np.array(numbers.split(), float)
        count = len(written.variables)
        duals = dict(zip(map(id, written.constraints), values[-count - len(written.constraints) :]))
        x = dict(zip(map(id, written.variables), values[-count:]))
        outcome.x = np.array([x.get(id(v), v.value or 0.0) for v in matrices.variables])
        outcome.duals = matrices.sense * np.array([duals.get(id(c), 0.0) for c in matrices.members])
    return outcome
