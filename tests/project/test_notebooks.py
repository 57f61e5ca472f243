"""The stored notebooks, the exercises' self-checks, and the script that runs them."""

import importlib
import json
import re
import sys
from functools import cache

import nbformat
import pytest
from exercise_answers import ALTERNATIVES, SLIPS
from helpers import ROOT
from matplotlib import pyplot
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

FOLDER = ROOT / "notebooks"
STORED = sorted(FOLDER.glob("*.ipynb"))
SOLUTIONS = sorted(FOLDER.glob("exercises/solutions/*.ipynb"))
each_solution = pytest.mark.parametrize("path", SOLUTIONS, ids=lambda path: path.stem)
each_stored = pytest.mark.parametrize("path", STORED + SOLUTIONS, ids=lambda path: path.stem)


def rows(by_exercise):
    return [(exercise, *row) for exercise, found in by_exercise.items() for row in found]


@pytest.fixture(scope="module")
def importable():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(FOLDER)
        patch.syspath_prepend(FOLDER / "exercises")
        yield importlib.import_module
    for name in ("run", *(path.stem for path in (FOLDER / "exercises").glob("*.py"))):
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


@cache
def tasks(path):
    sources = [cell.source for cell in code_cells(path)]
    return [source for source in sources if re.search(r"^(\w+_)?checks\.", source, re.M)]


def links(path):
    prose = [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "markdown"]
    return re.findall(r"\]\(([^()\s]+)\)", "\n".join(prose))


def test_the_readme_links_every_notebook(run):
    linked = set(re.findall(r"\(([^()]+\.ipynb)\)", (FOLDER / "README.md").read_text("utf-8")))
    assert (len(STORED), len(SOLUTIONS)) == (11, 9)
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


def test_the_notebook_on_a_models_error_runs(run):
    assert run.process(FOLDER / "10-why-a-model-is-wrong.ipynb", check=True) is None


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


@pytest.mark.parametrize(("exercise", "right", "wrong", "hint"), rows(SLIPS))
def test_a_usual_slip_is_named(checks, solved, exercise, right, wrong, hint):
    path = SOLUTIONS[exercise - 1]
    (task,) = (task for task in tasks(path) if right in task)
    with pytest.raises(checks.NotYet, match=hint):
        exec(task.replace(right, wrong), dict(solved(path)))


@each_solution
def test_every_task_has_slips(path):
    edited = [right for right, _, _ in SLIPS[SOLUTIONS.index(path) + 1]]
    for task in tasks(path):
        assert sum(right in task for right in edited) >= 3, task


def test_a_hint_quotes_the_line_that_raised(checks):
    def line_flows(s):
        return [s[1] + s[2], s[2]]

    with pytest.raises(checks.NotYet, match=r"at `return \[s\[1\] \+ s\[2\].* with IndexError"):
        checks.line_flows(line_flows)


@pytest.mark.parametrize(("exercise", "ours", "theirs"), rows(ALTERNATIVES))
def test_another_right_answer_is_accepted(solved, capsys, exercise, ours, theirs):
    path = SOLUTIONS[exercise - 1]
    (task,) = (task for task in tasks(path) if ours in task)
    names = dict(solved(path))
    capsys.readouterr()
    exec(task.replace(ours, theirs), names)
    assert capsys.readouterr().out.endswith(": correct.\n")


@each_solution
def test_an_exercise_links_to_its_equations_from_both_folders(run, path):
    for copy in (path, run.student_path(path)):
        files = [(copy.parent / link.partition("#")[0]).resolve() for link in links(copy)]
        assert ROOT / "docs" / "equations.md" in files
        assert all(file.parent == ROOT / "docs" for file in files)


@each_stored
def test_a_link_leads_to_a_page_and_heading_that_users_get(path):
    for link in links(path):
        name, _, anchor = link.partition("#")
        page = (path.parent / name).resolve()
        assert page.is_file() and page.relative_to(ROOT).parts[0] in ("docs", "notebooks"), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", page.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], link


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
