"""A name from another tool leads to ours, and functions take their arguments in one order."""

import inspect

import pytest
from helpers import small

import pyomo_dist as pdist
from pyomo_dist.modelling.problem import CONTROLS
from pyomo_dist.modelling.registry import known
from pyomo_dist.modelling.terms import OBJECTIVES
from pyomo_dist.options import OPTIONS
from pyomo_dist.other_names import NAMES
from pyomo_dist.tables.schema import SCHEMA


@pytest.mark.parametrize(
    ("call", "ours"),
    [
        (lambda: pdist.power_flow(small(), "acp"), "ac-d-e"),
        (lambda: pdist.solve(small(), "IVRUPowerModel"), "ac-d-e"),
        (lambda: pdist.solve(small(), "LPUBFDiagPowerModel"), "lindist3flow"),
        (lambda: pdist.solve(small(), controls="oltc"), "taps"),
        (lambda: pdist.solve(small(), max_vm_pu=1.05), "v_max"),
        (lambda: small().add("sgen", name="pv", bus="end"), "generators"),
        (lambda: pdist.runpp, "power_flow"),
    ],
)
def test_the_error_names_ours(call, ours):
    with pytest.raises((pdist.InputError, AttributeError), match=f"our nearest is '{ours}'"):
        call()


def test_every_name_that_is_offered_exists():
    ours = {*known(), *OBJECTIVES, *CONTROLS, *OPTIONS, *SCHEMA, *pdist.__all__}
    assert {name for names in NAMES.values() for name in names} <= ours


@pytest.mark.parametrize("name", ["solve", "build", "compare", "batch_solve", "batch_compare"])
def test_the_objective_is_the_third_argument(name):
    assert list(inspect.signature(getattr(pdist, name)).parameters)[2] == "objective"


def test_build_takes_the_objective_by_place_or_by_name():
    models = (
        pdist.build(small(), "phasor", "losses"),
        pdist.build(small(), "phasor", objective="losses"),
    )
    assert [model.objective.doc for model in models] == ["losses", "losses"]
