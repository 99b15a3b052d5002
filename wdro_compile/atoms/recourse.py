"""Read `wd.recourse` as a sum over the independent blocks of its linear program."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.algebra.condition import Condition, check_relation
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.links import linked
from wdro_compile.algebra.polynomial import (
    DECISION,
    FIXED,
    MIXED,
    UNCERTAIN,
    Factor,
    Polynomial,
    Variable,
    product,
    roles_of,
)
from wdro_compile.arrays import Floats
from wdro_compile.atoms.quadratic import opened_products
from wdro_compile.atoms.rule import Example, Reading, Rule, U
from wdro_compile.atoms.second_stage import (
    CostRecourse,
    RightHandRecourse,
    SampledRecourse,
    SecondStage,
)
from wdro_compile.backends.parametric import LinearFamily
from wdro_compile.errors import ModelError
from wdro_compile.language.recourse import Recourse, recourse

_ALTERNATIVES = (
    "a second stage has no integers: choose between the alternatives in the first stage, with a "
    "binary decision that relaxes the right-hand side of each, which is a safe bound"
)
_NOT_LINEAR = "`{}` is not a fixed multiple of one of its decisions"
_PRODUCT = (
    "fix one of the factors; a first-stage binary b switches y off by the constraint y <= M*b"
)
_CURVED = (
    "put a new second-stage decision in its place, and bound that by each affine piece of a "
    "maximum or an absolute value, or by chords of a curve"
)


@dataclass(frozen=True)
class _Row:
    """coefficients·y ≥ rhs, or equal."""

    coefficients: dict[Variable, float]
    rhs: Polynomial
    is_equality: bool


@dataclass(frozen=True)
class LinearBlock:
    """A part of a second stage that shares no decision with the others."""

    variables: list[Variable]
    family: LinearFamily
    costs: list[Polynomial]
    rhs: list[Polynomial]

    def solved(self, points: Points) -> tuple[Floats, Floats]:
        """The optimal value and the decisions at each point."""
        costs, rhs = (
            np.reshape([*map(points.value, part)], (len(part), points.count)).T
            for part in (self.costs, self.rhs)
        )
        return self.family.solve(costs, rhs)


def _match(node: Any, reader: Reading) -> Polynomial:
    offset, blocks = linear_blocks(node, *reader.with_local(node.over))
    return Polynomial.sum([offset, *(_value(block, node) for block in blocks)])


def linear_blocks(
    node: Recourse, inner: Reading, variables: tuple[Variable, ...]
) -> tuple[Polynomial, list[LinearBlock]]:
    """The cost that no second-stage decision enters, and the blocks. `inner` knows `variables`."""
    costs, offset = _costs(variables, inner, node.cost)
    rows = [_Row({y: -1.0}, Polynomial({}), False) for y in variables if y.domain.high == 0]
    for relation in node.constraints:
        check_relation(relation, _ALTERNATIVES)
    for condition in (part for relation in node.constraints for part in inner.conditions(relation)):
        coefficients, rest = _linear_in(variables, condition.slack, condition.source)
        _check_row(condition, coefficients)
        rows.append(
            _Row({y: c.constant for y, c in coefficients.items()}, -rest, condition.is_equality)
        )

    groups = linked([*variables, *rows], lambda m: m.coefficients if isinstance(m, _Row) else [m])
    return offset, [_block(group, costs) for group in groups]


def _costs(
    variables: tuple[Variable, ...], inner: Reading, cost: Any
) -> tuple[dict[Variable, Polynomial], Polynomial]:
    """As `_linear_in`, but first-stage decisions may be among the coefficients."""
    try:
        return _linear_in(variables, inner.read(cost), cost)
    except ModelError:
        own, others = set[Factor](variables), list[Polynomial]()
        coefficients: dict[Variable, list[Polynomial]] = {y: [] for y in variables}
        opened = opened_products(inner.raw(cost), lambda f: own & {*product((f,)).variables()})
        for monomial, coefficient in opened.terms.items():
            y = next((y for y in monomial if isinstance(y, Variable) and y in own), None)
            at = len(monomial) if y is None else monomial.index(y)
            rest = Polynomial({monomial[:at] + monomial[at + 1 :]: coefficient})
            if not own.isdisjoint(rest.variables()):
                raise
            (others if y is None else coefficients[y]).append(rest)
    return {y: Polynomial.sum(parts) for y, parts in coefficients.items()}, Polynomial.sum(others)


def _check_row(condition: Condition, coefficients: dict[Variable, Polynomial]) -> None:
    if condition.is_strict:
        raise ModelError(
            "a constraint of the second stage must be <=, >= or an equation.",
            where=condition.source,
            remedy="write <= or >=, with a margin if you need one",
        )
    if not all(coefficient.is_constant for coefficient in coefficients.values()):
        raise ModelError(
            "a constraint of the second stage must have numbers as the coefficients of its "
            "decisions.",
            where=condition.source,
            remedy="put the least favourable value in the coefficient's place; or divide by it, if "
            "it is the only one, and make the new right-hand side an uncertain symbol",
        )


def _linear_in(
    variables: tuple[Variable, ...], polynomial: Polynomial, source: Any
) -> tuple[dict[Variable, Polynomial], Polynomial]:
    """What multiplies each second-stage decision, and the rest."""
    own: dict[Factor, Variable] = {y: y for y in variables}
    coefficients: dict[Variable, Polynomial] = {}
    rest = []
    for active, scale in polynomial.grouped(DECISION).items():
        if len(active) == 1 and active[0] in own:
            coefficients[own[active[0]]] = scale
        elif any(variable in own for variable in product(active).variables()):
            raise ModelError(
                "the second stage is not a linear program.",
                where=source,
                because=partial(_NOT_LINEAR.format, product(active)),
                remedy=_PRODUCT if len(active) > 1 else _CURVED,
            )
        else:
            rest.append(product(active) * scale)
    return coefficients, Polynomial.sum(rest)


def _block(members: Sequence[object], costs: dict[Variable, Polynomial]) -> LinearBlock:
    variables = [member for member in members if isinstance(member, Variable)]
    rows = [row for row in members if isinstance(row, _Row)] or [_Row({}, Polynomial({}), False)]
    matrix = np.array([[row.coefficients.get(y, 0.0) for y in variables] for row in rows])
    is_nonnegative = np.array([y.domain.low == 0 for y in variables], bool)
    family = LinearFamily(matrix, np.array([row.is_equality for row in rows]), is_nonnegative)
    own = [costs.get(y, Polynomial({})) for y in variables]
    return LinearBlock(variables, family, own, [row.rhs for row in rows])


def _value(block: LinearBlock, node: Any) -> Polynomial:
    """Decisions count in the right-hand sides. So a block with them in its costs is dualised.

    So is what is left of it at given decisions, where fixed coordinates keep its costs varying.
    """
    family, costs, rhs = block.family, block.costs, block.rhs
    in_costs, in_rhs = (roles_of(f for own in part for f in own.factors()) for part in (costs, rhs))
    if not (in_costs & DECISION or (in_costs == FIXED and in_rhs & MIXED == UNCERTAIN)):
        stage = SecondStage(tuple(y.symbol for y in block.variables), family)
        return _least_cost(stage, costs, rhs, node)
    if in_rhs & DECISION:
        raise ModelError(
            "decisions enter both the costs and the right-hand sides of a second stage.",
            where=node,
            because="its value is concave in the former and convex in the latter",
            remedy=_PRODUCT,
        )
    signs = ({"real": True} if free else {"nonnegative": True} for free in family.is_equality)
    prices = tuple(sp.Dummy(f"price{at}", **sign) for at, sign in enumerate(signs, 1))
    dual = SecondStage(prices, family.dual, is_dual=True)
    return -_least_cost(dual, [-side for side in rhs], [-cost for cost in costs], node)


def _least_cost(
    stage: SecondStage, costs: list[Polynomial], rhs: list[Polynomial], node: Any
) -> Polynomial:
    family, is_unbounded = stage.family, False
    if not all(cost.is_constant for cost in costs):
        kind = SampledRecourse if any(side.roles & UNCERTAIN for side in rhs) else CostRecourse
        value = kind(stage).of([*costs, *rhs], node)
        sides = np.array([[side.constant for side in rhs]])
        is_fixed = all(side.is_constant for side in rhs)
        is_infeasible = is_fixed and family.solve(0 * family.matrix[:1], sides)[0][0] == math.inf
    else:
        atom = RightHandRecourse(stage, tuple(cost.constant for cost in costs))
        is_unbounded = atom.at([np.zeros(1)] * len(rhs))[0] == -math.inf
        value = atom.of(rhs, node)
        is_infeasible = value.constant == math.inf
    if is_unbounded and not stage.is_dual:
        raise unbounded_second_stage(node, "wherever it is feasible, its cost falls without end")
    if is_infeasible or is_unbounded:  # an unbounded dual proves it too
        raise ModelError(
            "the second stage is infeasible whatever the outcome.",
            where=node,
            remedy="correct its constraints, or the values at which decisions are fixed",
        )
    return value


def unbounded_second_stage(where: object, because: str) -> ModelError:
    return ModelError(
        "the second stage is unbounded.",
        where=where,
        because=because,
        remedy="bound its decisions; a symbol is free unless declared with nonnegative=True",
    )


def _examples() -> list[Example]:
    y, z = sp.symbols("y z", nonnegative=True)
    return [
        Example(recourse(minimize=4 * y + z, over=[y, z], subject_to=[sp.Eq(y - z, U)])),
        Example(recourse(minimize=U * y + z, over=[y, z], subject_to=[sp.Eq(y + z, 1)])),
    ]


RULE = Rule(
    name="second-stage linear program",
    shape="convex in its right-hand sides, and concave in its costs",
    examples=_examples,
    heads=(Recourse,),
    match=_match,
)
