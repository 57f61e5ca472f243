"""What a worker does with a chunk of scenarios. It is sent all it needs, and touches no disk."""

import io
import pickle
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..circuit.circuit import Array
from ..modelling.from_options import make_problem
from ..modelling.problem import Problem
from ..network.network import Network
from ..options import Options
from ..scenarios.values import QUANTITIES, scenarios_of
from .comparison import side_by_side
from .opf import solved_batch
from .power_flow import PreparedPowerFlow
from .result import BatchResult

TABLES = ("summary", "voltages", "angles", "inputs")
OPF_TABLES = ("dispatch", "comparison")
_BUILDING = threading.Lock()  # Pyomo is not safe across threads
_latest = threading.local()


@dataclass(frozen=True)
class Job:
    """A study, less its scenarios. `opf` holds the options of `solve`, or None for power flows."""

    net: Network
    formulations: tuple[str, ...]
    opf: dict[str, Any] | None
    tables: tuple[str, ...]
    local_controls: bool = False

    @cached_property
    def problems(self) -> list[Problem]:
        """One for each formulation."""
        given = {"objective": None} if self.opf is None else self.opf
        options = Options(**{"local_controls": self.local_controls, "threads": 1, **given})
        return [make_problem(self.net, name, options) for name in self.formulations]

    @cached_property
    def _prepared(self) -> list[PreparedPowerFlow]:
        with _BUILDING:
            return [PreparedPowerFlow(problem) for problem in self.problems]

    def results(self, values: Any) -> list[BatchResult]:
        """Each formulation's answers. An OPF starts afresh, so no chunk depends on another."""
        if self.opf is None:
            return [prepared.run(values, threads=1) for prepared in self._prepared]
        with _BUILDING:
            return [
                solved_batch(one, scenarios_of(one.real.circuit, values)) for one in self.problems
            ]


def run_chunk(packed: bytes, start: int, values: Any, labels: dict[str, Array]) -> dict[str, bytes]:
    """The Parquet file of each table, for a pickled Job and the scenarios from number `start`."""
    if getattr(_latest, "packed", None) != packed:
        _latest.job, _latest.packed = pickle.loads(packed), packed
    results = _latest.job.results(values)
    numbers = start + np.arange(len(results[0]))
    files = {}
    for table in _latest.job.tables:
        if table == "inputs":
            joined = pa.table({"scenario": numbers} | _inputs(_latest.job.net, values))
        elif table == "comparison":
            frame = side_by_side(results, labels).assign(scenario=numbers.repeat(len(results)))
            joined = pa.Table.from_pandas(frame, preserve_index=False)
        else:
            parts = [
                pa.table(
                    {"scenario": numbers, "formulation": [result.formulation] * len(result)}
                    | (labels | _summary(result) if table == "summary" else _wide(result, table))
                )
                for result in results
            ]
            joined = pa.concat_tables(parts, promote_options="default")
        pq.write_table(
            joined,
            file := io.BytesIO(),
            use_dictionary=["formulation"],
            write_statistics=["scenario"],
        )
        files[table] = file.getvalue()
    return files


def _inputs(net: Network, values: Mapping[str, Array | pd.DataFrame]) -> dict[str, Array]:
    """The scenarios' values, with the headings of a table of scenarios."""
    found = {}
    for quantity, given in values.items():
        if np.ndim(given) == 1:
            found[quantity] = np.asarray(given)
        else:
            every = net._checked()[QUANTITIES[quantity]].columns["name"]
            names = given.columns if isinstance(given, pd.DataFrame) else every
            found |= {f"{quantity}:{name}": x for name, x in zip(names, np.asarray(given).T.copy())}
    return found


def _summary(result: BatchResult) -> dict[str, Array]:
    return {name: column.to_numpy() for name, column in result.table.items()}


def _wide(result: BatchResult, table: str) -> dict[str, Array]:
    """A column for each node, or two for each generating leg."""
    if table == "dispatch":
        legs = [f"{name}.{phase}" for name, phase in result.units.to_numpy()]
        assert result.p_kw is not None and result.q_kvar is not None
        names = [f"{power}:{leg}" for power in ("p_kw", "q_kvar") for leg in legs]
        values = np.hstack([result.p_kw, result.q_kvar])
    else:
        names = list(result.nodes["bus"] + "." + result.nodes["phase"])
        values = result.vm_pu if table == "voltages" else result.va_deg
    return dict(zip(names, np.ascontiguousarray(values.T)))
