"""The European LV feeder rebuilt in power-grid-model: sequence lines, and one Dyn transformer."""

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from power_grid_model import PowerGridModel, initialize_array

from pyomo_dist import Network
from pyomo_dist.tables import cells

METHODS = ("iterative_current", "newton_raphson")  # its exact ones
WYE_EARTHED, DELTA = 1, 2


def _sequences(r: str, x: str) -> tuple[complex, complex]:
    z = cells.matrix(r, 3) + 1j * cells.matrix(x, 3)
    return z[0, 0] - z[0, 1], z[0, 0] + 2 * z[0, 1]


def tables_of(net: Network) -> dict[str, Any]:
    """Its input. The buses keep their order, and are numbered first."""
    numbers, node = count(), net.buses.index.get_indexer

    def table(kind: str, size: int, **columns: Any) -> Any:
        array = initialize_array("input", kind, size)
        for name, values in (columns | {"id": [next(numbers) for _ in range(size)]}).items():
            array[name] = values
        return array

    lines, loads, (source,), (bank,) = (
        net.lines,
        net.loads,
        net.sources.itertuples(),
        net.transformers.itertuples(),
    )
    per_km = map(_sequences, lines["r_ohm_per_km"], lines["x_ohm_per_km"])
    z1, z0 = np.transpose(list(per_km)) * lines["length_km"].to_numpy()
    behind, behind0 = _sequences(source.r_ohm, source.x_ohm)
    z_bank = complex(bank.r1_pct + bank.r2_pct, bank.x12_pct) / 100
    on_phase = np.array([[phase == one for one in "abc"] for phase in loads["phases"]])
    closed = {"from_status": 1, "to_status": 1}
    return {
        "node": table("node", len(net.buses), u_rated=1000 * net.buses["kv"]),
        "line": table(
            "line",
            len(lines),
            from_node=node(lines["from_bus"]),
            to_node=node(lines["to_bus"]),
            **closed,
            r1=z1.real,
            x1=z1.imag,
            r0=z0.real,
            x0=z0.imag,
            **dict.fromkeys(("c1", "c0", "tan1", "tan0"), 0),
        ),
        "transformer": table(
            "transformer",
            1,
            from_node=node([bank.bus1]),
            to_node=node([bank.bus2]),
            **closed,
            u1=1000 * bank.kv1,
            u2=1000 * bank.kv2,
            sn=1000 * bank.kva,
            uk=abs(z_bank),
            pk=1000 * bank.kva * z_bank.real,
            i0=0,
            p0=0,
            winding_from=DELTA,
            winding_to=WYE_EARTHED,
            clock=1,
            **{f"tap_{name}": 0 for name in ("side", "pos", "min", "max", "nom", "size")},
        ),
        "source": table(
            "source",
            1,
            node=node([source.bus]),
            status=1,
            u_ref=float(source.vm_pu),
            sk=(1000 * source.kv) ** 2 / abs(behind),
            rx_ratio=behind.real / behind.imag,
            z01_ratio=abs(behind0 / behind),
        ),
        "asym_load": table(
            "asym_load",
            len(loads),
            node=node(loads["bus"]),
            status=1,
            type=0,
            p_specified=1000 * loads[["p_kw"]].to_numpy() * on_phase,
            q_specified=1000 * loads[["q_kvar"]].to_numpy() * on_phase,
        ),
    }


def batches(net: Network, nodes: pd.DataFrame, scales: np.ndarray) -> list[Callable[[], Any]]:
    """For each exact method, a call that gives the magnitudes by scenario, ordered as `nodes`."""
    assert list(nodes["bus"]) == list(net.buses.index.repeat(3))
    tables = tables_of(net)
    model, loads = PowerGridModel(tables, system_frequency=50), tables["asym_load"]
    update = {name: scales[:, :, None] * loads[name] for name in ("p_specified", "q_specified")}

    def run(method: str) -> np.ndarray:
        found = model.calculate_power_flow(
            symmetric=False,
            error_tolerance=1e-8,
            calculation_method=method,
            update_data={"asym_load": update},
            threading=-1,
            output_component_types={"node": ["u_pu"]},
        )
        return found["node"]["u_pu"].reshape(len(scales), -1)

    return [partial(run, method) for method in METHODS]
