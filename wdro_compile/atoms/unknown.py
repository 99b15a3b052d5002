"""Any other function. It has values at samples, and bounds where analysis/covers.py finds them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.value_only import ValueOnly
from wdro_compile.arrays import Floats
from wdro_compile.atoms.exponential import rebalanced
from wdro_compile.errors import ModelError, Text


@dataclass(frozen=True)
class Unknown(ValueOnly):
    """A sympy expression, as a function of its `parts`."""

    expression: Any
    parts: tuple[Any, ...]
    excuse: tuple[Text, str] = field(compare=False)

    name = "function"

    def value(self, arguments: Sequence[Floats]) -> Floats:
        # Dummies keep the user's names out of the generated code, and repr keeps every digit.
        dummies = [sp.Dummy(real=True) for _ in self.parts]
        expression = self.expression.replace(lambda node: node.is_Mul, rebalanced)
        floats = {f: sp.Float(repr(float(f)), 17) for f in expression.atoms(sp.Float)}
        expression = expression.xreplace(dict(zip(self.parts, dummies, strict=True)) | floats)
        try:
            if expression.atoms(sp.core.function.AppliedUndef):
                raise TypeError("it has no definition")
            values = np.asarray(sp.lambdify(dummies, expression, ["scipy", "numpy"])(*arguments))
            values = np.where(np.isreal(values), values.real, np.nan).astype(float)
        except (TypeError, NameError, ValueError, NotImplementedError) as error:
            raise ModelError(
                "a function cannot be evaluated.",
                where=self.expression,
                because=str(error).splitlines()[0],
                remedy=self.excuse[1],
            ) from None
        return np.broadcast_to(values, arguments[0].shape)

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return self.expression.xreplace(dict(zip(self.parts, arguments, strict=True)))
