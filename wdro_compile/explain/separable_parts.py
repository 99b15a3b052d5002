"""Split a convex function on a convex set into summands that share no variable.

The conjugate of the whole is the sum of theirs. A support function is the conjugate of zero.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from wdro_compile.algebra.atom import Application, applied
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial, Variable, product
from wdro_compile.atoms.absolute_power import AbsolutePower
from wdro_compile.atoms.power import Power
from wdro_compile.atoms.quadratic import SumOfSquares, completed_squares
from wdro_compile.explain import support_functions
from wdro_compile.explain.infimum import Infimum
from wdro_compile.explain.lagrangian import Lagrangian, NoFormula, Slopes


@dataclass(frozen=True, eq=False)
class SeparablePart:
    """`function` where the variables keep their bounds and the conditions hold, else +∞."""

    bounds: dict[Variable, Interval] = field(default_factory=dict)
    parts: list[Polynomial] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)

    @property
    def function(self) -> Polynomial:
        return Polynomial.sum(self.parts)

    @property
    def sides(self) -> list[Condition]:
        """The finite bounds, as conditions."""
        return [
            Condition(sign * (Polynomial.of(variable) - edge))
            for variable, bounds in self.bounds.items()
            for sign, edge in zip((1, -1), bounds, strict=True)
            if math.isfinite(edge)
        ]

    def conjugate(self, slopes: Slopes, fresh: Callable[[], sp.Symbol]) -> Infimum | None:
        """The conjugate in the symbols `slopes`, or None where only its definition can be given."""
        own = {variable: slopes[variable] for variable in self.bounds}
        function, sides = self.function, self.sides
        if not function and (
            known := support_functions.polyhedron(self.bounds, self.conditions, sides, own)
        ):
            return known
        lagrangian = Lagrangian(fresh)
        function, sides = _without_implied(_with_one_quadratic(function), sides)
        try:
            lagrangian.add(function)
            for condition in [*self.conditions, *sides]:
                if ball := support_functions.ball(condition):
                    lagrangian.compose(ball.support_function, ball.rows)
                else:
                    lagrangian.require(condition)
            return lagrangian.conjugate(own)
        except NoFormula:
            return None


def separable_parts(
    function: Polynomial, bounds: Mapping[Variable, Interval], conditions: Iterable[Condition]
) -> tuple[Polynomial, list[SeparablePart]]:
    """The part of the function that is free of the variables in `bounds`, and its summands."""
    import networkx as nx

    groups = function.grouped(UNCERTAIN)
    constant = groups.pop((), Polynomial({}))
    parts = [(product(active) * scale) for active, scale in groups.items()]
    conditions = [condition for condition in conditions if condition.slack.roles]
    members = [p.variables(UNCERTAIN) for p in [*parts, *(c.slack for c in conditions)]]
    links: nx.utils.UnionFind[Variable] = nx.utils.UnionFind()
    for variables in members:
        links.union(*variables)
    found: dict[Variable, SeparablePart] = {}
    for variable, interval in bounds.items():
        found.setdefault(links[variable], SeparablePart()).bounds[variable] = interval
    for variables, part in zip(members, parts, strict=False):
        found[links[variables[0]]].parts.append(part)
    for variables, condition in zip(members[len(parts) :], conditions, strict=True):
        found[links[variables[0]]].conditions.append(condition)
    return constant, list(found.values())


def _with_one_quadratic(function: Polynomial) -> Polynomial:
    """More squares than variables would leave multipliers unsettled."""
    count = sum(len(f.arguments) for f in function.factors() if isinstance(f, Application))
    found = completed_squares(function) if count > len(function.variables()) else None
    return function if found is None else SumOfSquares().of(found[0]) + found[1]


def _without_implied(
    function: Polynomial, sides: Sequence[Condition]
) -> tuple[Polynomial, list[Condition]]:
    """Leave to the atoms those bounds that are the edges of their own domains."""
    kept = []
    for side in sides:
        for factor in function.factors():
            found = applied(factor, AbsolutePower)
            if found and (ratio := found[1][0].ratio_to(side.slack)):
                one_sided = Power(found[0].p).of([abs(ratio) * side.slack])
                function = function.replaced(lambda f: one_sided if f == factor else product((f,)))  # noqa: B023
                break
        else:
            # In a convex composition, an atom that is infinite makes the whole so.
            atoms = (f for f in function.descendants() if isinstance(f, Application))
            if not any(_ends_at(atom, side.slack) for atom in atoms):
                kept.append(side)
    return function, kept


def _ends_at(application: Application, slack: Polynomial) -> bool:
    """Whether the application is infinite wherever the slack is negative."""
    is_edge = [(argument.ratio_to(slack) or 0) > 0 for argument in application.arguments]
    beyond = [Polynomial.of(-1e-300 if own else 1.0) for own in is_edge]
    return any(is_edge) and math.isinf(application.atom.of(beyond).constant)
