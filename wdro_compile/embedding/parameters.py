"""Make a term linear in its mutable parameters.

The compiler reads a parameter as one more decision, so `price * order` would not be convex. In
Pyomo that product is a linear expression, so it becomes a symbol of its own.
"""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import pyomo.environ as pyo
import sympy as sp
from pyomo.core.expr import identify_variables

from wdro_compile.embedding.trees import node
from wdro_compile.language.terms import Probability, Term

# What every solver interface can compute from parameters.
_OPERATIONS: dict[type, Callable[..., Any]] = {
    sp.Add: operator.add,
    sp.Mul: operator.mul,
    sp.Pow: operator.pow,
    sp.Abs: lambda a: (a**2) ** 0.5,  # Pyomo cannot pass `abs` to SCIP
    sp.exp: pyo.exp,
    sp.log: pyo.log,
}


def has_variables(expression: Any) -> bool:
    """A named expression counts by what it holds, and a fixed variable may be unfixed."""
    return next(identify_variables(expression), None) is not None


class Folding:
    """Replaces products with parameters by new symbols.

    Attributes:
        targets: The given ones, and a Pyomo expression for each new symbol.
        signs: The signs of parameters that the replacements rest on, as relations.
    """

    def __init__(self, targets: Mapping[sp.Symbol, Any]) -> None:
        self.targets = dict(targets)
        self.signs: dict[Any, None] = {}
        self._variables = {s for s, t in targets.items() if has_variables(t)}
        self._parameters = {s for s, t in targets.items() if not pyo.is_constant(t)}
        self._parameters -= self._variables
        self._symbols: dict[Any, sp.Symbol] = {}

    def folded(self, part: Any) -> Any:
        if not self._parameters or not part.args or not part.has(*self._parameters):
            return part
        if self._is_coefficient(part) and not part.is_Add:
            return self._symbol(part)
        if part.is_Mul:
            return self._times(sp.S.One, part)
        return node(type(part), map(self.folded, part.args))

    def _times(self, scale: Any, part: Any) -> Any:
        """A coefficient times a part, with the coefficient moved next to the variables."""
        others = []
        for factor in sp.Mul.make_args(part):
            if self._is_coefficient(factor) and not factor.is_number:
                scale *= factor
            else:
                others.append(factor)
        carrier = next((f for f in others if f.free_symbols & self._variables), None)
        if carrier is None or scale == 1:
            return sp.Mul(self._symbol(scale), *map(self.folded, others))
        others.remove(carrier)
        return sp.Mul(self._absorbed(scale, carrier), *map(self.folded, others))

    def _absorbed(self, scale: Any, part: Any) -> Any:
        if part.is_Symbol:
            return self._symbol(scale * part)
        if part.is_Add:
            return sp.Add(*(self._times(scale, summand) for summand in part.args))
        if not isinstance(part, sp.Max | sp.Min | sp.Abs | Term) or isinstance(part, Probability):
            return self._symbol(scale) * self.folded(part)
        # These are positively homogeneous, so the coefficient's size can go inside.
        sign = -1 if (pyo.value(self._pyomo(scale), exception=False) or 0) < 0 else 1
        self.signs[sp.Ge(sign * self._symbol(scale), 0, evaluate=False)] = None
        scaled = 1 if isinstance(part, Term) else len(part.args)
        inside = [self._times(sign * scale, argument) for argument in part.args[:scaled]]
        return sign * node(type(part), [*inside, *part.args[scaled:]])

    def _is_coefficient(self, part: Any) -> bool:
        """Whether it is made of numbers and parameters, by operations that Pyomo has."""
        if type(part) in _OPERATIONS:
            return all(map(self._is_coefficient, part.args))
        if part.is_Symbol:
            return part in self.targets and part not in self._variables
        return bool(part.is_Number or part.is_NumberSymbol)

    def _symbol(self, product: Any) -> Any:
        number, product = product.as_coeff_Mul()
        if not product.args:
            return number * product
        if product not in self._symbols:
            signs = {s: True for s in ("nonnegative", "nonpositive") if getattr(product, f"is_{s}")}
            self._symbols[product] = sp.Dummy(str(product), real=True, **signs)
            self.targets[self._symbols[product]] = self._pyomo(product)
        return number * self._symbols[product]

    def _pyomo(self, part: Any) -> Any:
        if not part.args:
            return self.targets[part] if part.is_Symbol else float(part)
        operands = [self._pyomo(argument) for argument in part.args]
        operation = _OPERATIONS[type(part)]
        return reduce(operation, operands) if len(operands) > 1 else operation(*operands)
