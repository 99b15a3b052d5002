"""Find the one curved quantity that a `Piecewise` is a function of, such as a norm."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import sympy as sp

from wdro_compile.algebra.atom import CONVEX
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN, Factor, Polynomial, Variable
from wdro_compile.atoms.quadratic import SumOfSquares, squared_parts
from wdro_compile.atoms.registry import gathered
from wdro_compile.atoms.rule import Reading


@dataclass(frozen=True)
class Inner:
    """A `function`, and the `variable` that stands for it.

    Attributes:
        square: The function's square where it is a root, as sympy cancels the two.
    """

    function: Polynomial
    square: Polynomial
    variable: Variable
    reader: Reading

    def read(self, node: Any) -> Polynomial:
        """The expression, with the variable in place of the function."""
        return self._abstracted(self.reader.raw(node))

    def _abstracted(self, polynomial: Polynomial) -> Polynomial:
        def image(factor: Factor) -> Polynomial:
            parts = squared_parts(factor)
            if parts:
                return SumOfSquares().of([*map(self._abstracted, parts)])
            return Polynomial.of(factor)

        t = Polynomial.of(self.variable)
        for old, new in ((self.function, t), (self.square, SumOfSquares().of([t]))):
            own = Polynomial({m: c for m, c in polynomial.terms.items() if m in old.varying.terms})
            if ratio := own.ratio_to(old.varying):
                polynomial = polynomial - own + ratio * (new - old.constant)
        return polynomial.replaced(image)


def inner_functions(node: Any, reader: Reading) -> Iterator[Inner]:
    """The candidates: each square root, and what the first condition compares with a number."""
    roots = [power for power in node.atoms(sp.Pow) if (power.exp - sp.S.Half).is_zero]
    candidates = [(reader.raw(root), reader.raw(root.base)) for root in sorted(roots, key=str)]
    for relation in sorted(node.args[0].cond.atoms(sp.Rel), key=str)[:1]:
        for side in (reader.raw(side).varying for side in relation.args):
            _, factor = side.single() or (0.0, None)
            bases = squared_parts(factor) if factor else ()
            candidates.append((bases[0].varying if len(bases) == 1 else side, Polynomial({})))
    for function, square in candidates:
        if not function.is_affine() and function == gathered(function, reader.region):
            if not any(
                flaw(-function, CONVEX, role, reader.region) for role in (DECISION, UNCERTAIN)
            ):
                function = -function  # a concave one serves as its negative
            yield Inner(function, square, Variable(sp.Dummy("t"), function.roles), reader)
