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
    (6, "m.x = pyo.Param(m.LINES)", "m.x = pyo.Param(m.BUSES)", "indexed by m.LINES"),
    (6, "m.w = pyo.Var", "m.w = pyo.Param", "should be a pyo.Var"),
    (6, "m.w = pyo.Var", "w = pyo.Var", "no component named w"),
    (6, "m.q = pyo.Var(m.LINES", "m.q = pyo.Var(m.LINES, bounds=(0, None)", "either way"),
    (6, " + sum(m.p[a, b] for a, b in m.LINES if a == j)", "", "also carries"),
    (
        6,
        "for a, b in m.LINES if a == j",
        "for a, b in dict([*m.LINES]).items() if a == j",
        "several",
    ),
    (6, "m.p[i, j] ==", "m.p[i, j] >=", "should be an equation"),
    (6, "m.q_load[j]", "m.p_load[j]", "mixed up"),
    (6, "m.w[i] - 2 *", "m.w[i] -", "factor 2"),
    (6, "m.w[i] - 2 *", "m.w[i] + 2 *", "sign of the drop"),
    (6, "m.w[j] ==", "m.w[j] ** 2 ==", "not linear"),
    (6, "m.v_source**2", "m.v_source", "square of v_source"),
    (6, "[bus]) ** 0.5", "[bus])", "square root"),
    (6, "pyo.value(instance.w[bus])", "instance.w[bus]", "pyo.value"),
    (6, "create_instance(data)", "create_instance(three_bus_data)", "data that it is given"),
    (6, "three_bus()))[1, 0]", "three_bus(), 'lindistflow'))[1, 0]", "with itself"),
    (7, "-m.charging[t]", "m.charging[t]", "The depot generates"),
    (7, "-m.charging[t]", "-m.charging[t] / 3", "total of the three"),
    (7, "-m.charging[t]", "-1000 * m.charging[t]", "not kW"),
    (7, "(0, max_mw)", "(None, max_mw)", "lower bound"),
    (7, 'bus="end"', 'bus="mid"', "bus end"),
    (7, 'pdist.inject(m, "depot", bus="end", p=produced)', "", "Join it"),
    (7, "6 * m.charging", "m.charging", "6 hours"),
    (7, ">= mwh", "<= mwh", "not at most"),
    (7, ">= mwh", ">= 1000 * mwh", "in MWh"),
    (7, "per_mwh / 1000", "per_mwh", "for a MWh"),
    (7, "constraint == 'need'", "index == 0", "voltage limit's"),
    (7, "rise / extra_kwh", "rise", "Divide by the step"),
    (8, "block.objective.deactivate()", "pass", "Deactivate"),
    (8, 'SCENARIOS["dull"]', 'SCENARIOS["bright"]', "Both blocks"),
    (8, 'objective="cost", ', "", "the objective 'cost'"),
    (8, "p_bright * bright + (1 - p_bright) * dull", "bright + dull", "Weight each"),
    (8, "bright, dull = plan.bright.objective", "dull, bright = plan.bright.objective", "swapped"),
    (8, ".objective.expr", ".objective()", "a constant"),
    (8, '["charge", "discharge"]', '["charge"]', "discharging at once"),
    (8, '["charge", "discharge"]', '["discharge"]', "foresees"),
    (8, '["battery", 0]', '["battery", 1]', "only step 0"),
    (8, 'pyo.SolverFactory("highs").solve(plan)\n    return {', "return {", "whole plan first"),
    (8, "tied=False", "tied=True", "Only one"),
]

# Exercise, the solution's code, and another way to write it that is right too.
ALTERNATIVES = [
    (6, "m.w = pyo.Var(m.BUSES)", "m.w = pyo.Var(m.BUSES, within=pyo.NonNegativeReals)"),
    (6, "m.w[j] == m.w[i] - 2 *", "(m.w[i] - m.w[j]) / 2 =="),
    (7, "{t: -m.charging[t] for t in m.STEPS}", "[-mw for mw in m.charging.values()]"),
    (7, ">= mwh", "== mwh"),
    (7, "extra_kwh = 10", "extra_kwh = 100"),
    (8, '["charge", "discharge"]', '["energy"]'),
    (
        8,
        'pyo.Constraint(["charge", "discharge"], rule=same)',
        'pyo.ConstraintList(); plan.same_night.add(same(plan, "energy"))',
    ),
]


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


def tasks(path):
    sources = [cell.source for cell in code_cells(path)]
    return [source for source in sources if re.search(r"^(\w+_)?checks\.", source, re.M)]


def links(path):
    prose = [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "markdown"]
    return re.findall(r"\]\(([^()\s]+)\)", "\n".join(prose))


def test_the_readme_links_every_notebook(run):
    linked = set(re.findall(r"\(([^()]+\.ipynb)\)", (FOLDER / "README.md").read_text("utf-8")))
    assert (len(STORED), len(SOLUTIONS)) == (10, 8)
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


@pytest.mark.parametrize(("exercise", "right", "wrong", "hint"), SLIPS)
def test_a_usual_slip_is_named(checks, solved, exercise, right, wrong, hint):
    path = SOLUTIONS[exercise - 1]
    (task,) = (task for task in tasks(path) if right in task)
    with pytest.raises(checks.NotYet, match=hint):
        exec(task.replace(right, wrong), dict(solved(path)))


@pytest.mark.parametrize(("exercise", "ours", "theirs"), ALTERNATIVES)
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
