"""A whole problem, analysed: every rule is checked, and no sympy tree needs walking again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import sympy as sp

from wdro_compile.algebra.atom import CONCAVE, CONVEX
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.curvature import AFFINE, SHAPES, flaw
from wdro_compile.algebra.polynomial import DECISION, ROUNDING, Polynomial, Variable, WorstCase
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.reader import Reader, read_conditions, too_deep
from wdro_compile.analysis.reduction import Reduction, reduced
from wdro_compile.analysis.refusals import refusal
from wdro_compile.analysis.space import Space
from wdro_compile.analysis.support import read_support
from wdro_compile.analysis.symbols import SymbolTable
from wdro_compile.errors import ModelError
from wdro_compile.language.terms import Ambiguity, Term


@dataclass(frozen=True, eq=False)
class Model:
    """A convex problem, but for the integrality of some decisions.

    Attributes:
        region: What the affine constraints prove about the decisions.
        fixed: Symbols that were read as numbers.
    """

    maximize: bool
    objective: Polynomial
    constraints: tuple[Condition, ...]
    decisions: tuple[Variable, ...]
    region: Region
    reductions: Mapping[Term, Reduction]
    fixed: Mapping[sp.Symbol, float]

    @property
    def caveats(self) -> list[str]:
        """Why the program is only a safe approximation. It is exact where there are none."""
        return [caveat for reduction in self.reductions.values() for caveat in reduction.caveats]


def analyse(
    objective: sp.Expr,
    maximize: bool = False,
    constraints: Sequence[Any] = (),
    fixed: Mapping[sp.Symbol, float] | None = None,
    rounding: float = ROUNDING,
) -> Model:
    """Read and check a problem.

    Args:
        rounding: A sum this small beside its terms is zero.
    """
    try:
        return _analysed(objective, maximize, constraints, SymbolTable(fixed or {}), rounding)
    except RecursionError:
        raise too_deep() from None


def _analysed(
    objective: sp.Expr,
    maximize: bool,
    relations: Sequence[Any],
    table: SymbolTable,
    rounding: float,
) -> Model:
    reader, constraints = read_conditions(relations, table.decision, rounding)
    goal = reader.finite(objective)
    balls = dict.fromkeys(term.ambiguity for term in reader.terms)
    variables = {ball: table.uncertain(ball.symbols) for ball in balls}
    _check_objective(goal, maximize, reader.region)
    for constraint in constraints:
        _check_constraint(constraint, reader.region)

    spaces = {
        ball: Space(
            read_support(variables[ball], ball.support), ball.norm, ball.order, reader.region
        )
        for ball in balls
    }
    samples = {ball: spaces[ball].support.admitted(ball.samples) for ball in balls}
    reductions = {}
    for term in _terms_in([goal, *(constraint.slack for constraint in constraints)]):
        ball: Ambiguity = term.ambiguity
        own = {variable.symbol: Polynomial.of(variable) for variable in variables[ball]}
        inside = Reader(partial(_own_or_decision, own, table), spaces[ball].region, rounding)
        reductions[term] = reduced(term, inside, spaces[ball], samples[ball], ball.radius)
    decisions = table.decisions()
    return Model(
        maximize, goal, tuple(constraints), decisions, reader.region, reductions, table.fixed
    )


def _own_or_decision(
    own: Mapping[sp.Symbol, Polynomial], table: SymbolTable, symbol: sp.Symbol
) -> Polynomial:
    return own.get(symbol) or table.decision(symbol)


def _terms_in(polynomials: Sequence[Polynomial]) -> list[Term]:
    factors = (factor for polynomial in polynomials for factor in polynomial.descendants())
    return [*dict.fromkeys(factor.term for factor in factors if isinstance(factor, WorstCase))]


def _check_objective(objective: Polynomial, maximize: bool, region: Region) -> None:
    shape = CONCAVE if maximize else CONVEX
    if found := flaw(objective, shape, DECISION, region):
        raise refusal(
            f"the objective is not {SHAPES[shape]} in the decisions.",
            found,
            "minimise convex functions and maximise concave ones; check the sign of this part",
        )


def _check_constraint(constraint: Condition, region: Region) -> None:
    if constraint.is_strict:
        raise ModelError(
            "a constraint is a strict inequality.",
            where=constraint.source,
            because="an optimum would lie on its boundary, where it does not hold",
            remedy="write <= or >=, with a margin if you need one",
        )
    shape = AFFINE if constraint.is_equality else CONCAVE
    if found := flaw(constraint.slack, shape, DECISION, region):
        raise refusal(
            f"a constraint is not convex: {constraint.source}",
            found,
            "bound convex functions from above and concave ones from below; equations are affine",
        )
