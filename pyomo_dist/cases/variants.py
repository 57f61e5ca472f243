"""The cases that are derived from the IEEE feeders. data/README.md gives the reasons."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .. import transforms
from ..network.network import Network

PV_BUSES = ("13", "29", "48", "50", "56", "60", "66", "79", "83", "95")


@dataclass(frozen=True)
class Variant:
    """A case, as a function of another."""

    base: str
    derive: Callable[[Network], Network]
    description: str


def _with_pv(net: Network, **ratings: float) -> Network:
    units = [{"name": f"pv{bus}", "bus": bus} for bus in PV_BUSES]
    return net.add("generators", units, equal_phases=False, **ratings)


def _ieee123_pv(net: Network) -> Network:
    net = _with_pv(net, p_kw=450, p_max_kw=450, kva=480)
    net = net.update("buses", None, v_min_pu=0.95, v_max_pu=1.05)
    hour = np.arange(24.0)
    day = {
        "load": 0.55
        + 0.2 * np.exp(-(((hour - 8) / 2) ** 2))
        + 0.45 * np.exp(-(((hour - 18) / 3) ** 2)),
        "generation": np.sin(np.pi * (hour - 6) / 13).clip(0) ** 1.5,
        "price": np.select(
            [(hour >= 17) & (hour < 21), (hour >= 10) & (hour < 15)], [0.3, 0.05], 0.1
        ),
    }
    net.profiles = pd.DataFrame(day, index=pd.Index(hour, name="hour")).round(3)
    return net


def _byeon(net: Network, slack: str, transformer: str, switch_ohm: float) -> Network:
    net = transforms.merge_regulators(transforms.fed_from(net, slack))
    net = transforms.transformer_as_line(net, transformer)
    net = net.remove("switches", net.switches.index[~net.switches.closed])
    net = net.update("switches", None, r_ohm=switch_ohm, x_ohm=0, b_us=0)
    net = net.update("lines", None, rating_a=None).update("loads", None, opendss_band=None)
    return net.update("buses", None, v_min_pu=0.8, v_max_pu=1.2)


def _plain(net: Network, slack: str, vm_pu: float) -> Network:
    """Lines and constant-power wye loads, and nothing else."""
    net = transforms.fed_from(net, slack, vm_pu)
    for transform in (
        transforms.merge_regulators,
        transforms.without_charging,
        transforms.wye_loads,
        transforms.constant_power_loads,
        transforms.constant_power_capacitors,
    ):
        net = transform(net)
    return net.update("buses", None, v_min_pu=0.6, v_max_pu=1.4).update(
        "lines", None, rating_a=None
    )


def _plain123(net: Network, vm_pu: float) -> Network:
    net = transforms.without_buses(net, ["610", "300_open", "94_open"])
    return transforms.merge_switches(_plain(net, "150", vm_pu))


def _cheng123(net: Network) -> Network:
    return _with_pv(_plain123(net, 1.0), q_min_kvar=-300, q_max_kvar=300)


def _inaolaji123(net: Network) -> Network:
    return transforms.phase_shares(_plain123(net, 1.05), (76, 11, 13))


def _inaolaji650(net: Network) -> Network:
    net = transforms.three_phase_primary(net.update("capacitors", None, steps_on=None))
    net = transforms.balanced_loads(_plain(net, "regxfmr_hvmv_sub_lsb", 1.05))
    return net.scale(loads=11_000 / net.loads.p_kw.sum())


VARIANTS = {
    "ieee123-pv": Variant(
        "ieee123", _ieee123_pv, "IEEE 123 with 4.5 MW of PV, and a day's profiles"
    ),
    "byeon13": Variant(
        "ieee13",
        partial(_byeon, slack="650", transformer="XFM1", switch_ohm=1e-4),
        "IEEE 13 as Byeon et al. prepare it",
    ),
    "byeon37": Variant(
        "ieee37",
        partial(_byeon, slack="799", transformer="XFM1", switch_ohm=1e-4),
        "IEEE 37 as Byeon et al. prepare it",
    ),
    "byeon123": Variant(
        "ieee123",
        partial(_byeon, slack="150", transformer="XFM1", switch_ohm=1e-3),
        "IEEE 123 as Byeon et al. prepare it",
    ),
    "cheng123": Variant("ieee123", _cheng123, "IEEE 123 with ten inverters, after Cheng et al."),
    "inaolaji123": Variant(
        "ieee123", _inaolaji123, "IEEE 123 with 76% of its load on phase a, after Inaolaji et al."
    ),
    "inaolaji650": Variant(
        "ieee8500", _inaolaji650, "The three-phase primary of IEEE 8500, after Inaolaji et al."
    ),
}
