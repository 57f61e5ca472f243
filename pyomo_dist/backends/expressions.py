"""A Pyomo expression worked out in another algebra: casadi's symbols, or NumPy's arrays."""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from types import ModuleType
from typing import Any

from pyomo.core import value
from pyomo.core.expr import numeric_expr as ex

from ..errors import Unsupported
from ..formulations.base import Expr

OPERATORS: dict[type, Callable[..., Any]] = {
    ex.SumExpression: lambda *terms: reduce(operator.add, terms),
    ex.ProductExpression: operator.mul,
    ex.DivisionExpression: operator.truediv,
    ex.PowExpression: operator.pow,
    ex.NegationExpression: operator.neg,
}


def substituted(node: Expr, leaves: Mapping[int, Any], library: ModuleType) -> Any:
    """With some variables or parameters, by their ids, replaced. The rest keep their values."""
    if id(node) in leaves:
        return leaves[id(node)]
    if isinstance(node, int | float) or not node.is_expression_type():
        return value(node)
    arguments = [substituted(argument, leaves, library) for argument in node.args]
    if node.is_named_expression_type():
        return arguments[0]
    for kind, function in OPERATORS.items():
        if isinstance(node, kind):
            return function(*arguments)
    if isinstance(node, ex.UnaryFunctionExpression):
        return getattr(library, node.getname().replace("abs", "fabs"))(*arguments)
    if all(isinstance(argument, int | float) for argument in arguments):
        return value(node)
    raise Unsupported(f"{library.__name__} cannot take {node.getname()}")
