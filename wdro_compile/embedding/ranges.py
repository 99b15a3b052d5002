"""Where the host keeps an expression, whatever values its parameters take later."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from wdro_compile.algebra.interval import Interval
from wdro_compile.embedding.parameters import has_variables


def host_range(expression: Any) -> Interval:
    """Being fixed is no bound, and nor is the value of a parameter, but for its sign."""
    if has_variables(expression):
        return _interval(*compute_bounds_on_expr(_opened(expression), ignore_fixed=True))
    value = pyo.value(expression, exception=False)
    signed = Interval() if value is None else Interval(high=0.0) if value < 0 else Interval(0.0)
    if not expression.is_parameter_type():
        return signed
    return signed.meet(_interval(*expression.parent_component().domain.bounds()))


def _opened(expression: Any) -> Any:
    """The expression with a variable for each part that is made of mutable parameters."""
    if pyo.is_constant(expression) or pyo.is_variable_type(expression):
        return expression
    if not has_variables(expression):
        stand_in = pyo.Var(bounds=tuple(host_range(expression)))
        stand_in.construct()
        return stand_in
    if expression.is_named_expression_type():
        return _opened(expression.expr)
    return expression.create_node_with_local_data(tuple(map(_opened, expression.args)))


def _interval(low: float | None, high: float | None) -> Interval:
    return Interval(
        -math.inf if low is None else float(low), math.inf if high is None else float(high)
    )
