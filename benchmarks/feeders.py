"""Larger and busier versions of the bundled feeders."""

import pandas as pd

from pyomo_dist import Network
from pyomo_dist.tables.schema import BUS_COLUMNS, SCHEMA


def with_der(net: Network, every: int = 5) -> Network:
    """PV beside every n-th load, of twice that load's kW, with a tenth more in kVA."""
    loads = net.loads.iloc[::every]
    units = loads[["bus", "phases", "connection"]].rename(index="pv_{}".format)
    kw = 2 * loads["p_kw"].to_numpy()
    return net.add("generators", units.assign(p_kw=kw, p_max_kw=kw, kva=1.1 * kw))


def repeated(net: Network, times: int) -> Network:
    """Several copies of a feeder on one source, which is as many times stronger."""
    source = net.sources.iloc[0]

    def renamed(kind: str, copy: int) -> pd.DataFrame:
        def name(old: str) -> str:
            return old if old in ("", source["bus"]) else f"{old}_{copy}"

        table = getattr(net, kind)
        buses = {column: table[column].map(name) for column in BUS_COLUMNS if column in table}
        return table.assign(**buses).rename(
            index=name if kind == "buses" else f"{{}}_{copy}".format
        )

    tables = {kind: pd.concat([renamed(kind, copy) for copy in range(times)]) for kind in SCHEMA}
    tables["buses"] = tables["buses"][~tables["buses"].index.duplicated()]
    limits = net.sources.filter(regex="^[pq]_m(in|ax)_") * times
    tables["sources"] = net.sources.assign(r_ohm=0.0, x_ohm=1e-3 / times, **limits)
    return Network(f"{net.name} x {times}", **tables)
