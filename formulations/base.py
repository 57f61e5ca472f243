"""What every formulation is given, and what it offers to devices, limits and objectives.

Quantities are in per unit of 1 MVA a phase, so powers read as MW and Mvar. A node is one conductor
of a bus. A link is a series current that obeys  A V = Z I:  a conductor of a line, a pair of
windings, or a phase of a source, whose emf is a slack node. A leg is a load or generator between
two nodes, or a node and ground (None). Matrices come as sparse rows: ((key, coefficient), ...).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyomo.core import AbstractModel, Param, Set, Var
from pyomo.core import Any as Anything

from .algebra import Expr as Expr
from .algebra import Linear, variable
from .algebra import Model as Model

Node = str | None


@dataclass
class Cones:
    """Semidefinite Hermitian blocks, power cones, and a penalty that joins the objective."""

    penalty: Expr
    powers: list[tuple[Expr, Expr, Expr, float]]
    blocks: list[tuple[list[list[Linear]], bool]] = field(default_factory=list)
    sizes: list[tuple[Var, float]] = field(default_factory=list)
    """The usual size of each variable's values, where that is not 1, for the solver to scale by."""


@dataclass(frozen=True)
class Formulation:
    """A model of the physics. It has `p_source` and `q_source`, and a complex `balance` by node."""

    name: str
    summary: str
    model: AbstractModel
    v_squared: Callable[[Model, str, Node, int], Expr]
    """|V_start - V_end|^2 at a step."""
    read: Callable[[Model, int], tuple[list[complex], list[complex]]]
    """The solved node voltages and link currents at a step."""
    price: Callable[..., Any]
    """The objective's slope in P + jQ drawn across two nodes, from their duals and voltages."""
    current: Callable[[Model, str, int], Linear] | None = None
    """A link's current at a step. A model that has only its square gives `current_product`."""
    current_product: Callable[[Model, str, str, int], Expr] | None = None
    """Re(I conj(I')) for two coupled links, or one link twice."""
    expansion_point: Callable[[Model, str, int], float] | None = None
    """The squared voltage about which a leg's law is linearised. None keeps every law exact."""
    leg_v_squared: Callable[[Model, str, Node, int], Expr] | None = None
    """The squared voltage that a leg's law sees, where that is not `v_squared`."""
    voltage: Callable[[Model, str, int], Linear] | None = None
    """A node's phasor, up to a rotation of its whole bus. None if the model has only magnitudes."""
    angle: Callable[[Model, str, int], Expr] | None = None
    """A node's angle in radians. None if the model has none."""
    reported_voltage: Callable[[Model, str, int], Linear] | None = None
    """The phasor whose modulus is the model's voltage, where `v_squared` is only its tangent."""
    cones: Callable[[Model], Cones] | None = None
    """For a convex relaxation, the constraints that Pyomo cannot hold."""
    relaxed_power: Callable[[Model, Expr, float, float, float], Expr] | None = None
    """For a convex relaxation, what stands for x^exponent, given the range of x."""
    moves_taps: bool = True
    """Whether the equations follow the variable `ratio`."""
    lossless: bool = False
    """Whether links carry powers, P + jQ = U conj(I), with U the no-load voltage."""
    cannot_model: tuple[str, ...] = ()
    """Features such as 'meshes' and 'neutrals'; `circuit.features` lists them."""
    simplifications: tuple[str, ...] = ()
    """Functions of `pyomo_dist.transforms` to apply first. The check uses the real network."""
    on_request: bool = False
    """Whether `compare` leaves it out unless it is named."""

    @property
    def linear(self) -> bool:
        """Whether the model is linear, so that devices and limits should be too."""
        return self.expansion_point is not None

    @property
    def has_angles(self) -> bool:
        """Whether results have voltage angles."""
        return self.angle is not None or self.cones is not None

    def __deepcopy__(self, memo: dict[int, object]) -> "Formulation":
        return self  # it never changes


def data(*indices: Set, doc: str) -> Param:
    """A parameter that is filled in from the circuit, by its name."""
    return Param(*indices, within=Anything, doc=doc)


def skeleton(name: str) -> AbstractModel:
    """The sets, data and device variables that all formulations share."""
    m = AbstractModel(name)
    m.STEPS = Set(dimen=1)
    m.NODES = Set(dimen=1)
    m.SLACK = Set(dimen=1, doc="the emf behind each phase of a source")
    m.POINTS = Set(dimen=1, doc="nodes and slack nodes")
    m.LINKS = Set(dimen=1)
    m.SOURCES = Set(dimen=1, doc="the links of sources")
    m.EARTHINGS = Set(dimen=1, doc="the links that centre floating sections on ground")
    m.TAPPED = Set(dimen=1, doc="the links of regulators whose tap is a decision")
    m.REGULATORS = Set(dimen=1)
    m.LOADS = Set(dimen=1, doc="the legs of loads and capacitors")
    m.GENERATORS = Set(dimen=1, doc="the legs of generators and storage")
    m.LEGS = Set(dimen=1)

    m.as_published = data(doc="whether to keep the paper's own form where it has been corrected")
    m.incidence = data(m.LINKS, doc="rows of A")
    m.impedance = data(m.LINKS, doc="rows of Z")
    m.links_at = data(m.NODES, doc="columns of A")
    m.admittance = data(m.NODES, doc="rows of the shunt matrix Y")
    m.legs_at = data(m.NODES, doc="(leg, 1) where a leg starts, (leg, -1) where it ends")
    m.ends = data(m.LEGS, doc="(start, end)")
    m.rated = data(m.LEGS, doc="rated voltage")
    m.winding = data(m.TAPPED, doc="(regulator, start, end, weight) of the tapped winding in A")
    m.reference = data(m.POINTS, doc="U, the voltage with no loads and no shunts")
    m.emf = data(m.SLACK, doc="source voltage")
    m.source_scale = Param(m.SLACK, m.STEPS, mutable=True, doc="a factor on the emf")

    m.p_load = Var(m.LOADS, m.STEPS, doc="MW consumed")
    m.q_load = Var(m.LOADS, m.STEPS, doc="Mvar consumed")
    m.p_gen = Var(m.GENERATORS, m.STEPS, doc="MW produced")
    m.q_gen = Var(m.GENERATORS, m.STEPS, doc="Mvar produced")
    m.ratio = Var(m.REGULATORS, m.STEPS, doc="the case's tap over the chosen tap")
    return m


def consumed(m: Model, leg: str, t: int) -> Linear:
    """The complex power that a leg takes from the network."""
    if leg in m.GENERATORS:
        return -variable(m.p_gen[leg, t], m.q_gen[leg, t])
    return variable(m.p_load[leg, t], m.q_load[leg, t])


def across(value: Callable[[str], Any], start: Node, end: Node) -> Any:
    """value(start) - value(end), where ground counts as zero."""
    if end is None:
        return value(start)  # type: ignore[arg-type]
    return -value(end) if start is None else value(start) - value(end)
