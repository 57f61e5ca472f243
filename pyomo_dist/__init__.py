"""Optimal power flow on unbalanced feeders, with every linear answer checked against exact AC."""

import importlib
import os
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# In a source checkout, formulations/ and data/ lie beside this package, not inside it.
_here = os.path.dirname(os.path.abspath(__file__))
if not os.path.isdir(os.path.join(_here, "formulations")):
    __path__.append(os.path.dirname(_here))

# Names load on first use, so that the command line starts without pandas or Pyomo.
_HOMES = {
    "BatchResult": "batch.result",
    "CaseWarning": "errors",
    "Check": "results.check",
    "Comparison": "comparison",
    "Formulation": "formulations.base",
    "Infeasible": "errors",
    "InputError": "errors",
    "Network": "network.network",
    "NoSolution": "errors",
    "NotConverged": "errors",
    "Result": "results.result",
    "Unsupported": "errors",
    "admittance": "analysis.admittance",
    "batch_compare": "batch.comparison",
    "batch_power_flow": "batch.power_flow",
    "batch_solve": "batch.opf",
    "build": "api",
    "compare": "comparison",
    "envelopes": "capacity.envelopes",
    "estimate": "estimation.estimate",
    "hosting_capacity": "capacity.hosting",
    "inject": "modelling.injections",
    "load": "cases.catalogue",
    "load_result": "reopening",
    "model_data": "api",
    "power_flow": "load_flow",
    "register": "modelling.registry",
    "result_of": "api",
    "run_batch": "batch.running",
    "sensitivities": "analysis.sensitivities",
    "solve": "api",
    "study": "papers.catalogue",
}
_MODULES = ("measures", "online", "plots", "transforms")
__all__ = sorted([*_HOMES, *_MODULES])

if TYPE_CHECKING:
    from .analysis.admittance import admittance as admittance
    from .analysis.sensitivities import sensitivities as sensitivities
    from .api import build as build
    from .api import model_data as model_data
    from .api import result_of as result_of
    from .api import solve as solve
    from .batch.comparison import batch_compare as batch_compare
    from .batch.opf import batch_solve as batch_solve
    from .batch.power_flow import batch_power_flow as batch_power_flow
    from .batch.result import BatchResult as BatchResult
    from .batch.running import run_batch as run_batch
    from .capacity.envelopes import envelopes as envelopes
    from .capacity.hosting import hosting_capacity as hosting_capacity
    from .cases.catalogue import load as load
    from .comparison import Comparison as Comparison
    from .comparison import compare as compare
    from .errors import CaseWarning as CaseWarning
    from .errors import Infeasible as Infeasible
    from .errors import InputError as InputError
    from .errors import NoSolution as NoSolution
    from .errors import NotConverged as NotConverged
    from .errors import Unsupported as Unsupported
    from .estimation.estimate import estimate as estimate
    from .formulations.base import Formulation as Formulation
    from .load_flow import power_flow as power_flow
    from .modelling.injections import inject as inject
    from .modelling.registry import register as register
    from .network.network import Network as Network
    from .papers.catalogue import study as study
    from .reopening import load_result as load_result
    from .results.check import Check as Check
    from .results.result import Result as Result


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        from .other_names import translation

        hint = translation(name, set(_HOMES))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}{hint}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
