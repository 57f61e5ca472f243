"""What a built model carries beside its components: `m.problem`, and `m.context`."""

from dataclasses import dataclass, field

from pyomo.core.base.var import VarData

from ..formulations.base import Expr, Model


@dataclass
class Context:
    """What was put into a model, so that the user's additions and edits can be told from it."""

    laws: dict[str, list[Expr]] = field(default_factory=dict)
    """The expressions of the constraints that the power flow has too, by name."""
    constraints: set[str] = field(default_factory=set)
    variables: set[str] = field(default_factory=set)
    objective: Expr = None
    handed_out: bool = False
    """Whether the user has had the chance to edit the model."""
    lazy_limits: set[tuple[int, int]] = field(default_factory=set)
    """The number and step of each lazy limit that the model has."""
    ordered_options: list[tuple[list[VarData], list[VarData]]] = field(default_factory=list)
    """For each choice that scales a voltage: its binaries, and that voltage's part for each."""


def context_of(m: Model) -> Context:
    """A model's context."""
    return m.context
