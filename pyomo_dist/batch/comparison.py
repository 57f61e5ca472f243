"""The comparison of formulations, over many scenarios."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..comparison import gaps, named_formulations, options_for
from ..errors import Unsupported, warn
from ..formulations.base import Formulation
from ..modelling.registry import EXACT
from ..network.network import Network
from ..options import ObjectiveLike
from ..scenarios.values import QUANTITIES
from .opf import FIGURES, batch_solve
from .result import BatchResult


def batch_compare(
    net: Network,
    formulations: str | Iterable[str | Formulation] | None = None,
    objective: ObjectiveLike = "import",
    **options: object,
) -> pd.DataFrame:
    """`compare` for every scenario, as one long table with a row for each formulation in each.

    Its columns are scenario, formulation, status, objective, exact_objective, gap, gap_pct,
    max_vm_error_pu, violations and reason; and each input that has one value for each scenario.

    Args:
        formulations: as for `compare`. One that cannot model the problem is left out, with a
            warning.
        options: the scenarios and the options, as for `batch_solve`.
    """
    results = []
    for formulation in named_formulations(formulations):
        try:
            own = options_for(formulation.name, options)
            results.append(batch_solve(net, formulation, objective, **own))
        except Unsupported as error:
            if formulation.name == EXACT:
                raise
            warn(str(error))
    inputs = {name: options[name] for name in QUANTITIES if np.ndim(options.get(name)) == 1}  # type: ignore[arg-type]
    return side_by_side(results, {name: np.asarray(values) for name, values in inputs.items()})


def side_by_side(results: list[BatchResult], inputs: dict[str, np.ndarray]) -> pd.DataFrame:
    """The long table of some batches of OPFs, one of which is exact."""
    best = next(one for one in results if one.formulation == EXACT).table["objective"].to_numpy()
    parts = []
    for result in results:
        table = result.table.reset_index(drop=True)
        figures = {name: table[name] for name in FIGURES}
        status = table["status"].where(table["converged"], "failed")
        labels = {"scenario": list(result.table.index), "formulation": result.formulation}
        apart = gaps(table["exact_objective"].to_numpy(), best)
        columns = labels | inputs | {"status": status} | figures | apart
        parts.append(pd.DataFrame(columns | {"reason": table["reason"]}))
    return pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
