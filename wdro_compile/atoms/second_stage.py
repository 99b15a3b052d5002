"""The optimal value of a linear program, as a function of its right-hand sides or its costs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.atom import CONCAVE, CONVEX, NEITHER, Atom
from wdro_compile.algebra.polynomial import DECISION, Polynomial, number
from wdro_compile.algebra.saddle import Argument, Saddle, Tangent
from wdro_compile.arrays import Floats
from wdro_compile.backends.parametric import LinearFamily
from wdro_compile.conic.linear import Linear
from wdro_compile.conic.template import Site
from wdro_compile.language.recourse import Recourse

_KEEP_AFFINE = (
    "keep its costs and right-hand sides affine: write a constraint for each piece of a maximum "
    "or each chord of a curve, or make the curved part a symbol of its own"
)


@dataclass(frozen=True)
class SecondStage:
    """The constraints W·y ≥ r of one independent block, in the user's symbols y.

    Attributes:
        is_dual: It is the dual of the block that the user wrote, whose costs hold decisions.
    """

    symbols: tuple[sp.Symbol, ...]
    family: LinearFamily
    is_dual: bool = False

    def decisions(self, site: Site, rhs: Sequence[Linear]) -> list[Linear]:
        """Add a copy of y that satisfies the constraints."""
        return feasible_point(site, self.family, rhs, "second_stage")

    def prices(self, costs: Floats, rhs: Floats) -> list[Floats]:
        """An optimal multiplier of each constraint, for each row of costs and rhs."""
        values, prices = self.family.dual.solve(-rhs, -costs)
        return [*np.where(np.isfinite(values), prices.T, np.nan)]

    def to_sympy(self, costs: Sequence[Any], rhs: Sequence[Any]) -> Any:
        def form(coefficients: Sequence[Any]) -> Any:
            return sp.Add(*(c * y for c, y in zip(coefficients, self.symbols, strict=True)))

        rows = zip(self.family.matrix.tolist(), self.family.is_equality, rhs, strict=True)
        constraints = [
            (sp.Eq if is_equality else sp.Ge)(form([*map(number, row)]), side, evaluate=False)
            for row, is_equality, side in rows
        ]
        return Recourse(form(costs), sp.Tuple(*self.symbols), sp.Tuple(*constraints))


@dataclass(frozen=True)
class RightHandRecourse(Atom):
    """min {q·y : W·y ≥ r} as a function of r. It is the maximum of θ·r over the dual polyhedron."""

    stage: SecondStage
    costs: tuple[float, ...]

    name = "second stage"
    remedy_for_arguments = _KEEP_AFFINE
    curvature = CONVEX
    monotonicity = NEITHER

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return self.stage.family.solve(np.array([self.costs]), np.transpose(arguments))[0]

    def gradient(self, arguments: Sequence[Floats], value: Floats) -> Sequence[Floats]:
        return self.stage.prices(np.array([self.costs]), np.transpose(arguments))

    def recession(self, arguments: Sequence[Polynomial]) -> Polynomial | None:
        limit = self.of(arguments)
        return limit if limit.constant < np.inf else None

    def graph(self, site: Site, result: Linear, arguments: Sequence[Linear]) -> None:
        decisions = zip(self.costs, self.stage.decisions(site, arguments), strict=True)
        site.nonnegative(result - Linear.sum(cost * y for cost, y in decisions))

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return self.stage.to_sympy([*map(number, self.costs)], arguments)


@dataclass(frozen=True)
class CostRecourse(Saddle):
    """min {c·y : W·y ≥ r} of the arguments (c, r): concave in the uncertain c, convex in r."""

    stage: SecondStage
    convex_role: int = field(default=DECISION, kw_only=True)

    name = "second stage"
    remedy_for_arguments = _KEEP_AFFINE
    monotonicity = NEITHER
    rule = "a linear program's value is the least cost of the points that satisfy its constraints"

    def sides(self, arguments: Sequence[Argument]) -> tuple[Sequence[Argument], Sequence[Argument]]:
        return arguments[: len(self.stage.symbols)], arguments[len(self.stage.symbols) :]

    def value(self, arguments: Sequence[Floats]) -> Floats:
        return self.stage.family.solve(*map(np.transpose, self.sides(arguments)))[0]

    def above(self, site: Site, z: Sequence[Linear]) -> Tangent:
        return Tangent(Linear({}), self.stage.decisions(site, z))

    def below(self, site: Site, w: Sequence[Linear]) -> Tangent:
        prices = feasible_point(site, self.stage.family.dual, [-cost for cost in w], "price")
        return Tangent(Linear({}), prices)

    def to_sympy(self, arguments: Sequence[Any]) -> Any:
        return self.stage.to_sympy(*self.sides(arguments))


@dataclass(frozen=True)
class SampledRecourse(CostRecourse):
    """With r uncertain too, it has no curvature in ξ. At a sample it is still convex in r."""

    curvature = CONCAVE
    excuse = (
        "the second stage has uncertainty in both its costs and its right-hand sides, which only "
        "radius zero allows",
        "fix the costs at their least favourable values, which is safe; nominal values for either "
        "would ignore its risk",
    )

    def curvature_in(self, role: int) -> int:
        return CONVEX if role == DECISION else NEITHER


def feasible_point(
    site: Site, family: LinearFamily, rhs: Sequence[Linear], name: str
) -> list[Linear]:
    point = [
        site.variable(name, lower=0.0 if signed else -np.inf) for signed in family.is_nonnegative
    ]
    for row, is_equality, side in zip(family.matrix, family.is_equality, rhs, strict=True):
        left = Linear.sum(float(row[j]) * point[j] for j in np.flatnonzero(row))
        (site.zero if is_equality else site.nonnegative)(left - side, f"{name}_constraint")
    return point
