"""The commands that tell what is available."""

import sys
from importlib.metadata import PackageNotFoundError, version

import typer

import pyomo_dist as pdist

from ..errors import InputError, NoSolution

EXTRAS = {"conic": ("cvxpy",), "cluster": ("distributed",), "notebooks": ("jupyterlab",)}
REMEDIES = {
    "PYOMO_DIST_IPOPT": "not set; it may name any Ipopt executable",
    "IDAES": "not found; pip install idaes-pse, then run: idaes get-extensions",
    "PATH": "not found; conda install -c conda-forge ipopt puts one there",
}


def _section(title: str, entries: dict[str, str]) -> None:
    width = max(map(len, entries))
    print(
        title,
        *(f"  {name:{width}}  {text}" for name, text in entries.items()),
        sep="\n",
        end="\n\n",
    )


def list_names() -> None:
    """List the cases, formulations, objectives and studies."""
    from ..cases.catalogue import cases
    from ..modelling.registry import known
    from ..modelling.terms import OBJECTIVES
    from ..papers.catalogue import STUDIES

    _section("Cases", cases())
    _section("Formulations", {name: one.summary for name, one in known().items()})
    _section(
        "Objectives", {name: str(one.__doc__).splitlines()[0] for name, one in OBJECTIVES.items()}
    )
    _section("Studies", {name: str(one.__doc__).splitlines()[0] for name, one in STUDIES.items()})


def _installed(package: str) -> str | None:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return None


def doctor() -> None:
    """Say which solvers were found, try them, and say how to get what is missing."""
    from ..backends import ipopt_executable, other_solvers
    from ..results.files import PACKAGES

    print(f"pyomo-dist {pdist.__version__} on Python {sys.version.split()[0]}")
    print(", ".join(_installed(name) or f"{name} is MISSING" for name in PACKAGES), end="\n\n")
    found = {place: path or REMEDIES[place] for place, path in ipopt_executable.candidates()}
    _section("Ipopt, in order of preference", found | {"casadi wheel": "comes with pyomo-dist"})
    others = ", ".join(other_solvers.installed()) or "none; try glpk or cbc"
    _section("Other solvers, for --solver", {"found": others})
    extras = {
        name: ", ".join(map(str, present))
        if all(present := list(map(_installed, packages)))
        else f'missing; in a clone, pip install ".[{name}]"'
        for name, packages in EXTRAS.items()
    }
    _section("Extras", extras)
    trials, net = {}, pdist.load("ieee13")
    for formulation in ("ac-d-e", "lindist3flow"):
        try:
            trials[formulation] = f"solved by {pdist.solve(net, formulation).solver}"
        except (NoSolution, InputError, ImportError) as error:
            trials[formulation] = f"FAILED: {error}"
    _section("A trial OPF on ieee13", trials)
    if any(text.startswith("FAILED") for text in trials.values()):
        raise typer.Exit(1)
