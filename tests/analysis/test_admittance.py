"""The bus admittance matrix, against OpenDSS's and against Kirchhoff's current law."""

import numpy as np
import opendss_twin
import pytest
from helpers import regulated, small, street

import pyomo_dist as pdist
from pyomo_dist.tables import conductors


def without_devices(net):
    return net.remove("loads", list(net.loads.index)).remove(
        "generators", list(net.generators.index)
    )


@pytest.mark.parametrize("make", [regulated, street, lambda: pdist.load("ieee37")])
def test_it_is_the_matrix_of_opendss(make):
    net = make().update("sources", r_ohm=0.1, x_ohm=0.4)
    matrix, nodes = pdist.admittance(net)
    circuit = opendss_twin.solved(opendss_twin.script(without_devices(net))).ActiveCircuit
    names = [name.lower().split(".") for name in circuit.YNodeOrder]
    row = dict(zip(zip(nodes.bus.str.lower(), nodes.phase), nodes.row))
    order = [row[bus, conductors.label(int(wire))] for bus, wire in names]
    theirs = np.array(circuit.SystemY).view(complex).reshape(len(order), -1)
    assert matrix.toarray()[np.ix_(order, order)] == pytest.approx(theirs, rel=1e-5, abs=1e-5)


def test_it_gives_the_power_that_each_bus_takes():
    result = pdist.power_flow(net := small())
    matrix, nodes = pdist.admittance(net)
    table = nodes.merge(result.voltages).sort_values("row")
    kv = (table.vm_pu * 12.47 / 3**0.5 * np.exp(1j * np.radians(table.va_deg))).to_numpy()
    taken = table.assign(kva=-1000 * kv * (matrix @ kv).conj()).groupby("bus").kva.sum()
    assert [taken["mid"], taken["end"]] == pytest.approx([1200 + 500j, 300 + 100j])


def test_the_ends_of_an_ideal_switch_share_a_row_while_it_is_closed():
    net = small().add("switches", name="s", from_bus="end", to_bus="yard")
    net = net.add("loads", name="shed", bus="yard", p_kw=1)
    matrix, nodes = pdist.admittance(net)
    row = nodes.set_index(["bus", "phase"]).row
    assert row["end"].tolist() == row["yard"].tolist()
    assert matrix.toarray() == pytest.approx(pdist.admittance(small())[0].toarray())
