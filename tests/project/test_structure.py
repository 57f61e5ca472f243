"""The shape of the code: imports point one way, and a formulation is one file."""

import ast
import configparser
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter

from helpers import ROOT

# Each part may import from those before it.
LAYERS = """other_names errors progress options formulations data tables readers network circuit
powerflow writers transforms cases scenarios results measures modelling backends opf analysis
load_flow api plots reports comparison reopening batch capacity online estimation papers studies cli
__main__"""
# Except Network.to_opendss, Result.report and Result.explain, which only pass a call on.
SHORTCUTS = {
    ("network/network", "writers/opendss"),
    ("results/result", "analysis/explain"),
    ("results/result", "reports/contents"),
    ("results/result", "reports/page"),
}
FILES = {
    path.relative_to(ROOT).with_suffix("").as_posix().removeprefix("pyomo_dist/"): path
    for folder in ("pyomo_dist", "formulations")
    for path in (ROOT / folder).rglob("*.py")
    if path != ROOT / "pyomo_dist" / "__init__.py"
}


def imports(module):
    """The project's modules that one imports, anywhere in its file."""
    for node in ast.walk(ast.parse(FILES[module].read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = module.split("/")[: -node.level] + (node.module or "").split(".")
            for name in node.names:
                path = "/".join(filter(None, [*base, name.name]))
                options = path, f"{path}/__init__", path.rpartition("/")[0]
                options += (f"{options[-1]}/__init__",)
                found = [one for one in options if one in FILES][:1]
                yield from (one for one in found if (module, one) not in SHORTCUTS)


def test_imports_point_one_way():
    def layer(module):
        return LAYERS.split().index(module.partition("/")[0])

    backwards = [
        (one, other) for one in FILES for other in imports(one) if layer(other) > layer(one)
    ]
    assert not backwards
    assert len(list(TopologicalSorter({one: set(imports(one)) for one in FILES}).static_order()))


def test_formulations_import_nothing_else_of_the_project():
    used = {other for one in FILES if one.startswith("formulations/") for other in imports(one)}
    assert {module.partition("/")[0] for module in used} == {"formulations"}


def test_every_package_is_listed_for_the_wheel():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    found = {f"pyomo_dist/{m}".removesuffix("/__init__") for m in FILES if m.endswith("__init__")}
    listed = {name.replace(".", "/") for name in setup["options"]["packages"].split()}
    assert listed == found | {
        "pyomo_dist",
        *(f"pyomo_dist/{x}" for x in ("data", "docs", "notebooks")),
    }


def test_the_manuals_new_formulation_is_one_file_that_compare_finds(tmp_path):
    for folder in ("pyomo_dist", "formulations", "data"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    manual = (ROOT / "docs" / "extending.md").read_text()
    source = manual.partition('```python title="formulations/')[2].partition("```")[0]
    name, _, text = source.partition('"\n')
    (tmp_path / "formulations" / name).write_text(text)
    command = [sys.executable, "-m", "pyomo_dist", "compare", "byeon13"]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert f"\n{name.removesuffix('.py').replace('_', '-')} " in printed


def test_a_numerical_power_flow_loads_no_solver():
    script = (
        "import sys, pyomo_dist as pdist; pdist.power_flow(pdist.load('ieee13'));"
        "print(*{'highspy', 'clarabel', 'casadi', 'daqp'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-W", "ignore", "-c", script]).strip()
