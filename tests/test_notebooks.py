"""The stored notebooks, the exercises' self-checks, and the script that runs them."""

import importlib
import json
import re
import sys

import nbformat
import pytest
from helpers import ROOT
from matplotlib import pyplot
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

FOLDER = ROOT / "notebooks"
STORED = sorted(FOLDER.glob("*.ipynb"))
SOLUTIONS = sorted(FOLDER.glob("exercises/solutions/*.ipynb"))
each_solution = pytest.mark.parametrize("path", SOLUTIONS, ids=lambda path: path.stem)
each_stored = pytest.mark.parametrize("path", STORED + SOLUTIONS, ids=lambda path: path.stem)

# Exercise, the solution's code, a student's slip, and what the check should say.
SLIPS = [
    (1, "(kv / np.sqrt(3))", "kv", "line to line"),
    (1, "base_ohm = 1000 *", "base_ohm =", "check the units"),
    (1, "return z_ohm / base_ohm", "z_ohm / base_ohm", "return missing"),
    (1, "s[0] + s[1], s[1]", "s[0], s[1]", "as well as the load at mid"),
    (1, "np.array([s[0] + s[1], s[1]])", "s.sum()", r"shape \(2,\)"),
    (1, "drops = 2 *", "drops =", "factor 2"),
    (1, "- np.cumsum", "+ np.cumsum", "sign"),
    (1, "np.cumsum(drops)", "drops", "add up"),
    (1, "return np.sqrt", "return ", "square root"),
    (1, "v_source**2", "v_source", "square of the source"),
    (1, "+ z.imag", "- z.imag", "conjugate"),
    (1, "drops = 2 *", "drops = 2.3 *", "was expected"),
    (1, "order = np.log", "order = 2 * np.log", "exponent"),
    (2, 'rising_phase = "b"', 'rising_phase = "c"', "phase c falls"),
    (2, "outer(BALANCED, 1 / BALANCED)", "outer(1 / BALANCED, BALANCED)", "backwards"),
    (2, "z.conj() * rotation", "z.conj()", "lack their rotation"),
    (2, "z.conj() * rotation", "z * rotation", "conjugate"),
    (2, "@ s).real", "@ s)", "should be real"),
    (2, "s[0] + s[1]", "s[0]", "lines' flows"),
    (2, "z_self - z_mutual", "z_self + 2 * z_mutual", "zero sequence"),
    (3, "BALANCED[0] / (BALANCED[0] - BALANCED[1])", "0.5", "not halves"),
    (3, "- BALANCED[1])", "- BALANCED[2])", "wrong way"),
    (3, "n / 2 * (w - 1)", "n * (w - 1)", "twice too large"),
    (3, "100 * (high - low)", "(high - low)", "percent"),
    (4, "support_kvar = 3 *", "support_kvar =", "one phase"),
    (4, "2 * z.imag.sum()", "2 * z.imag[1]", "both lines"),
    (4, "power_flow(supported)", "power_flow(supported, 'lindistflow')", "promises"),
    (4, "margin + 1e-5", "margin / 2", "too small"),
    (4, "margin + 1e-5", "0.01", "wasteful"),
    (5, "- z.imag.sum()", "+ z.imag.sum()", "should absorb"),
    (5, '"ac-d-e", "cost").objective', '"lindistflow", "cost").objective', "source's price"),
    (5, "(1 - z.real[0] / z.real.sum())", "z.real[0] / z.real.sum()", "supplies the rest"),
]


@pytest.fixture(scope="module")
def importable():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(FOLDER)
        patch.syspath_prepend(FOLDER / "exercises")
        yield importlib.import_module
    for name in ("run", "checks", "feeder"):
        sys.modules.pop(name, None)


@pytest.fixture
def run(importable):
    return importable("run")


@pytest.fixture
def checks(importable):
    return importable("checks")


@pytest.fixture(scope="module")
def solved(importable):
    """The variables that a solution leaves, after one run in this process."""
    found = {}

    def variables(path):
        if path not in found:
            names = {}
            with pyplot.rc_context():
                for cell in code_cells(path):
                    if "solution" not in cell.metadata.get("tags", ()):
                        exec(cell.source, names)
            pyplot.close("all")
            found[path] = names
        return found[path]

    return variables


def code_cells(path):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def tasks(path):
    return [cell.source for cell in code_cells(path) if re.search(r"^checks\.", cell.source, re.M)]


def test_the_readme_links_every_notebook(run):
    linked = set(re.findall(r"\(([^()]+\.ipynb)\)", (FOLDER / "README.md").read_text("utf-8")))
    assert (len(STORED), len(SOLUTIONS)) == (7, 5)
    expected = {*STORED, *SOLUTIONS, *map(run.student_path, SOLUTIONS)}
    assert {FOLDER / link for link in linked} == expected


@each_stored
def test_a_stored_notebook_was_run_in_order_without_errors(path):
    cells = code_cells(path)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    kinds = {output.output_type for cell in cells for output in cell.outputs}
    assert kinds and "error" not in kinds


@each_stored
def test_a_stored_notebook_is_small_and_names_no_local_path(path):
    assert path.stat().st_size < 150_000
    text = re.sub(r'"image/png": "[^"]*"', "", json.dumps(nbformat.read(path, 4)))
    assert not re.findall(r"(?<![\w.<])/\w+/\w+|ipykernel_|site-packages", text)


@each_solution
def test_the_students_copy_is_current(run, path):
    assert not run.is_stale(path)
    assert "SOLUTION" not in run.student_path(path).read_text("utf-8")


@each_solution
def test_a_solution_passes_its_checks(solved, capsys, path):
    names = dict(solved(path))
    assert len(tasks(path)) >= 3
    for task in tasks(path):
        capsys.readouterr()
        exec(task, names)
        assert capsys.readouterr().out.endswith(": correct.\n")


@each_solution
def test_each_untouched_starter_is_told_what_to_do(run, checks, solved, path):
    starters = tasks(run.student_path(path))
    assert len(starters) == len(tasks(path))
    for starter in starters:
        with pytest.raises(checks.NotYet, match=r"replace the \.\.\. with your own code"):
            exec(starter, dict(solved(path)))


@pytest.mark.parametrize(("exercise", "right", "wrong", "hint"), SLIPS)
def test_a_usual_slip_is_named(checks, solved, exercise, right, wrong, hint):
    path = SOLUTIONS[exercise - 1]
    (task,) = (task for task in tasks(path) if right in task)
    with pytest.raises(checks.NotYet, match=hint):
        exec(task.replace(right, wrong), dict(solved(path)))


def test_a_marker_without_its_partner_is_refused(run):
    with pytest.raises(ValueError, match="no partner"):
        run.student_copy(new_notebook(cells=[new_code_cell("# BEGIN SOLUTION\nx = 1")]))


def test_the_script_stores_outputs_and_its_check_finds_faults(run, tmp_path, capsys):
    path = tmp_path / "solutions" / "sum.ipynb"
    path.parent.mkdir()
    source = "# BEGIN SOLUTION\nx = 6 * 7\n# END SOLUTION\nimport warnings\nwarnings.warn(str(x))"
    answer = new_markdown_cell("It is 42.", metadata={"tags": ["solution"]})
    run.write(new_notebook(cells=[new_code_cell(source), answer]), path)
    unrun = path.read_bytes()

    assert run.main(["--check", str(path)]) == 1
    assert "stale" in capsys.readouterr().out
    assert path.read_bytes() == unrun

    assert run.main([str(path)]) == 0
    assert code_cells(path)[0].outputs[0].text == "UserWarning: 42\n"
    (starter,) = run.read(tmp_path / "sum.ipynb").cells
    assert starter.source.startswith("x = ...") and not starter.outputs

    run.write(new_notebook(cells=[new_code_cell("1 / 0")]), path)
    assert run.main(["--check", str(path)]) == 1
    assert "ZeroDivisionError" in capsys.readouterr().out
